"""Day-ahead prices from Fraunhofer ISE's Energy-Charts."""

from pydantic import Field

from gridkeel.providers.client import Client
from gridkeel.providers.day_ahead import DayAheadProvider
from gridkeel.providers.provider import PROVIDERS, Reply
from gridkeel.providers.rows import from_starts, scaled, utc


@PROVIDERS.register("energy_charts")
class EnergyCharts(DayAheadProvider):
    """Wholesale prices of European bidding zones. It needs no key; some zones are for private use only."""

    title, url = "Energy-Charts", "https://api.energy-charts.info"
    credit = "Prices from Energy-Charts."
    quotas, history_days = ((2, 1), (20, 60)), 732

    zone: str = Field(max_length=40, description="The bidding zone, such as DE-LU, NL or SE3.")

    def prices(self, client: Client, first_s: float, stop_s: float) -> Reply:
        # Its dates are the zone's own, so one more is asked for at each end.
        asked = {"bzn": self.zone, "start": utc(first_s - 7200, "%Y-%m-%d"), "end": utc(stop_s + 7200, "%Y-%m-%d")}
        if not (reply := client.get_json(f"{self.address}/price", asked, empty=(404,))):
            return Reply({})
        rows = from_starts(reply["unix_seconds"] or [], [scaled(price, 1e-3) for price in reply["price"] or []])
        money, _, energy = (reply.get("unit") or "").partition("/")
        licence = f"Prices from Energy-Charts: {reply['license_info']}" if reply.get("license_info") else ""
        return Reply({"price": rows}, money.strip() if energy else "EUR", licence)
