"""Open-Meteo: weather forecasts, and its archive of what was forecast one to three days before."""

import math
from typing import Any, ClassVar

from pydantic import Field

from gridkeel.providers.client import Client
from gridkeel.providers.provider import NEVER_S, PROVIDERS, Located, Refusal, Reply, Row
from gridkeel.providers.rows import from_instants, utc
from gridkeel.timeseries.timeline import DAY_S

_NAMES = {
    "ghi": "shortwave_radiation",
    "dni": "direct_normal_irradiance",
    "temperature": "temperature_2m",
    "wind_speed": "wind_speed_10m",
    "cloud_cover": "cloud_cover",
}
_LEADS_DAYS = (1, 2, 3)
_DELAY_S = 6 * 3600  # from a global model's start until its run is out
_RUN_EVERY_S = 3 * 3600


@PROVIDERS.register("open_meteo")
class OpenMeteo(Located):
    """Weather anywhere. Commercial use needs a paid key."""

    title, url = "Open-Meteo", "https://api.open-meteo.com"
    variables: ClassVar = {"ghi": "W/m2", "dni": "W/m2", "temperature": "degC", "wind_speed": "m/s", "cloud_cover": "%"}
    credit = "Weather data by Open-Meteo.com, under CC BY 4.0."
    every_s, history_days = _RUN_EVERY_S, 126
    quotas = ((30, 60), (250, 3600), (500, DAY_S))  # a call for the past counts as up to 18

    model: str | None = Field(None, description="A weather model, such as `icon_d2`. Default: the best for the place.")

    def latest(self, client: Client, stop_s: float) -> Reply:
        days = min(int(stop_s // DAY_S - client.now_s // DAY_S) + 1, 16)
        hourly = self._hourly(client, "api", list(_NAMES.values()), {"forecast_days": days})
        # Hours that are over hold what happened, and would pass for very good forecasts.
        rows = {each: _rows(hourly, each, name) for each, name in _NAMES.items()}
        return Reply({each: [row for row in own if (row[1] or 0) > client.now_s] for each, own in rows.items()})

    def history(self, client: Client, first_s: float, stop_s: float) -> Reply:
        endings = {0: "", **{lead: f"_previous_day{lead}" for lead in _LEADS_DAYS}}
        names = [name + ending for name in _NAMES.values() for ending in endings.values()]
        dates = {"start_date": utc(first_s, "%Y-%m-%d"), "end_date": utc(stop_s, "%Y-%m-%d")}
        hourly = self._hourly(client, "previous-runs-api", names, dates)
        return Reply({
            each: [
                (*row, _known_s(end_s, lead))
                for lead, ending in endings.items()
                for row in _rows(hourly, each, name + ending)
                if (end_s := row[1] or 0) <= stop_s + 3600 * bool(lead)
            ]
            for each, name in _NAMES.items()
        })  # fmt: skip

    def _hourly(self, client: Client, host: str, names: list[str], period: dict[str, Any]) -> Any:
        address = self.address if self.base_url else f"https://{'customer-' * bool(client.key)}{host}.open-meteo.com"
        asked = {"latitude": self.latitude, "longitude": self.longitude, "hourly": ",".join(names), **period}
        asked |= {"wind_speed_unit": "ms", "timeformat": "unixtime", "models": self.model, "apikey": client.key or None}
        reply = client.get_json(f"{address}/v1/forecast", asked)
        if reply.get("error"):
            raise Refusal(f"says: {reply.get('reason')}", is_bad_input=True)
        return reply["hourly"]


def _rows(hourly: Any, variable: str, name: str) -> list[Row]:
    times_s = hourly["time"]
    values = hourly.get(name) or [None] * len(times_s)
    if variable not in ("ghi", "dni"):
        return from_instants(times_s, values)
    return [(end_s - 3600, end_s, value and max(value, 0)) for end_s, value in zip(times_s, values, strict=True)]


def _known_s(time_s: float, lead_days: int) -> float:
    """Return when a value of the archive was surely out. With no lead it is hindsight."""
    return math.ceil((time_s - lead_days * DAY_S + _DELAY_S) / _RUN_EVERY_S) * _RUN_EVERY_S if lead_days else NEVER_S
