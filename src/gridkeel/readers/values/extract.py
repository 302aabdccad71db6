"""One series out of a table whose times are known."""

import re

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.selection import Selection
from gridkeel.readers.tables.table import TextTable, kind_of
from gridkeel.readers.text.numbers import Numbers
from gridkeel.readers.text.units import MeasurementUnit
from gridkeel.readers.text.words import ENERGY, folded, says
from gridkeel.readers.time.intervals import RowIntervals, fixed_clock_hint, read_times
from gridkeel.readers.values.column import as_price, choose_column, values_and_unit
from gridkeel.readers.values.duplicates import one_per_time, refuse_two_resolutions
from gridkeel.readers.values.file_series import FileSeries
from gridkeel.readers.values.meters import is_meter
from gridkeel.readers.values.own_intervals import own_intervals, with_zeros
from gridkeel.timeseries.timeline import DAY_S, Floats

_PLACEHOLDERS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -999999.0, 99999.0, 999999.0)
_LARGEST = 1e18
_MOST_ROWS_CHECKED = 2000
_MOST_HEADERS_CHECKED = 50


def extract(table: TextTable, times: RowIntervals, keys: Selection, wanted: str = "") -> FileSeries:
    """Return one series of a table. `wanted` is the unit that it is meant for, if that is known."""
    column = choose_column(table, times, keys.column, wanted)
    numbers = table.numbers(column, keys.decimal)
    _refuse_unreadable(table, times, column, numbers)
    notes = [*times.notes, *numbers.notes, *_blank_other_table(table, times, numbers.values)]
    if len(totals := times.totals[~np.isnan(numbers.values[times.totals])]):
        if np.isnan(numbers.values[times.slot >= 0]).all():  # this column is the coarser series
            coarse = table.take(totals)
            return extract(coarse, read_times(coarse, keys, times.zone_name), keys, wanted)
        refuse_two_resolutions(table, times, column, totals)
        notes.append(f"{table.place(totals[0])}: is a total of other rows, and is left out ({len(totals)} in all).")
        numbers.values[totals] = np.nan
    try:
        by_row, unit = values_and_unit(table, column, numbers, times.publisher, keys.unit)
    except InputError:
        one_per_time(table, times, column, numbers.values, keys)  # several series are the likelier cause
        raise
    if unit is None and times.meter_of and (column in times.meter_of or says(table.names[column], ENERGY)):
        unit = MeasurementUnit("kWh", "kWh")
        notes.append(
            f"{table.name}: column '{table.names[column]}' names no unit, and is taken as kWh, like a meter's."
        )
    if wanted.startswith("currency"):
        unit = as_price(unit, table.label(column) if not keys.unit else "price")
    is_moved = bool(keys.year) or times.columns.is_typical_year
    notes += [*_check_untimed(table, times, by_row, is_moved), *_blank_placeholders(table, by_row)]
    _refuse_impossible(table, times, by_row)
    values = one_per_time(table, times, column, by_row, keys)
    del numbers, by_row
    if keys.missing:
        values = np.nan_to_num(values)
    elif column in times.meter_of and np.isnan(values[1:]).any():  # some leave the rise empty where there is none
        readings = one_per_time(table, times, column, table.numbers(times.meter_of[column], keys.decimal).values, keys)
        if np.isfinite(values).any():
            values[1:][np.isnan(values[1:]) & (np.diff(readings) == 0)] = 0
    kept = ~np.isnan(values)
    name = table.names[column]
    if not kept.any():
        raise InputError(f"{table.name}: column '{name}' holds no numbers. Set `column` to one that does.")
    values = values if kept.all() else values[kept]
    meter = keys.cumulative if keys.cumulative is not None else is_meter(values, unit, name, wanted)
    start_s, end_s, stamp = own_intervals(table, times, column, kept, keys.stamp)
    values = values[len(values) - len(start_s) :]  # the first may have no interval
    if not len(values):
        raise InputError(f"{table.name}: column '{name}' has only one value, and no interval. Export a longer period.")
    if meter:
        start_s = end_s = end_s if stamp == "end" else start_s
    elif keys.missing:
        start_s, end_s, values = with_zeros(start_s, end_s, values)
    elif times.publisher.logs_changes:
        following_s = np.append(times.start_s[1:], times.end_s[-1])[kept]
        end_s = np.where((values == 0) & (following_s - start_s < DAY_S), following_s, end_s)
    if meter and keys.cumulative is None:
        notes.append(f"{table.name}: column '{name}' is read as a meter's running total. `cumulative` settles it.")
    return FileSeries(table.name, name, start_s, end_s, values, unit, meter, times.publisher.logs_changes, tuple(notes))


