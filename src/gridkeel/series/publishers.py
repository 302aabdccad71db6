"""What publishers leave unsaid because everyone in their market knows it. A key in the site file overrides it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from gridkeel.series.table import Table
from gridkeel.series.words import folded


@dataclass(frozen=True)
class Publisher:
    """Recognised by columns that are all there, or by a word in the rows around the table."""

    name: str = ""
    columns: tuple[str, ...] = ()
    mention: str = ""
    units: dict[str, str] = field(default_factory=dict)  # by a part of the column's name
    timezone: str | None = None
    stamp: Literal["end"] | None = None
    samples_hours: bool = False  # a time some minutes past the hour stands for that whole hour
    logs_changes: bool = False  # a value holds until the next; a meter's row on the hour has that hour's closing total


_MARKET_TIME = "UTC+10:00"
_PVGIS_UNITS = {"=p": "W", "(i)": "W/m2", "t2m": "degC", "ws10m": "m/s"}
_PUBLISHERS = (
    Publisher("AEMO", ("settlementdate", "rrp"), "", {"rrp": "AUD/MWh", "demand": "MW"}, _MARKET_TIME, "end"),
    Publisher("NEM12", mention="nem12", timezone=_MARKET_TIME),
    Publisher("CAISO", ("lmptype", "xmldataitem"), units={"=mw": "USD/MWh", "=value": "USD/MWh", "=prc": "USD/MWh"}),
    Publisher("ERCOT", ("deliverydate", "settlementpointprice"), "", {"price": "USD/MWh"}, "America/Chicago"),
    Publisher(
        "ISO New England",
        ("locationid", "locationalmarginalprice"),
        units={"price": "USD/MWh", "component": "USD/MWh"},
        timezone="America/New_York",
    ),
    Publisher("NYISO", ("timestamp", "ptid"), timezone="America/New_York"),
    Publisher("PJM", ("datetimebeginningutc", "pnodeid"), units={"lmp": "USD/MWh", "price": "USD/MWh"}),
    Publisher("Energinet", ("pricearea",), units={"priceeur": "EUR/MWh", "pricedkk": "DKK/MWh"}),
    Publisher("Elexon", ("settlementdate", "settlementperiod"), "", {"price": "GBP/MWh"}, "Europe/London"),
    Publisher("Octopus Energy", ("valueincvat", "validfrom"), units={"vat": "p/kWh"}),
    Publisher("Enedis", mention="identifiantprm", stamp="end"),
    Publisher("PVGIS", ("time", "hsun"), "pvgis", _PVGIS_UNITS, "UTC", samples_hours=True),
    Publisher("Home Assistant", ("entityid", "state", "lastchanged"), logs_changes=True),
)


def publisher_of(table: Table) -> Publisher:
    names = set(map(folded, table.names))
    around = folded(" ".join(cell for row in table.context for cell in row))
    for publisher in _PUBLISHERS:
        if (publisher.columns and names.issuperset(publisher.columns)) or (
            publisher.mention and publisher.mention in around
        ):
            return publisher
    return Publisher()


def customary_unit(publisher: Publisher, column_name: str) -> str | None:
    """A part that starts with `=` must be the whole name."""
    name = folded(column_name)
    return next((unit for part, unit in publisher.units.items() if part in name or part == f"={name}"), None)
