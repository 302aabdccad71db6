"""Forecast.Solar's estimate for one plane of panels."""

import json
from itertools import pairwise
from typing import ClassVar
from urllib.parse import quote

from gridkeel.providers.client import Client
from gridkeel.providers.provider import PROVIDERS, ForPanels, Refusal, Reply, Row
from gridkeel.providers.rows import seconds
from gridkeel.timeseries.timeline import DAY_S


@PROVIDERS.register("forecast_solar")
class ForecastSolar(ForPanels):
    """The output of panels today and tomorrow. It needs no key."""

    title, url = "Forecast.Solar", "https://api.forecast.solar"
    variables: ClassVar = {"power": "kW"}
    credit = "PV forecast by Forecast.Solar."
    quotas, ban_s = ((12, 3600),), 3600.0

    def latest(self, client: Client, stop_s: float) -> Reply:
        plane = self.latitude, self.longitude, self.tilt_deg, self.west_of_south_deg, self.peak_kw
        path = [quote(client.key, safe="")] * bool(client.key) + ["estimate", *(f"{round(x, 4):.10g}" for x in plane)]
        result = client.get_json("/".join([self.address, *path]), {"time": "utc"})["result"]
        periods = sorted((seconds(end), energy_wh) for end, energy_wh in (result["watt_hours_period"] or {}).items())
        if not periods:
            return Reply({})
        # Nights have no entries: the first is a sunrise, and the last a sunset.
        sunset_s = periods[-1][0]
        midnight_s = sunset_s + -(sunset_s + self.longitude * 240) % DAY_S
        periods = [(periods[0][0] - DAY_S, 0), *periods, (max(midnight_s, sunset_s + 1), 0)]
        rows: list[Row] = [
            (start_s, end_s, energy_wh * 3.6 / (end_s - start_s))
            for (start_s, _), (end_s, energy_wh) in pairwise(periods)
            if end_s > client.now_s - 3600
        ]
        return Reply({"power": [(max(row[0] or 0, client.now_s // 3600 * 3600 - 3600), *row[1:]) for row in rows]})

    def refusal(self, client: Client, status: int, body: bytes) -> Refusal | None:
        if status != 429:
            return None
        retry_s = seconds(json.loads(body)["message"]["ratelimit"]["retry-at"])
        return Refusal("has had all the calls that its quota allows", wait_s=max(retry_s - client.now_s, 0))
