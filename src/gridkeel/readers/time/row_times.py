"""The time of each row of a table, and the distinct intervals that they make. Long tables get few copies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gridkeel.readers.time.steps import lengths_after
from gridkeel.timeseries.timeline import Bools, Floats, Ints


@dataclass(frozen=True)
class RowTimes:
    """For each row its time, its stated length and its stated offset: each NaN where it has none."""

    utc_s: Floats
    length_s: Floats
    offset_s: Floats
    impossible: Ints  # rows whose time the clocks skip
    zone_name: str | None
    counts_from_one: bool

    def rows(self, first: int, stop: int) -> RowTimes:
        kept, own = slice(first, stop), self.impossible[(self.impossible >= first) & (self.impossible < stop)]
        return replace(
            self,
            utc_s=self.utc_s[kept],
            length_s=self.length_s[kept],
            offset_s=self.offset_s[kept],
            impossible=own - first,
        )

    @classmethod
    def of_blocks(cls, count: int, blocks: Iterable[tuple[int, RowTimes]]) -> RowTimes:
        """Join blocks, each given with its first row. Lengths and offsets that no row states take no memory."""
        utc_s, stated = np.empty(count), [_unstated(count), _unstated(count)]
        impossible, zone_name, from_one = [], None, False
        for first, block in blocks:
            rows = slice(first, first + len(block.utc_s))
            utc_s[rows] = block.utc_s
            for index, own_s in enumerate((block.length_s, block.offset_s)):
                if not np.isnan(own_s).all():
                    if not stated[index].flags.writeable:
                        stated[index] = np.full(count, np.nan, dtype=np.float32)  # holds whole seconds exactly
                    stated[index][rows] = own_s
            impossible.append(block.impossible + first)
            zone_name, from_one = zone_name or block.zone_name, from_one or block.counts_from_one
        return cls(utc_s, stated[0], stated[1], np.concatenate(impossible), zone_name, from_one)


def _unstated(count: int) -> Floats:
    return np.broadcast_to(np.nan, count)


def distinct_intervals(times: RowTimes, stamp: str) -> tuple[Floats, Floats, Ints, Floats, Ints]:
    """Return the intervals' starts and ends, each row's interval, their offsets, and the rows that are totals."""
    is_total = _covers_others(times.utc_s, times.length_s, stamp)
    is_timed = ~np.isnan(times.utc_s) & ~is_total
    rows = slice(None) if is_timed.all() else is_timed
    utc_s, slot = times.utc_s[rows], cast(Ints, np.full(len(is_timed), -1, dtype=np.int32))
    first: slice | Ints = slice(None)
    if (utc_s[1:] > utc_s[:-1]).all():
        slot[rows] = np.arange(len(utc_s), dtype=np.int32)
    else:
        order = np.argsort(utc_s, kind="stable")
        utc_s = utc_s[order]
        is_new = np.append(True, utc_s[1:] != utc_s[:-1])
        places = np.empty(len(order), dtype=np.int32)
        places[order] = np.cumsum(is_new, dtype=np.int32) - 1
        slot[rows], first, utc_s = places, order[is_new], utc_s[is_new]
        del order, places
    length_s, offset_s = (
        _unstated(len(utc_s)) if np.isnan(stated_s).all() else stated_s[rows][first]
        for stated_s in (times.length_s, times.offset_s)
    )
    return *intervals_of(utc_s, length_s, stamp), slot, offset_s, np.flatnonzero(is_total)


def intervals_of(times_s: Floats, stated_s: Floats, stamp: str) -> tuple[Floats, Floats]:
    """Return the starts and ends for distinct times in order. `stated_s` is NaN where a length is not stated."""
    if stamp == "end":
        start_s = intervals_of(-times_s[::-1], stated_s[::-1], "start")[1]
        return -start_s[::-1], times_s
    is_stated = ~np.isnan(stated_s)
    end_s = np.empty(len(times_s)) if is_stated.all() else lengths_after(times_s)
    np.copyto(end_s, stated_s, where=is_stated)
    end_s += times_s
    np.minimum(end_s[:-1], times_s[1:], out=end_s[:-1])
    return times_s, end_s


def _covers_others(times_s: Floats, stated_s: Floats, stamp: str) -> Bools:
    """Which rows state an interval that holds shorter ones, as a day's or a quarter's total does."""
    covers = np.zeros(len(times_s), dtype=np.bool_)
    if np.isnan(stated_s).all() or np.nanmax(stated_s) < 1.5 * np.nanmin(stated_s):
        return covers
    start_s = times_s - stated_s if stamp == "end" else times_s
    for length_s in np.unique(stated_s[stated_s >= 1.5 * np.nanmin(stated_s)])[:100]:
        rows, shorter_s = np.flatnonzero(stated_s == length_s), np.unique(start_s[stated_s < length_s / 1.5])
        first, stop = (np.searchsorted(shorter_s, start_s[rows] + reach_s) for reach_s in (0, length_s))
        # A row across a clock change only seems an hour longer: no shorter row lies in what is left of it.
        left_s = length_s - 3600 if length_s > 3600 else length_s
        covers[rows] = (stop > first) & (np.searchsorted(shorter_s, start_s[rows] + left_s) > first)
    return covers
