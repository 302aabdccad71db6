"""Tables that stand side by side under one header, each with times of its own."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridkeel.readers.tables.table import TextTable, spread
from gridkeel.readers.text import words
from gridkeel.readers.text.stamps import parse_stamps
from gridkeel.readers.text.words import folded, says
from gridkeel.timeseries.timeline import DAY_S

_WIDEST_OFFSET_S = 14 * 3600


def split_side_by_side(table: TextTable) -> list[TextTable]:
    """The table itself, unless times and values are followed by other times and their values."""
    width = len(table.names)
    timed = [column for column in range(width) if table.kind(column) == "time"]
    firsts = [after for before, after in pairwise(timed) if _has_numbers(table, before, after)]
    firsts = [
        first
        for first, stop in pairwise([*firsts, width])
        if _has_numbers(table, first, stop) and _has_own_times(table, timed[0], first)
    ]
    if not firsts:
        return [table]
    lead = timed[0] if all(_are_alike(table, 0, first - timed[0]) for first in firsts) else 0
    edges = [0, *(first - lead for first in firsts), width]
    return [_columns(table, first, stop, number) for number, (first, stop) in enumerate(pairwise(edges), 1)]


def _has_numbers(table: TextTable, first: int, stop: int) -> bool:
    return any(table.kind(column) == "number" for column in range(first, stop))


def _are_alike(table: TextTable, column: int, other: int) -> bool:
    """Whether two columns had one name, before a position or a heading made it unique."""
    ours, theirs = (re.sub(r"[ ._]?\d+$", "", table.names[each]).rpartition(" ")[2] for each in (column, other))
    return folded(ours) == folded(theirs)


def _has_own_times(table: TextTable, first: int, other: int) -> bool:
    """Whether `other` is neither the time of `first` on another clock, nor its end, nor a remark on its row."""
    some = table.take(spread(len(table)))
    ours, theirs = some.cells(first), some.cells(other)
    name, is_alike = table.names[other], _are_alike(table, first, other)
    if np.array_equal(ours, theirs) or (not is_alike and says(name, words.BOOKKEEPING | words.END)):
        return False
    if is_alike:
        return True
    if any(len(np.unique(cells)) < np.count_nonzero(cells != b"") / 2 for cells in (ours, theirs)):
        return False
    left, right = parse_stamps(ours)[0], parse_stamps(theirs)[0]
    apart_s = (right.days("day_first") - left.days("day_first")) * DAY_S + np.nan_to_num(right.second - left.second)
    apart_s = np.unique(apart_s[np.isfinite(apart_s)])
    return len(apart_s) > 2 or (len(apart_s) > 0 and np.abs(apart_s).min() > max(_WIDEST_OFFSET_S, 31 * DAY_S))


def _columns(table: TextTable, first: int, stop: int, number: int) -> TextTable:
    part = replace(
        table,
        names=table.names[first:stop],
        captions=table.captions[first:stop],
        cut=lambda column, rows: table.cut(first + column, rows),
        context=tuple(row[first:stop] if any(row[first:stop]) else row for row in table.context),
        sheets=("/".join([*filter(None, table.sheets[:1]), f"table {number}"]),),
    )
    return part.take(np.any([part.cells(column) != b"" for column in range(stop - first)], axis=0))
