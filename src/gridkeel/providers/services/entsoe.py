"""Day-ahead prices from ENTSO-E's Transparency Platform."""

import re
from collections.abc import Iterator
from itertools import count
from typing import Any

from defusedxml.ElementTree import fromstring
from pydantic import Field, field_validator

from gridkeel.errors import suggest
from gridkeel.model.devices.fields import Secret
from gridkeel.providers.client import Client
from gridkeel.providers.day_ahead import DayAheadProvider
from gridkeel.providers.provider import PROVIDERS, Refusal, Reply
from gridkeel.providers.rows import period_s, seconds, utc

# The Energy Identification Code of each bidding zone.
ZONES = {
    "AT": "10YAT-APG------L", "BE": "10YBE----------2", "BG": "10YCA-BULGARIA-R", "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N", "DE-LU": "10Y1001A1001A82H", "DK1": "10YDK-1--------W", "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I", "ES": "10YES-REE------0", "FI": "10YFI-1--------U", "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y", "HR": "10YHR-HEP------M", "HU": "10YHU-MAVIR----U", "IE-SEM": "10Y1001A1001A59C",
    "IT-CNOR": "10Y1001A1001A70O", "IT-CSUD": "10Y1001A1001A71M", "IT-NORD": "10Y1001A1001A73I",
    "IT-SARD": "10Y1001A1001A74G", "IT-SICI": "10Y1001A1001A75E", "IT-SUD": "10Y1001A1001A788",
    "LT": "10YLT-1001A0008Q", "LV": "10YLV-1001A00074", "NL": "10YNL----------L", "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T", "NO3": "10YNO-3--------J", "NO4": "10YNO-4--------9", "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S", "PT": "10YPT-REN------W", "RO": "10YRO-TEL------P", "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P", "SE2": "10Y1001A1001A45N", "SE3": "10Y1001A1001A46L", "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O", "SK": "10YSK-SEPS-----K",
}  # fmt: skip
_AUCTION = "classificationSequence_AttributeInstanceComponent.position"
_PAGE = 100
_MOST_POINTS = 40_000  # a year of quarter hours


@PROVIDERS.register("entsoe")
class Entsoe(DayAheadProvider):
    """Wholesale prices of any European bidding zone."""

    title, url = "ENTSO-E", "https://web-api.tp.entsoe.eu"
    credit = "Prices from ENTSO-E's Transparency Platform."
    quotas, history_days = ((200, 60),), 180

    key_env: Secret = Field("ENTSOE_TOKEN", description="The environment variable that holds the security token.")
    zone: str = Field(description="The bidding zone, such as DE-LU or SE3, or its EIC code.")

    @field_validator("zone")
    @classmethod
    def _as_a_code(cls, zone: str) -> str:
        if zone.upper() not in ZONES and not re.fullmatch(r"\d\dY[A-Z0-9-]{13}", zone):
            raise ValueError(f"'{zone[:40]}' is no bidding zone. {suggest(zone.upper(), ZONES)}")
        return ZONES.get(zone.upper(), zone)

    def prices(self, client: Client, first_s: float, stop_s: float) -> Reply:
        asked: dict[str, object] = {"documentType": "A44", "in_Domain": self.zone, "out_Domain": self.zone}
        asked |= {"periodStart": utc(first_s, "%Y%m%d%H00"), "periodEnd": utc(stop_s + 3599, "%Y%m%d%H00")}
        asked |= {"contract_MarketAgreement.type": "A01", "securityToken": client.key}
        asked |= {_AUCTION: 1} if self.zone in (ZONES["DE-LU"], ZONES["AT"]) else {}  # the second is EXAA's
        series: list[Any] = []
        for offset in count(0, _PAGE):
            series += (page := _series(client, f"{self.address}/api", asked | {"offset": offset}))
            if len(page) < _PAGE:
                break
        series = [each for each in series if each.findtext(f"{{*}}{_AUCTION}", "1") == "1"]
        rows = sorted((row for each in series for row in _rows(each)), key=lambda row: row[1] - row[0])
        # Where one time has prices of two resolutions, the finer is taken.
        taken: dict[float, tuple[float, float, float]] = {}
        for start_s, end_s, price in rows:
            if not any(time_s in taken for time_s in range(int(start_s), int(end_s), 900)):
                taken[start_s] = start_s, end_s, price
        currency = series[0].findtext("{*}currency_Unit.name", "") if series else ""
        return Reply({"price": sorted(taken.values())}, currency)

    def refusal(self, client: Client, status: int, body: bytes) -> Refusal | None:
        return _acknowledged(fromstring(body)) if status == 400 else None


class _NoData(Refusal):
    """Raised for a period that has no prices."""


def _acknowledged(document: Any) -> Refusal | None:
    if not document.tag.endswith("Acknowledgement_MarketDocument"):
        return None
    text = document.findtext(".//{*}Reason/{*}text", "")
    return (_NoData if "No matching data" in text else Refusal)(f"says: {text}", is_bad_input=True)


def _series(client: Client, url: str, asked: dict[str, object]) -> list[Any]:
    try:
        document = fromstring(client.get(url, asked))
        if refusal := _acknowledged(document):
            raise refusal
    except _NoData:
        return []
    if not document.tag.endswith("Publication_MarketDocument"):
        raise ValueError
    return document.findall("{*}TimeSeries")


def _rows(series: Any) -> Iterator[tuple[float, float, float]]:
    for period in series.findall("{*}Period"):
        first_s, stop_s = (seconds(period.findtext(f"{{*}}timeInterval/{{*}}{edge}")) for edge in ("start", "end"))
        step_s, price = period_s(period.findtext("{*}resolution")), None
        points = period.findall("{*}Point")
        prices = {int(point.findtext("{*}position")): float(point.findtext("{*}price.amount")) for point in points}
        for place in range(min(int(stop_s - first_s) // step_s, _MOST_POINTS)):
            # Curve type A03 leaves out a price that repeats.
            price = prices.get(place + 1, price if series.findtext("{*}curveType") == "A03" else None)
            if price is not None:
                yield first_s + place * step_s, first_s + (place + 1) * step_s, price / 1000
