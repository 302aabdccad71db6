"""Solcast's forecast for a rooftop, with a hobbyist's account."""

import math
from typing import ClassVar

from pydantic import Field

from gridkeel.model.devices.fields import Secret
from gridkeel.providers.client import Client
from gridkeel.providers.provider import PROVIDERS, Provider, Refusal, Reply
from gridkeel.providers.rows import period_s, seconds
from gridkeel.timeseries.timeline import DAY_S

_NAMES = {"p50": "pv_estimate", "p10": "pv_estimate10", "p90": "pv_estimate90"}


@PROVIDERS.register("solcast")
class Solcast(Provider):
    """The output of a roof that is set up on Solcast's web site, with its range."""

    title, url = "Solcast", "https://api.solcast.com.au"
    variables: ClassVar = dict.fromkeys(_NAMES, "kW")
    credit = "PV forecast by Solcast."

    key_env: Secret = Field("SOLCAST_KEY", description="The environment variable that holds the key.")
    site: str = Field(pattern=r"^[\w-]{1,100}$", description="The roof's resource id.")
    calls_per_day: int = Field(10, ge=1, le=100_000, description="The account's quota, which all its roofs share.")

    def allowance(self) -> list[tuple[int, float]]:
        return [(self.calls_per_day, DAY_S)]

    def latest(self, client: Client, stop_s: float) -> Reply:
        hours = min(math.ceil((stop_s - client.now_s) / 3600), 168)
        asked = {"format": "json", "hours": hours, "api_key": client.key}
        entries = client.get_json(f"{self.address}/rooftop_sites/{self.site}/forecasts", asked)["forecasts"]
        ends_s = [seconds(entry["period_end"]) for entry in entries]
        return Reply({
            variable: [
                (end_s - period_s(entry["period"]), end_s, entry.get(name))
                for end_s, entry in zip(ends_s, entries, strict=True)
            ]
            for variable, name in _NAMES.items()
        })  # fmt: skip

    def refusal(self, client: Client, status: int, body: bytes) -> Refusal | None:
        if status == 429 and b"TooManyRequests" in body:
            return Refusal("has had all the calls that its quota allows", wait_s=DAY_S - client.now_s % DAY_S)
        return Refusal("is busy", wait_s=900) if status == 429 else None
