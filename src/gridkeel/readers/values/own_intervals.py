"""The intervals of one column, where they differ from those of its table's rows."""

import numpy as np

from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text.words import folded
from gridkeel.readers.time.intervals import RowIntervals
from gridkeel.readers.time.row_times import intervals_of
from gridkeel.timeseries.timeline import DAY_S, Bools, Floats

_FEWEST_VALUES = 4
_LONGEST_NIGHT_S = 20 * 3600


def own_intervals(
    table: TextTable, times: RowIntervals, column: int, kept: Bools, stamp: str | None
) -> tuple[Floats, Floats, str]:
    """Return the starts and ends of the `kept` intervals, and which end the times mark."""
    start_s, end_s = times.start_s, times.end_s
    name = folded(" ".join([*table.sheets[:1], table.names[column]]))
    is_daily = end_s[0] - start_s[0] >= DAY_S - 3600
    if not stamp and times.stamp == "start" and not is_daily and times.publisher.ends_interval(name):
        if times.publisher.since_previous:
            kept = np.append(False, kept[1:])
            return np.roll(start_s, 1)[kept], start_s[kept], "end"
        start_s, end_s = intervals_of(start_s, np.full(len(start_s), np.nan), "end")
        return start_s[kept], end_s[kept], "end"
    if kept.all():
        return start_s, end_s, times.stamp
    if _is_coarser(kept) and not times.publisher.logs_changes:
        marked_s = (end_s if times.stamp == "end" else start_s)[kept]
        return *intervals_of(marked_s, np.full(len(marked_s), np.nan), times.stamp), times.stamp
    return start_s[kept], end_s[kept], times.stamp


def _is_coarser(kept: Bools) -> bool:
    """Whether a column has a value in every n-th row only, as an hourly one has among quarter hours."""
    if not _FEWEST_VALUES <= np.count_nonzero(kept) <= 0.55 * len(kept) + 1:
        return False
    apart = np.diff(np.flatnonzero(kept))
    usual = np.median(apart)
    return bool(usual > 1 and np.mean(apart == 1) < 0.01 and np.mean(apart == usual) >= 0.8)


def with_zeros(start_s: Floats, end_s: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the intervals with a zero in each gap that is no longer than a night."""
    gaps_s = start_s[1:] - end_s[:-1]
    after = np.flatnonzero((gaps_s > 0) & (gaps_s <= _LONGEST_NIGHT_S)) + 1
    return (
        np.insert(start_s, after, end_s[after - 1]),
        np.insert(end_s, after, start_s[after]),
        np.insert(values, after, 0.0),
    )
