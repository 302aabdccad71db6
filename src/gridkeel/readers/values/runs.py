"""A table of many forecast runs: each row has its own time, and the time at which it was issued."""

from dataclasses import replace

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.listing import RecordTable
from gridkeel.readers.selection import Selection
from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text.cells import Cells
from gridkeel.readers.text.serials import from_serials
from gridkeel.readers.time.intervals import RowIntervals, read_times
from gridkeel.readers.values.convert import to_readings
from gridkeel.readers.values.extract import extract
from gridkeel.timeseries.resampling import Readings
from gridkeel.timeseries.timeline import DAY_S, Floats, Ints, plain_utc

_LONGEST_STEP_S = 12 * 3600


def read_runs(table: TextTable, keys: Selection, issued: str, zone: str | None, unit: str, currency: str) -> Readings:
    """Return a reading for each time and run, in `unit`. `issued` names the column that tells the runs apart."""
    column = table.find(issued)
    rest = _without(table, column)
    times = read_times(rest, keys, zone)
    issued_s = _issue_times(table, column, keys, times.zone_name or keys.timezone or zone or "UTC")
    timed = np.flatnonzero(times.slot >= 0)
    if len(lacking := timed[np.isnan(issued_s[timed])]):
        raise InputError(f"{table.place(lacking[0])}: has no time in column '{issued}'. Say when it was issued.")
    pairs, slot = np.unique([issued_s[timed], times.slot[timed]], axis=1, return_inverse=True)
    issued_s, of_time = pairs[0].astype(np.int64), pairs[1].astype(np.int64)
    # Each time of each run is an interval of its own. Numbered so, they are read as any one series is.
    slots, numbers = times.slot.copy(), np.arange(len(issued_s), dtype=float)
    slots[timed] = slot.ravel()
    numbered = replace(times, start_s=numbers, end_s=numbers + 1, slot=slots, offsets_s=times.offsets_s[of_time])
    numbered = replace(numbered, stamp="start", meter_of={})
    series = extract(rest, numbered, keys.model_copy(update={"cumulative": False, "stamp": "start"}), unit)
    start_s, end_s = _intervals(times, of_time, issued_s)
    kept = series.start_s.astype(np.int64)
    readings = to_readings(replace(series, start_s=start_s[kept], end_s=end_s[kept]), unit, currency)
    if len(readings.values) < len(kept):
        raise InputError(f"{table.name}: has rows under a second apart from {plain_utc(start_s[0])} UTC. Thin them.")
    return replace(readings, issued_s=issued_s[kept])


def _without(table: TextTable, hidden: int) -> TextTable:
    """Return the table with one column blank, so that it is taken neither for the rows' time nor for their values."""

    def cut(column: int, rows: Ints) -> Cells:
        return np.zeros(len(rows), dtype="S1") if column == hidden else table.cut(column, rows)

    return replace(table, cut=cut)


def _issue_times(table: TextTable, column: int, keys: Selection, zone: str) -> Floats:
    if table.kind(column) == "number" and (serials := from_serials(table.cells(column), spreadsheet=False)):
        return np.ceil(serials.day * DAY_S + serials.second)
    return np.ceil(RecordTable(table, zone).seconds(table.names[column], date_order=keys.date_order)[0])


def _intervals(times: RowIntervals, of_time: Ints, issued_s: Ints) -> tuple[Floats, Floats]:
    """Return the rows' intervals. A run that turns coarser further ahead keeps its own step, whatever the others'."""
    start_s, end_s, columns = times.start_s[of_time], times.end_s[of_time], times.columns
    if (columns.length, columns.end_date, columns.end_clock) != (None, None, None):
        return start_s, end_s
    if times.stamp == "end":
        return end_s - _own_lengths(-end_s[::-1], issued_s[::-1], (end_s - start_s)[::-1])[::-1], end_s
    return start_s, start_s + _own_lengths(start_s, issued_s, end_s - start_s)


def _own_lengths(times_s: Floats, run: Ints, otherwise_s: Floats) -> Floats:
    """Return each row's length: the distance to the next row of its run, if a neighbour shares that distance."""
    gaps_s = np.where(np.diff(run) == 0, np.diff(times_s), np.nan)
    two_before, before, own, after = (np.pad(gaps_s, 2, constant_values=np.nan)[k : k + len(run)] for k in range(4))
    own = np.where(np.isnan(own) & (before == two_before), before, own)  # the last row of a run
    return np.where(((own == before) | (own == after)) & (own <= _LONGEST_STEP_S), own, otherwise_s)
