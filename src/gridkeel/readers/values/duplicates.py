"""One value for each time, from rows that may repeat it or belong to several series."""

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.questions import Overlap, listed
from gridkeel.readers.selection import Selection
from gridkeel.readers.tables.table import BLOCK_ROWS, TextTable
from gridkeel.readers.text import words
from gridkeel.readers.text.cells import groups, text_of
from gridkeel.readers.text.words import says
from gridkeel.readers.time.intervals import RowIntervals
from gridkeel.timeseries.timeline import Floats, Ints

_KIND = words.vocabulary("type typ kind register direction")
_MOST_KINDS = 20


class SeveralSeries(InputError):
    """Raised where a table holds several series, told apart by the values in a column."""

    column: str
    choices: list[str]


def one_per_time(table: TextTable, times: RowIntervals, column: int, values: Floats, keys: Selection) -> Floats:
    """The value of each of `times`' intervals; NaN if it has none."""
    if np.count_nonzero(times.slot >= 0) == len(times.start_s):  # a row for each
        if keys.duplicates is None:
            _refuse_mixed_sensors(table, column, keys)
        ordered = np.empty(len(times.start_s) + 1)  # rows without a time go to the last place
        for first in range(0, len(values), BLOCK_ROWS):
            ordered[times.slot[first : first + BLOCK_ROWS]] = values[first : first + BLOCK_ROWS]
        return ordered[:-1]
    rows = np.flatnonzero((times.slot >= 0) & ~np.isnan(values))
    slots, result = times.slot[rows], np.full(len(times.start_s), np.nan)
    if keys.duplicates == "first":
        rows, slots = rows[::-1], slots[::-1]
    result[slots] = values[rows]
    if keys.duplicates is None:
        _refuse_mixed_sensors(table, column, keys)
    differing = rows[result[slots] != values[rows]]
    if keys.duplicates == "sum" or (len(differing) and _are_registers(slots[values[rows] != 0], keys)):
        return np.where(np.isnan(result), np.nan, np.bincount(slots, values[rows], len(result)))
    if len(differing) and keys.duplicates is None:
        raise _conflict(table, times, column, differing[0], rows[slots == times.slot[differing[0]]][-1])
    return result


def _are_registers(nonzero_slots: np.ndarray, keys: Selection) -> bool:
    """Return whether they are day and night registers, of which one shows zero while the other counts."""
    picks_several = any(isinstance(values, list) and len(values) > 1 for values in keys.where.values())
    return picks_several and not keys.duplicates and np.bincount(nonzero_slots).max(initial=0) <= 1


def _refuse_mixed_sensors(table: TextTable, column: int, keys: Selection) -> None:
    """Refuse several sensors in one column. They log at their own times, so only their names show it."""
    picked = [table.find(name) for name in keys.where]
    for other, name in enumerate(table.names):
        if other not in (column, *picked) and says(name, words.SERIES) and table.kind(other) == "word":
            blocks = (table.take(slice(first, first + BLOCK_ROWS)) for first in range(0, len(table), BLOCK_ROWS))
            cells = np.array([cell for block in blocks for cell, _ in groups(block.cells(other))])
            if len(np.unique(cells[(cells != b"") & (np.strings.lower(cells) != name.lower().encode())])) > 1:
                raise _several(table, other)


def refuse_two_resolutions(table: TextTable, times: RowIntervals, column: int, totals: Ints) -> None:
    """Ask which rows are meant, if a column tells the `totals` from the finer rows that they cover."""
    for label in _labels(table, times, column):
        cells = table.cells(label)
        if not np.isin(cells[totals], cells[times.slot >= 0]).any() and len(np.unique(cells)) <= _MOST_KINDS:
            raise _several(table, label)


def _labels(table: TextTable, times: RowIntervals, column: int) -> list[int]:
    """The columns that could tell series apart."""
    return [
        label
        for label, name in enumerate(table.names)
        if label not in (column, *times.columns.main)
        and (table.kind(label) == "word" or says(name, words.IDENTIFIER | words.SERIES))
    ]


def _conflict(table: TextTable, times: RowIntervals, column: int, row: int, other_row: int) -> InputError:
    labels = [at for at in _labels(table, times, column) if table.text(at, row) != table.text(at, other_row)]
    # A label that some rows lack cannot pick them.
    labels.sort(
        key=lambda label: (bool((table.cells(label)[times.slot >= 0] == b"").any()), table.kind(label) != "word")
    )
    is_named = bool(labels) and says(table.names[labels[0]], words.SERIES | _KIND)
    if labels and (is_named or np.count_nonzero(times.slot >= 0) > 1.3 * len(times.start_s)):
        return _several(table, labels[0])
    when = " ".join(table.text(part, row) for part in times.columns.main)
    remedies = [
        f"`where` to pick rows by {table.names[label]} ({table.text(label, row)} or {table.text(label, other_row)})"
        for label in labels[:1]
    ]
    remedies += ["`sheet` to pick a table"] * (len(table.sheets) > 1)
    remedies += ["`timezone` if the clocks go back then"] * bool(times.zone_name)
    return Overlap(
        f"{table.place(row)}: has {table.text(column, row)} for {when}, but {table.place(other_row)} has "
        f"{table.text(column, other_row)}. Set {', '.join([*remedies, '`duplicates` to first, last or sum'])}."
    )


def _several(table: TextTable, label: int) -> SeveralSeries:
    name, cells = table.names[label], table.cells(label)
    choices = [text_of(cell) for cell in np.unique(cells[cells != b""])[:1000]]
    error = SeveralSeries(
        f"{table.name}: holds several series, told apart by '{name}'. "
        f"Set `where` to pick a value of {name}: {listed(choices)}."
    )
    error.column, error.choices = name, choices
    return error
