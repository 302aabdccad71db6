"""What publishers leave unsaid because everyone in their market knows it. A key in the site file overrides it."""

import re
from dataclasses import dataclass, field
from typing import Literal

from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text.units import MeasurementUnit, parse_unit, priced_in, unit_in
from gridkeel.readers.text.words import folded


@dataclass(frozen=True)
class Publisher:
    """A publisher, recognised by columns that are all there, or by a word in the rows around the table."""

    name: str = ""
    columns: tuple[str, ...] = ()
    mention: str = ""
    units: dict[str, str] = field(default_factory=dict)  # by a part of the column's name
    timezone: str | None = None
    stamp: Literal["end"] | None = None
    samples_hours: bool = False  # a time some minutes past the hour stands for that whole hour
    logs_changes: bool = False  # a value holds until the next; a meter's row on the hour has that hour's closing total
    ending: str = ""  # a pattern for the columns, or lists in JSON, whose time ends their interval
    since_previous: bool = False  # such a value covers all the time since the one before, however long

    def ends_interval(self, name: str) -> bool:
        return bool(self.ending and re.search(self.ending, name))


_MARKET_TIME = "UTC+10:00"
_PVGIS_UNITS = {"=p": "W", "(i)": "W/m2", "t2m": "degC", "ws10m": "m/s"}
_BRIGHT_SKY_UNITS = {"=solar": "kWh/m2", "=temperature": "degC", "=windspeed": "km/h"}
_SOLCAST_UNITS = {"pvestimate": "kW", "ghi": "W/m2", "dni": "W/m2", "dhi": "W/m2", "gti": "W/m2", "airtemp": "degC"}
_OVER_THE_PAST_INTERVAL = r"(radiation|irradiance)(?!instant)|precipitation|rain|snowfall|sunshine|gusts"
_PUBLISHERS = (
    Publisher("AEMO", ("settlementdate", "rrp"), "", {"rrp": "AUD/MWh", "demand": "MW"}, _MARKET_TIME, "end"),
    Publisher("NEM12", mention="nem12", timezone=_MARKET_TIME),
    Publisher("CAISO", ("lmptype", "xmldataitem"), units={"=mw": "USD/MWh", "=value": "USD/MWh", "=prc": "USD/MWh"}),
    Publisher("ERCOT", ("deliverydate", "settlementpointprice"), "", {"price": "USD/MWh"}, "America/Chicago", "end"),
    Publisher(
        "ISO New England",
        ("locationid", "locationalmarginalprice"),
        units={"price": "USD/MWh", "component": "USD/MWh"},
        timezone="America/New_York",
    ),
    Publisher("NYISO", ("timestamp", "ptid"), timezone="America/New_York"),
    Publisher("PJM", ("datetimebeginningutc", "pnodeid"), units={"lmp": "USD/MWh", "price": "USD/MWh"}),
    Publisher("Energinet", ("pricearea",), units={"priceeur": "EUR/MWh", "pricedkk": "DKK/MWh"}),
    Publisher("Nord Pool", ("deliverystart", "deliveryend"), units={"price": "per MWh", "entryperarea": "per MWh"}),
    Publisher("OMIE", mention="marginalpdbc", units={"column": "EUR/MWh"}, timezone="Europe/Madrid"),
    Publisher("MISO", ("node", "type", "value"), "", {"value": "USD/MWh"}, "UTC-05:00"),
    Publisher("Renewables.ninja", ("time", "localtime", "electricity"), "", {"electricity": "kW"}, "UTC"),
    Publisher("Elexon", ("settlementdate", "settlementperiod"), "", {"price": "GBP/MWh"}, "Europe/London"),
    Publisher("Octopus Energy", ("valueincvat", "validfrom"), units={"vat": "p/kWh"}),
    Publisher("Enedis", mention="identifiantprm", stamp="end"),
    Publisher("PVGIS", ("time", "hsun"), "pvgis", _PVGIS_UNITS, "UTC", samples_hours=True),
    Publisher("Home Assistant", ("entityid", "state", "lastchanged"), logs_changes=True),
    Publisher("e-distribuzione", ("giorno", "time", "value"), units={"value": "kWh"}),
    Publisher("SlimmeMeterPortal", ("datumtijd", "leveringnormaal"), units={"levering": "kWh"}),
    Publisher("DSMR-reader", ("hourstart", "electricity1"), units={"electricity": "kWh", "gas": "m3"}),
    Publisher("Open-Meteo", mention="utcoffsetseconds", ending=_OVER_THE_PAST_INTERVAL),
    Publisher(
        "Bright Sky", ("timestamp", "sourceid", "sunshine"), "", _BRIGHT_SKY_UNITS, ending="solar|sunshine|precip"
    ),
    Publisher("Solcast", ("periodend",), units=_SOLCAST_UNITS),
    Publisher("Forecast.Solar", mention="message.info.", ending="watthoursperiod", since_previous=True),
)


def publisher_of(table: TextTable) -> Publisher:
    names = {folded(name.partition("(")[0]) for name in table.names}
    around = folded(" ".join(cell for row in table.context for cell in row))
    for publisher in _PUBLISHERS:
        if (publisher.columns and names.issuperset(publisher.columns)) or (
            publisher.mention and publisher.mention in around
        ):
            return publisher
    return Publisher()


def column_unit(publisher: Publisher, name: str, label: str) -> MeasurementUnit | None:
    """The header's unit or else the customary one. One given for a whole name, as `=mw`, outranks the header."""
    custom = publisher.units.get(f"={folded(name)}")
    if not custom and (stated := unit_in(label)):
        return stated
    custom = custom or next((unit for part, unit in publisher.units.items() if part in folded(name)), "")
    unit = parse_unit(custom)
    return priced_in(label, unit) if unit and custom.startswith("per") else unit
