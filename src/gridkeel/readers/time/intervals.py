"""The interval in UTC that each row of a table stands for."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.selection import Selection
from gridkeel.readers.tables.context import zone_around
from gridkeel.readers.tables.publishers import Publisher, publisher_of
from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text import words
from gridkeel.readers.text.stamps import Stamps
from gridkeel.readers.text.words import says
from gridkeel.readers.text.zones import fixed_zone, same_clock, standard_zone, zone_in, zone_named
from gridkeel.readers.time.clock import Placed, offsets_at, place_on_clock
from gridkeel.readers.time.columns import TimeColumns, find_time_columns, is_end
from gridkeel.readers.time.counted import elapsed_offsets
from gridkeel.readers.time.date_order import Clues, order_in, settle_days
from gridkeel.readers.time.meter_rises import meter_rises
from gridkeel.readers.time.steps import lengths_after
from gridkeel.readers.time.wall import TYPICAL_YEAR, Wall, read_wall
from gridkeel.timeseries.timeline import DAY_S, Bools, Floats, Ints

_ROWS_COMPARED = 400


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

    def read(self) -> RowIntervals:
        wall = read_wall(self.table, self.columns, self._days, self.keys.year, self.keys.stamp or self.publisher.stamp)
        timed = np.flatnonzero(np.isfinite(wall.moments.wall_s))
        if not len(timed):
            example = " ".join(self.table.text(column, 0) for column in self.columns.main)
            raise InputError(f"{self.table.place(0)}: '{example}' is not a time. Write times like 2024-06-01 17:00.")
        stamp = self._stamp(wall, timed)
        if not self.keys.stamp and _are_last_seconds(wall, timed):
            wall, stamp = replace(wall, moments=replace(wall.moments, second=wall.moments.second + 1)), "end"
        placed, zone_name = self._in_utc(wall, timed, stamp)
        utc_s = np.floor(placed.utc_s / 3600) * 3600 if self.publisher.samples_hours else placed.utc_s
        possible = np.ones(len(timed), dtype=np.bool_)
        possible[placed.impossible] = False
        rows, utc_s = timed[possible], utc_s[possible]
        is_total = _covers_others(utc_s, wall.length_s[rows], stamp)
        totals, rows, utc_s = rows[is_total], rows[~is_total], utc_s[~is_total]
        slot = np.full(len(self.table), -1)
        if (np.diff(utc_s) > 0).all():
            first = slot[rows] = np.arange(len(rows))
        else:
            utc_s, first, slot[rows] = np.unique(utc_s, return_index=True, return_inverse=True)
        start_s, end_s = intervals_of(utc_s, wall.length_s[rows[first]], stamp)
        if len(start_s) == 1 and np.isnan(wall.length_s).all():
            self.notes.append(f"{self.table.name}: has only one time, which is taken to stand for an hour.")
        stamp = "end" if wall.counts and wall.counts.from_one else stamp
        offsets_s, notes = wall.moments.offset_s[rows[first]], tuple(dict.fromkeys(self.notes))
        impossible = timed[placed.impossible]
        return RowIntervals(
            start_s, end_s, slot, impossible, self.columns, stamp, zone_name, offsets_s, self.publisher, notes,
            totals, self.meter_of,
        )  # fmt: skip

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
        days, notes = settle_days(stamps, self.keys.date_order or order_in(table.label(column)), clues)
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


def intervals_of(times_s: Floats, stated_s: Floats, stamp: str) -> tuple[Floats, Floats]:
    """Return the starts and ends for distinct times in order. `stated_s` is NaN where a length is not stated."""
    if stamp == "end":
        end_s, start_s = intervals_of(-times_s[::-1], stated_s[::-1], "start")
        return -start_s[::-1], -end_s[::-1]
    unstated = np.isnan(stated_s)
    length_s = np.where(unstated, lengths_after(times_s), stated_s) if unstated.any() else stated_s
    return times_s, np.minimum(times_s + length_s, np.append(times_s[1:], np.inf))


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
