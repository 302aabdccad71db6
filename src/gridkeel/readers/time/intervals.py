"""The interval in UTC that each row of a table stands for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import get_args

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.selection import Selection
from gridkeel.readers.tables.context import zone_around
from gridkeel.readers.tables.publishers import Publisher, publisher_of
from gridkeel.readers.tables.table import BLOCK_ROWS, TextTable, spread
from gridkeel.readers.text import words
from gridkeel.readers.text.stamps import DateOrder, Stamps
from gridkeel.readers.text.words import says
from gridkeel.readers.text.zones import fixed_zone, same_clock, standard_zone, zone_in, zone_named
from gridkeel.readers.time.clock import Placed, offsets_at, place_on_clock
from gridkeel.readers.time.columns import TimeColumns, find_time_columns, is_end
from gridkeel.readers.time.counted import elapsed_offsets
from gridkeel.readers.time.date_order import Clues, order_in, settle_days
from gridkeel.readers.time.meter_rises import meter_rises
from gridkeel.readers.time.row_times import RowTimes, distinct_intervals
from gridkeel.readers.time.wall import TYPICAL_YEAR, Wall, read_wall
from gridkeel.timeseries.timeline import DAY_S, Bools, Floats, Ints

_ROWS_COMPARED = 400
_MARGIN_ROWS = 10_000


@dataclass(frozen=True)
class RowIntervals:
    """Distinct intervals in time order, and for each row of the table which one it is in (-1 without a time)."""

    start_s: Floats
    end_s: Floats
    slot: Ints
    impossible: Ints  # rows whose time the clocks skip
    columns: TimeColumns
    stamp: str
    zone_name: str | None  # None where every row has its offset
    offsets_s: Floats  # as each interval's row states them; NaN if it does not
    publisher: Publisher
    notes: tuple[str, ...]
    totals: Ints  # rows that cover several of the others, and are in no interval
    meter_of: dict[int, int]  # for a column that is the rise of a meter's reading, that reading's column


def read_times(table: TextTable, keys: Selection, site_zone: str | None) -> RowIntervals:
    return _Reader(table, keys, site_zone).read()


class _Reader:
    def __init__(self, table: TextTable, keys: Selection, site_zone: str | None) -> None:
        self.table, self.keys = table, keys
        self.notes: list[str] = []
        self.publisher = publisher_of(table)
        self.columns = find_time_columns(table, keys.time_column)
        self.names = [table.label(column) for column in self.columns.main]
        self.zone_name = self._zone(site_zone)
        self.meter_of: dict[int, int] = {}
        self.stamp, self.lacks_a_second = "", False
        self.date_order = self.proven_order = keys.date_order

    def read(self) -> RowIntervals:
        placed = self._place() if len(self.table) <= BLOCK_ROWS else self._place_in_blocks()
        if np.isnan(placed.utc_s).all() and not len(placed.impossible):
            raise self._no_time()
        start_s, end_s, slot, offsets_s, totals = distinct_intervals(placed, self.stamp)
        if len(start_s) == 1 and np.isnan(placed.length_s).all():
            self.notes.append(f"{self.table.name}: has only one time, which is taken to stand for an hour.")
        stamp, notes = "end" if placed.counts_from_one else self.stamp, tuple(dict.fromkeys(self.notes))
        return RowIntervals(
            start_s, end_s, slot, placed.impossible, self.columns, stamp, placed.zone_name, offsets_s,
            self.publisher, notes, totals, self.meter_of,
        )  # fmt: skip

    def _no_time(self) -> InputError:
        example = " ".join(self.table.text(column, 0) for column in self.columns.main)
        return InputError(f"{self.table.place(0)}: '{example}' is not a time. Write times like 2024-06-01 17:00.")

    def _place(self) -> RowTimes:
        wall = read_wall(self.table, self.columns, self._days, self.keys.year, self.keys.stamp or self.publisher.stamp)
        timed = np.flatnonzero(np.isfinite(wall.moments.wall_s))
        utc_s = np.full(len(self.table), np.nan)
        if not len(timed):
            return RowTimes(utc_s, wall.length_s, wall.moments.offset_s, timed, None, False)
        if not self.stamp:
            self._settle_stamp(wall, timed)
        if self.lacks_a_second:
            wall = replace(wall, moments=replace(wall.moments, second=wall.moments.second + 1))
        placed, zone_name = self._in_utc(wall, timed, self.stamp)
        utc_s[timed] = np.floor(placed.utc_s / 3600) * 3600 if self.publisher.samples_hours else placed.utc_s
        impossible = timed[placed.impossible]
        utc_s[impossible] = np.nan
        from_one = bool(wall.counts and wall.counts.from_one)
        return RowTimes(utc_s, wall.length_s, wall.moments.offset_s, impossible, zone_name, from_one)

    def _place_in_blocks(self) -> RowTimes:
        """Return the times of a long table. Its two ends and a sample settle the stamp and the order of dates."""
        whole, count = self.table, len(self.table)
        ends = np.r_[:_MARGIN_ROWS, count - _MARGIN_ROWS : count]
        self.table = whole.take(np.union1d(ends, spread(count)))
        wall = read_wall(self.table, self.columns, self._days, self.keys.year, self.keys.stamp or self.publisher.stamp)
        if not len(timed := np.flatnonzero(np.isfinite(wall.moments.wall_s))):
            raise self._no_time()
        self._settle_stamp(wall, timed)
        self.date_order = self.proven_order

        def blocks() -> Iterator[tuple[int, RowTimes]]:
            for first in range(0, count, BLOCK_ROWS):
                before = min(first, _MARGIN_ROWS)  # so that no repeated hour is cut in two
                self.table = whole.take(slice(first - before, first + BLOCK_ROWS + _MARGIN_ROWS))
                yield first, self._place().rows(before, before + BLOCK_ROWS)
            self.table = whole

        return RowTimes.of_blocks(count, blocks())

    def _settle_stamp(self, wall: Wall, timed: Ints) -> None:
        self.stamp = self._stamp(wall, timed)
        if not self.keys.stamp and _are_last_seconds(wall, timed):
            self.stamp, self.lacks_a_second = "end", True

    def _zone(self, site_zone: str | None) -> str | None:
        """What the file states beyond doubt, else the key, else what the file suggests, else the site's."""
        key = self.keys.timezone
        if key:
            zone_named(key)
        stated = zone_in(" ".join(self.names)) or zone_around(self.table)
        if stated and stated.certain:
            if key and not same_clock(key, stated.name):
                self.notes.append(
                    f"{self.table.name}: says that its clock is {stated.name}, so `timezone` is not used."
                )
            return stated.name
        name = key or (stated.name if stated else self.publisher.timezone) or site_zone
        if self.columns.is_typical_year:
            year = self.keys.year or TYPICAL_YEAR
            if not self.keys.year:
                self.notes.append(f"{self.table.name}: names no year, so it is placed in {year}. `year` moves it.")
            return name and standard_zone(name, year)  # typical years have no summer time
        return name

    def _days(self, stamps: Stamps, column: int) -> Floats:
        table, is_cet = self.table, self.zone_name == "Europe/Brussels" and not self.keys.timezone
        is_european = table.separator == ";" or is_cet
        clues = Clues(table.place, lambda row: table.text(column, row), self.zone_name, is_european, self._fits_clock)
        days, notes = settle_days(stamps, self.date_order or order_in(table.label(column)), clues)
        if not self.proven_order and stamps.unordered.any():
            fitting = (order for order in get_args(DateOrder) if np.array_equal(stamps.days(order), days, True))
            self.proven_order = next(fitting, None)
        if not any("`date_order`" in note for note in self.notes):
            self.notes += notes
        return days

    def _fits_clock(self, days: Floats) -> bool:
        """Whether a lone day has just as many rows as a clock change on that date would give it."""
        known = days[~np.isnan(days)]
        if not self.zone_name or not len(known):
            return False
        day = np.median(known) // 1
        change_s = np.diff(offsets_at(np.array([day, day + 1]) * DAY_S, self.zone_name))[0]
        return bool(change_s) and (known == day).sum() in [(DAY_S - change_s) / step for step in (3600, 1800, 900, 300)]

    def _stamp(self, wall: Wall, timed: Ints) -> str:
        """Which end of its interval the time that was read marks."""
        says_start = any(says(name, words.START) for name in self.names)
        if wall.counts or (self.columns.length is None and not np.isnan(wall.length_s).all()):
            return "start"
        if self.keys.stamp or says_start:
            return self.keys.stamp or "start"
        second = wall.moments.second[timed]
        if self.publisher.stamp or any(map(is_end, self.names)) or (second.max() == DAY_S and second.min() > 0):
            return "end"
        opening = timed[:_ROWS_COMPARED]
        order = np.argsort(wall.moments.wall_s[opening], kind="stable")
        self.meter_of = meter_rises(self.table.take(opening), order, self.columns.all)
        if self.meter_of:
            return "end"
        if not _runs_to_midnight(wall.moments.wall_s[timed]) or self.publisher.logs_changes:
            return "start"
        found = f"{self.table.name}: its times run from one step after midnight up to midnight"
        first = timed[np.argmin(wall.moments.wall_s[timed])]
        if self._starts_a_day_in_utc(wall, first):
            self.notes.append(f"{found}. They are taken as the starts of intervals; if they are ends, set `stamp`.")
            return "start"
        self.notes.append(f"{found}, so they are taken as the ends of intervals. `stamp` settles it.")
        return "end"

    def _starts_a_day_in_utc(self, wall: Wall, row: int) -> bool:
        """Return whether it starts at midnight UTC: on a clock one hour ahead, such days run from 01:00 to 00:00."""
        return bool(wall.moments.second[row] == wall.moments.offset_s[row])

    def _in_utc(self, wall: Wall, timed: Ints, stamp: str) -> tuple[Placed, str | None]:
        wall_s, stated_s = wall.moments.wall_s[timed], wall.moments.offset_s[timed]
        unstated: Bools = np.isnan(stated_s)
        if not unstated.any():
            return Placed(wall_s - stated_s, timed[:0], timed[:0]), None
        if not self.zone_name:
            row = timed[np.argmax(unstated)]
            example = " ".join(self.table.text(column, row) for column in self.columns.main)
            raise InputError(
                f"{self.table.place(row)}: '{example}' has no offset, and the file names no zone. "
                "Set `timezone`, such as Europe/Berlin or UTC."
            )
        if wall.counts:
            counted_s = elapsed_offsets(wall.counts.of(timed), wall.moments.day[timed], self.zone_name)
            stated_s = np.where(unstated, counted_s, stated_s)
        placed = place_on_clock(wall_s, stated_s, self.zone_name, ends=stamp == "end", repeated=wall.repeated[timed])
        if len(placed.unrepeated):
            row = placed.unrepeated[0]
            self.notes.append(
                f"{self.table.place(timed[row])}: the clocks of {self.zone_name} repeat this hour, but the file has it "
                f"once. {fixed_clock_hint(self.zone_name, wall_s[row])}"
            )
        return placed, self.zone_name


def fixed_clock_hint(zone_name: str, when_s: float) -> str:
    standard = standard_zone(zone_name, datetime.fromtimestamp(when_s, UTC).year)
    return f"If its clock has no summer time, set `timezone` to {standard}" + (
        "." if standard == fixed_zone(0) else " or UTC."
    )


def _are_last_seconds(wall: Wall, timed: Ints) -> bool:
    """Return whether times are like 00:14:59 and 00:29:59, which end their intervals."""
    return len(timed) > 1 and bool((wall.moments.second[timed] % 300 == 299).all() and np.isnan(wall.length_s).all())


def _runs_to_midnight(wall_s: Floats) -> bool:
    first_s, last_s = wall_s.min(), wall_s.max()
    if last_s % DAY_S or not 0 < first_s % DAY_S <= 3600:
        return False
    return bool(wall_s[wall_s > first_s].min() - first_s == first_s % DAY_S)
