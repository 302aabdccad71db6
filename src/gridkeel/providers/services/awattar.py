"""Day-ahead prices from aWATTar."""

from typing import Literal

from pydantic import Field

from gridkeel.providers.client import Client
from gridkeel.providers.day_ahead import DayAheadProvider
from gridkeel.providers.provider import PROVIDERS, Reply
from gridkeel.providers.rows import scaled
from gridkeel.timeseries.timeline import DAY_S


@PROVIDERS.register("awattar")
class Awattar(DayAheadProvider):
    """Hourly wholesale prices of Germany or Austria. It needs no key."""

    title, url = "aWATTar", "https://api.awattar"
    credit = "Prices from aWATTar."
    quotas, history_days, published_hour = ((100, DAY_S),), 366, 14

    country: Literal["DE", "AT"] = Field(description="DE or AT.")

    @property
    def address(self) -> str:
        return super().address if self.base_url else f"{self.url}.{self.country.lower()}"

    def prices(self, client: Client, first_s: float, stop_s: float) -> Reply:
        asked = {"start": int(first_s) * 1000, "end": int(stop_s) * 1000}
        rows = [
            (entry["start_timestamp"] / 1000, entry["end_timestamp"] / 1000, scaled(entry["marketprice"], 1e-3))
            for entry in client.get_json(f"{self.address}/v1/marketdata", asked)["data"]
        ]
        return Reply({"price": rows}, "EUR")