def _refuse_unreadable(table: TextTable, times: RowIntervals, column: int, numbers: Numbers) -> None:
    flawed = numbers.unreadable[times.slot[numbers.unreadable] >= 0]
    if not len(flawed):
        flawed = np.flatnonzero((np.abs(numbers.values) > _LARGEST) & (times.slot >= 0))
    if len(flawed):
        raise InputError(
            f"{table.place(flawed[0])}: '{table.text(column, flawed[0])}' in column '{table.names[column]}' is not a "
            "usable number. Correct it, or leave the cell empty."
        )


def _check_untimed(table: TextTable, times: RowIntervals, values: Floats, is_moved: bool) -> list[str]:
    """Refuse a damaged time. Rows without a time may be totals, blanks or the header again."""
    untimed = np.setdiff1d(np.flatnonzero(times.slot < 0), times.impossible)
    left_out = untimed[~np.isnan(values[untimed])]
    lacks_leap_day = is_moved and len(left_out) < len(table) / 20
    for row in [] if lacks_leap_day else left_out[:_MOST_ROWS_CHECKED]:
        parts = [table.text(column, row) for column in times.columns.main]
        if all(re.search(r"\d", part) and not re.match(r"(?i)(sub)?(total|sum|gesamt)", part) for part in parts):
            raise InputError(
                f"{table.place(row)}: '{' '.join(parts)}' is not a time, or not one like the others. "
                "Correct it, or set `date_order` if day and month are mixed up."
            )
    if not len(left_out):
        return []
    return [f"{table.place(left_out[0])}: has a value but no time, and is left out ({len(left_out)} such in all)."]


def _blank_other_table(table: TextTable, times: RowIntervals, values: Floats) -> list[str]:
    """Blank the rows below another header, where columns mean something else, and a summary at the end."""
    worded = np.flatnonzero((times.slot < 0) & np.isnan(values))
    worded = worded[table.take(worded).cells(times.columns.main[0]) != b""]
    for row in worded[:_MOST_HEADERS_CHECKED]:
        if not _is_other_header(table, times, row) or not (times.slot[row:] >= 0).any():
            continue
        if len(table) - row > row / 5:
            raise InputError(f"{table.place(row)}: starts a table with other columns. Give each its own file.")
        values[row:] = np.nan
        return [f"{table.place(row)}: starts another table, which is left out."]
    return []


def _is_other_header(table: TextTable, times: RowIntervals, row: int) -> bool:
    cells = [folded(table.text(column, row)) for column in range(min(len(table.names), 50))]
    names = [folded(name) for name in table.names[:50]]
    filled = [cell for cell in cells if cell]
    is_header = len(filled) > 1 and all(kind_of(cell) == "word" for cell in filled)
    is_ours = all(cell in name for cell, name in zip(cells, names, strict=True))
    return is_header and not is_ours and bool(set(cells) & set(names) or times.slot[row - 1] < 0)


def _blank_placeholders(table: TextTable, values: Floats) -> list[str]:
    """Blank -9999 and the like, which loggers write for no value, unless it is near the other values."""
    suspect = np.abs(values) >= 999
    suspect[suspect] = np.isin(values[suspect], _PLACEHOLDERS)
    if not suspect.any():
        return []
    suspect &= np.abs(values) > 5 * np.nanmax(np.abs(values[~suspect]), initial=0)
    rows = np.flatnonzero(suspect)
    notes = [
        f"{table.place(row)}: {values[row]:g} is taken for a missing value ({len(rows)} in all)." for row in rows[:1]
    ]
    values[rows] = np.nan
    return notes


def _refuse_impossible(table: TextTable, times: RowIntervals, values: Floats) -> None:
    """Some files fill the skipped hour with blanks or zeros. Real values there show that the zone is wrong."""
    real = times.impossible[np.nan_to_num(values[times.impossible]) != 0]
    if len(real) and times.zone_name:
        when = " ".join(table.text(column, real[0]) for column in times.columns.main)
        raise InputError(
            f"{table.place(real[0])}: {when} does not exist in {times.zone_name}, whose clocks skip that hour. "
            + fixed_clock_hint(times.zone_name, times.start_s[0])
        )
