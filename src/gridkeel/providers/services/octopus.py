"""Unit rates of Octopus Energy's tariffs in Britain."""

from typing import Any, ClassVar
from urllib.parse import parse_qsl, urlsplit

from pydantic import Field

from gridkeel.providers.client import Client
from gridkeel.providers.day_ahead import DayAheadProvider
from gridkeel.providers.provider import PRICE, PROVIDERS, Reply, Row
from gridkeel.providers.rows import scaled, seconds, utc

_SLOT_S = 1800


@PROVIDERS.register("octopus")
class Octopus(DayAheadProvider):
    """The rates of a tariff such as Agile, for import or for export. It needs no key."""

    title, url = "Octopus Energy", "https://api.octopus.energy"
    variables: ClassVar = {"inc_vat": PRICE, "exc_vat": PRICE}
    history_days, published_hour = 366, 17

    product: str = Field(pattern=r"^[A-Z0-9-]{1,60}$", description="Its code, such as AGILE-24-10-01.")
    region: str = Field(pattern=r"^[A-P]$", description="The letter that ends the tariff's code: C is London.")

    def prices(self, client: Client, first_s: float, stop_s: float) -> Reply:
        tariff = f"{self.product}/electricity-tariffs/E-1R-{self.product}-{self.region}"
        asked: dict[str, Any] = {"period_from": utc(first_s), "period_to": utc(stop_s), "page_size": 1500}
        rows: dict[str, list[Row]] = {name: [] for name in self.variables}
        while asked:
            page = client.get_json(f"{self.address}/v1/products/{tariff}/standard-unit-rates/", asked)
            # Only the query of the next page is taken, so that no reply can send us elsewhere.
            asked = dict(parse_qsl(urlsplit(page["next"] or "").query))
            for rate in page["results"]:
                if rate.get("payment_method") in (None, "DIRECT_DEBIT"):
                    start_s = max(seconds(rate["valid_from"]), first_s // _SLOT_S * _SLOT_S)
                    end_s = min(seconds(rate["valid_to"]), stop_s) if rate["valid_to"] else stop_s
                    slots_s = range(int(start_s), int(end_s), _SLOT_S)
                    for name, own in rows.items():
                        own += [(each, each + _SLOT_S, scaled(rate[f"value_{name}"], 0.01)) for each in slots_s]
        return Reply(rows, "GBP")
