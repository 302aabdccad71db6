"""What the rows around a table say about it: its unit and its zone."""

import re
from collections.abc import Iterator

from gridkeel.readers.tables.table import TextTable, kind_of
from gridkeel.readers.text import words
from gridkeel.readers.text.units import MeasurementUnit, parse_unit, priced_in, unit_in
from gridkeel.readers.text.words import folded, says, words_of
from gridkeel.readers.text.zones import StatedZone, fixed_zone, zone_in

_ABOUT_TIMES = re.compile(
    r"time ?zone|time.standard|zeitzone|\btimes\b|zeiten|zeitangaben|tidszon|fuseau|\btz\b", re.IGNORECASE
)


def settings(table: TextTable) -> Iterator[tuple[str, str]]:
    """Pairs of key and value: side by side, in one cell around a colon, or in two rows one above the other."""
    for row, below in zip(table.context, [*table.context[1:], ()], strict=False):
        filled = [cell for cell in row if cell]
        if len(filled) > 2:
            yield from zip(row, below, strict=False)
        elif len(filled) == 2:
            yield filled[0].strip("#: "), filled[1]
        elif filled and ":" in filled[0]:
            key, _, value = filled[0].partition(":")
            yield key.strip("# "), value.strip()


def zone_around(table: TextTable) -> StatedZone | None:
    found = {folded(key): value for key, value in settings(table)}
    for key, scale_s in (("utcoffsetseconds", 1), ("timezone", 3600), ("utcoffset", 3600)):
        value = found.get(key, "")
        if re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?", value) and abs(float(value) * scale_s) <= 14 * 3600:
            return StatedZone(fixed_zone(float(value) * scale_s), certain=True)
    titles = [" ".join(row) for row in table.context if sum(map(bool, row)) <= 2]
    for text in [*titles, *(f"{key} {value}" for key, value in settings(table))]:
        if _ABOUT_TIMES.search(text) and (stated := zone_in(text)):
            return StatedZone(stated.name, certain=False)
    return None


def unit_of_column_around(table: TextTable, column_name: str) -> MeasurementUnit | None:
    """Return the unit in a legend that names the column: `P: PV system power (W)`, or `GHI Units` above `w/m2`."""
    for key, value in settings(table):
        rest = [word for word in words_of(key.rpartition(".")[2]) if word not in words.UNIT]
        if rest in (list(words_of(column_name)), list(words_of(column_name.rpartition(".")[2]))) and (
            unit := parse_unit(value) or unit_in(value)
        ):
            return unit
    return None


def units_around(table: TextTable) -> list[MeasurementUnit]:
    """Those given for the whole table: by a setting called unit or, failing that, in a title."""
    stated = [parse_unit(value) for key, value in settings(table) if _is_unit_key(key)]
    if not any(stated):
        titles = [row for row in table.context if all(kind_of(cell) != "number" for cell in row)]
        cells = [cell for row in titles if sum(map(bool, row)) <= 2 for cell in row if len(cell) < 200]
        stated = [unit_in(cell) for cell in cells if len(cell) > 1 and not re.search(r"\d ?[kM]?W|^\S+: ", cell)]
    if not any(stated):  # a sheet `kWh`, or a list `watt_hours` in JSON
        stated = [unit_in(sheet.rpartition("/")[2].rpartition(".")[2]) for sheet in table.sheets[:1]]
    money = " ".join(value for key, value in settings(table) if folded(key) == "currency")
    units = [
        priced_in(money, unit) if unit.base.startswith("currency") and not unit.currencies else unit
        for unit in stated
        if unit
    ]
    return list({(unit.base, unit.factor): unit for unit in units}.values())


def _is_unit_key(key: str) -> bool:
    return says(key, words.UNIT) and len(words_of(key.rpartition(".")[2])) <= 3 and "units." not in key
