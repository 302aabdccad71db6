"""An Amber customer's own prices, in Australia."""

from typing import Any, ClassVar
from urllib.parse import quote

from pydantic import Field

from gridkeel.model.devices.fields import Secret
from gridkeel.providers.client import Client
from gridkeel.providers.provider import PRICE, PROVIDERS, Provider, Refusal, Reply, Row
from gridkeel.providers.rows import scaled, seconds, utc

# Amber writes what export earns as a negative cost.
_CHANNELS = {"general": ("import", 0.01), "feedIn": ("export", -0.01), "controlledLoad": ("controlled_load", 0.01)}
_MARKET_OFFSET_S = 10 * 3600


@PROVIDERS.register("amber")
class Amber(Provider):
    """Real-time prices with GST, and Amber's forecast of them."""

    title, url = "Amber", "https://api.amber.com.au"
    variables: ClassVar = {name: PRICE for name, _ in _CHANNELS.values()}
    every_s, quotas, ban_s, history_days = 300.0, ((45, 300),), 300.0, 6

    key_env: Secret = Field("AMBER_TOKEN", description="The environment variable that holds the token.")
    site: str | None = Field(None, description="The site's id, if the account has several.")

    def latest(self, client: Client, stop_s: float) -> Reply:
        return self._prices(client, "prices/current", {"next": 288, "previous": 12, "resolution": 30})

    def history(self, client: Client, first_s: float, stop_s: float) -> Reply:
        first, last = (utc(time_s + _MARKET_OFFSET_S, "%Y-%m-%d") for time_s in (first_s, stop_s - 1))
        return self._prices(client, "prices", {"startDate": first, "endDate": last, "resolution": 30})

    def _prices(self, client: Client, path: str, asked: dict[str, Any]) -> Reply:
        bearer = {"Authorization": f"Bearer {client.key}"}
        site = quote(self.site or self._only_site(client, bearer), safe="")
        rows: dict[str, list[Row]] = {name: [] for name in self.variables}
        for entry in client.get_json(f"{self.address}/v1/sites/{site}/{path}", asked, headers=bearer):
            if channel := _CHANNELS.get(entry["channelType"]):
                end_s = seconds(entry["endTime"])
                rows[channel[0]].append(
                    (end_s - 60 * entry["duration"], end_s, scaled(entry["perKwh"], channel[1]), end_s)
                )
        return Reply(rows, "AUD")

    def _only_site(self, client: Client, bearer: dict[str, str]) -> str:
        sites = client.get_json(f"{self.address}/v1/sites", headers=bearer)
        ids = [site["id"] for site in sites if site.get("status") != "closed"]
        if len(ids) != 1:
            raise Refusal(f"needs `site` set to one of {', '.join(ids)}" if ids else "knows no site", is_bad_input=True)
        return ids[0]
