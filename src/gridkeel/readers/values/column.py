"""Which column holds the values, and in which unit."""

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.tables.context import unit_of_column_around, units_around
from gridkeel.readers.tables.publishers import Publisher, column_unit
from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text import words
from gridkeel.readers.text.cells import groups, text_of
from gridkeel.readers.text.numbers import Numbers
from gridkeel.readers.text.units import MeasurementUnit, parse_unit, priced_in, unit_in
from gridkeel.readers.text.words import folded, says, words_of
from gridkeel.readers.time.intervals import RowIntervals
from gridkeel.readers.values.convert import can_convert
from gridkeel.timeseries.timeline import Floats, Ints

_NUMBERED = ("nummer", "number", "numero")


def value_columns(table: TextTable, times: RowIntervals) -> list[int]:
    """The columns of numbers that are neither times nor identifiers."""
    if table.value_column is not None:
        return [table.value_column]
    others = [column for column in range(len(table.names)) if column not in times.columns.all]
    numeric = [column for column in others if table.kind(column) == "number"]
    if not numeric:  # a sample can miss a few values among many gaps
        numeric = [column for column in others[:20] if np.isfinite(table.numbers(column).values).any()]
    return [column for column in numeric if not _identifies(table, column)] or numeric


def _identifies(table: TextTable, column: int) -> bool:
    name, sample = table.names[column], table.sample(column)
    if unit_in(table.label(column)) or not np.strings.isdigit(np.strings.strip(sample, b'="')).all():
        return False
    digits = np.strings.str_len(sample).min(initial=99)
    is_long = digits >= 13 or (digits >= 5 and len(table) > 1 and len(set(sample.tolist())) == 1)
    counts_rows = name in ("column 1", "index", "#") and sample[:3].tolist() in ([b"0", b"1", b"2"], [b"1", b"2", b"3"])
    return bool(is_long or counts_rows or says(name, words.IDENTIFIER) or folded(name).endswith(_NUMBERED))


def choose_column(table: TextTable, times: RowIntervals, name: str | None, wanted: str) -> int:
    """The one named, or the only one, or the only one whose unit suits."""
    if name is not None:
        column = _find(table, name)
        if column in times.columns.main:
            raise InputError(f"{table.name}: column '{name}' holds the times. Set `column` to one with values.")
        return column
    columns = value_columns(table, times)
    if wanted and len(columns) > 1:
        units = {column: unit_in(table.label(column)) for column in columns}
        suited = [column for column, unit in units.items() if not unit or can_convert(unit, wanted)]
        columns = suited if len(suited) == 1 and units[suited[0]] else columns
    if len(columns) == 1:
        return columns[0]
    if not columns:
        raise InputError(f"{table.name}: has times but no column of numbers. Check that the export is complete.")
    listed = ", ".join(f"'{table.names[column]}'" for column in columns[:40])
    raise InputError(f"{table.name}: has several columns of numbers. Set `column` to one of: {listed}.")


def _find(table: TextTable, name: str) -> int:
    """Find a column, also by the name without its unit, whichever side has the unit."""
    try:
        return table.find(name)
    except InputError:
        bare = [folded(known.replace("[", "(").partition("(")[0]) for known in table.names]
        labels = [folded("".join(words_of(table.label(column)))) for column in range(len(table.names))]
        for names, wanted in ((bare, folded(name)), (labels, "".join(words_of(name)))):
            if wanted and names.count(wanted) == 1:
                return names.index(wanted)
        raise


def values_and_unit(
    table: TextTable, column: int, numbers: Numbers, publisher: Publisher, key: str | None
) -> tuple[Floats, MeasurementUnit | None]:
    """Return the values, and their unit from the key, publisher, header, cells, a column, or the rows around."""
    name = table.names[column]
    if key and not parse_unit(key):
        raise InputError(f"{table.name}: unknown `unit` '{key}'. Write it like W, kW, kWh, EUR/MWh, ct/kWh or degC.")
    by_row = _units_by_row(table, column, numbers)
    values, of_rows = _in_one_unit(table, numbers.values, by_row)
    if key and len(by_row) > 1:
        raise InputError(f"{table.name}: its rows state several units, which are converted. Leave out `unit`.")
    unit = parse_unit(key or "") or column_unit(publisher, name, table.label(column)) or of_rows
    unit = unit or unit_of_column_around(table, name)
    if not unit and len(around := units_around(table)) == 1:
        unit = around[0]
    return values, unit


def _units_by_row(table: TextTable, column: int, numbers: Numbers) -> dict[MeasurementUnit, Ints]:
    found: list[tuple[str, Ints]] = numbers.suffixes
    if not found and not unit_in(table.label(column)) and (beside := _unit_column(table, column)) is not None:
        found = [(text_of(cell), rows) for cell, rows in groups(table.cells(beside))]
    by_row: dict[MeasurementUnit, Ints] = {}
    for text, rows in found:
        if (unit := _unit_of_cell(text)) and np.isfinite(numbers.values[rows]).any():
            unit = next((seen for seen in by_row if (seen.base, seen.factor) == (unit.base, unit.factor)), unit)
            by_row[unit] = np.append(by_row.get(unit, rows[:0]), rows)
    return by_row


def _unit_of_cell(text: str) -> MeasurementUnit | None:
    """Return the unit of `kWh`, or of `Active Import (kWh)`."""
    return parse_unit(text) or (unit_in(text) if text.endswith((")", "]")) else None)


def _unit_column(table: TextTable, column: int) -> int | None:
    """The nearest column of units: to the right if there is one, as is usual."""
    for other in [*range(column + 1, len(table.names)), *range(column - 1, -1, -1)]:
        if table.kind(other) == "word":
            texts = {text_of(cell) for cell in table.sample(other)}
            is_named = says(table.names[other], words.UNIT)
            if (any if is_named else all)(_unit_of_cell(text) and (is_named or len(text) > 1) for text in texts):
                return other
    return None


def _in_one_unit(
    table: TextTable, values: Floats, by_row: dict[MeasurementUnit, Ints]
) -> tuple[Floats, MeasurementUnit | None]:
    first = next(iter(by_row), None)
    for unit, rows in list(by_row.items())[1:]:
        assert first
        if unit.base != first.base:
            raise InputError(
                f"{table.place(rows[0])}: is in {unit.text}, and other rows in {first.text}. Pick rows with `where`."
            )
        values = values.copy()
        values[rows] = (values[rows] * unit.factor + unit.offset - first.offset) / first.factor
    return values, first


def as_price(unit: MeasurementUnit | None, label: str) -> MeasurementUnit | None:
    """Where a price is wanted, `Price EUR (MWh)` is a price per MWh, and `Price (ct)` is in cents per kWh."""
    if unit is None:
        implied = priced_in(label, MeasurementUnit("", "currency/kWh"))
        return implied if implied.factor != 1 or implied.currencies else None
    if unit.base == "kWh" and (says(label, words.PRICE) or priced_in(label, unit) != unit):
        return priced_in(label, MeasurementUnit(f"per {unit.text}", "currency/kWh", 1 / unit.factor))
    return unit
