"""A Tibber customer's own prices."""

from typing import Any, ClassVar

from pydantic import Field

from gridkeel.model.devices.fields import Secret
from gridkeel.providers.client import Client
from gridkeel.providers.day_ahead import DayAheadProvider
from gridkeel.providers.provider import PRICE, PROVIDERS, Refusal, Reply
from gridkeel.providers.rows import from_starts, seconds

_DAY = "{startsAt total energy currency}"
_PRICES = f"priceInfo(resolution: QUARTER_HOURLY) {{today {_DAY} tomorrow {_DAY}}}"
_QUERY = f"{{viewer {{homes {{id currentSubscription {{{_PRICES}}}}}}}}}"


@PROVIDERS.register("tibber")
class Tibber(DayAheadProvider):
    """Today's and tomorrow's prices of a home: `total` with all taxes, and the bare `energy` for export."""

    title, url = "Tibber", "https://api.tibber.com"
    variables: ClassVar = {"total": PRICE, "energy": PRICE}
    quotas, ban_s = ((50, 300),), 660.0  # a call during its ban of ten minutes prolongs it

    key_env: Secret = Field("TIBBER_TOKEN", description="The environment variable that holds the access token.")
    home: str | None = Field(None, description="The home's id, if several have a contract.")

    def variable_for(self, key: str, unit: str) -> str:
        return "energy" if key.startswith("export") else "total"

    def prices(self, client: Client, first_s: float, stop_s: float) -> Reply:
        bearer = {"Authorization": f"Bearer {client.key}"}
        reply = client.get_json(f"{self.address}/v1-beta/gql", headers=bearer, post={"query": _QUERY})
        for error in reply.get("errors") or []:
            if (error.get("extensions") or {}).get("code") == "UNAUTHENTICATED":
                raise Refusal(f"refuses the key in {self.key_env}", is_bad_input=True)
            if not reply.get("data"):
                raise Refusal(f"says: {error.get('message')}")
        days = self._home(reply["data"]["viewer"]["homes"])["currentSubscription"]["priceInfo"]
        entries = [*(days["today"] or []), *(days["tomorrow"] or [])]
        starts_s = [seconds(entry["startsAt"]) for entry in entries]
        rows = {name: from_starts(starts_s, [entry[name] for entry in entries]) for name in self.variables}
        return Reply(rows, entries[0]["currency"] if entries else "")

    def _home(self, homes: list[Any]) -> Any:
        by_id = {home["id"]: home for home in homes if home["currentSubscription"]}
        if self.home in by_id or (self.home is None and len(by_id) == 1):
            return by_id[self.home or next(iter(by_id))]
        text = f"needs `home` set to one of {', '.join(by_id)}" if by_id else "knows no home with a contract"
        raise Refusal(text, is_bad_input=True)
