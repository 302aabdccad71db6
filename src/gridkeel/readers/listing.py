"""A table that is not a series over time: a battery's curves, a list of vehicles' visits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.tables.context import zone_around
from gridkeel.readers.tables.publishers import Publisher
from gridkeel.readers.tables.table import BLOCK_ROWS, TextTable
from gridkeel.readers.text.cells import text_of
from gridkeel.readers.text.serials import from_serials, nearest_minute, plain_numbers
from gridkeel.readers.text.stamps import DateOrder, parse_stamps
from gridkeel.readers.text.zones import offset_at, zone_in, zone_named
from gridkeel.readers.time.clock import offsets_at
from gridkeel.readers.time.date_order import Clues, order_in, settle_days
from gridkeel.readers.values.column import values_and_unit
from gridkeel.timeseries.timeline import DAY_S, Floats

_NO_DATE = "has no date. Name the columns of the date and of the time as a list, like [Date, Start]"


@dataclass(frozen=True)
class RecordTable:
    """Columns by name, in any letter case. Empty cells and words such as `n/a` give NaN; other flaws are errors."""

    table: TextTable
    timezone: str
    is_zone_given: bool = False  # by a key, which outranks a zone that the file only suggests

    @property
    def names(self) -> tuple[str, ...]:
        return self.table.names

    def __len__(self) -> int:
        return len(self.table)

    def place(self, row: int) -> str:
        """The file and line of a row, for messages."""
        return self.table.place(row)

    def where(self, wanted: Mapping[str, str | Sequence[str]]) -> RecordTable:
        return replace(self, table=self.table.where(wanted))

    def on_clock(self, timezone: str | None) -> RecordTable:
        """The table with its times in another zone than the site's, if one is given."""
        if timezone:
            zone_named(timezone)
        return replace(self, timezone=timezone, is_zone_given=True) if timezone else self

    def texts(self, name: str) -> list[str]:
        return [text_of(cell) for cell in self.table.cells(self.table.find(name))]

    def repeated_rows(self) -> list[int]:
        """The rows that equal an earlier one in every column."""
        first: dict[tuple[bytes, ...], int] = {}
        rows = zip(*(self.table.cells(column).tolist() for column in range(len(self.names))), strict=True)
        return [row for row, cells in enumerate(rows) if first.setdefault(cells, row) != row]

    def numbers(self, name: str) -> Floats:
        column = self.table.find(name)
        numbers = self.table.numbers(column)
        self._refuse(column, numbers.unreadable, "is not a number. Correct it")
        return numbers.values

    def quantities(self, name: str, base: str, unit: str | None = None) -> Floats:
        """Numbers in a `base` unit such as kWh, from `unit`, or the one in the header, the cells or a column."""
        table, column = self.table, self.table.find(name)
        numbers = table.numbers(column)
        self._refuse(column, numbers.unreadable, "is not a number. Correct it")
        values, found = values_and_unit(table, column, numbers, Publisher(), unit)
        if found and found.base != base:
            raise InputError(
                f"{table.name}: column '{name}' is in {found.text}, not in {base}. "
                "Name another column, or set `unit` if the header is wrong."
            )
        return values * found.factor if found else values

    def seconds(self, *times: str | Sequence[str], date_order: DateOrder | None = None) -> list[Floats]:
        """Return times in UTC seconds, for each a column or a column of dates and one of clock times.

        A clock time without a date is the next such time after the first of `times`. Of a repeated hour, a time is
        the first, unless it would then come before the first of `times`.
        """
        parts = [[self.table.find(name) for name in ([each] if isinstance(each, str) else each)] for each in times]
        order = date_order or self._date_order([columns[0] for columns in parts])
        found: list[Floats] = []
        for columns in parts:
            day, second, offset_s = self._wall(columns[0], order)
            if len(columns) > 1:
                _, second, offset_s = self._wall(columns[-1], order)
                day = np.where(np.isnan(second), np.nan, day)
            elif not found:
                self._refuse(columns[0], np.flatnonzero(np.isnan(day) & ~np.isnan(second)), _NO_DATE)
            stated = zone_in(self.table.label(columns[-1])) or zone_around(self.table)
            zone = stated.name if stated and (stated.certain or not self.is_zone_given) else self.timezone
            found.append(_in_utc(day, second, offset_s, zone, found[0] if found else None))
        return found

    def _date_order(self, columns: list[int]) -> DateOrder | None:
        """Return the order that a header states, or that a day above 12 in any of the columns proves."""
        for column in columns:
            stamps = parse_stamps(self.table.cells(column))[0]
            is_open = (stamps.unordered > 0) & (stamps.year > 100)
            day_first, month_first = ((part[is_open] > 12).any() for part in (stamps.day, stamps.month))
            if stated := order_in(self.table.label(column)):
                return stated
            if day_first != month_first and len(columns) > 1 and column != columns[0]:
                return "day_first" if day_first else "month_first"
            if day_first or month_first:
                break
        return None

    def _wall(self, column: int, order: DateOrder | None) -> tuple[Floats, Floats, Floats]:
        """Return days from 1970, seconds of the day and offsets, each NaN where a row gives none."""
        table, cells = self.table, self.table.cells(column)
        stamps, _ = parse_stamps(cells)
        clues = Clues(table.place, lambda row: table.text(column, row), self.timezone, table.separator == ";")
        day, second, offset_s = settle_days(stamps, order, clues)[0], stamps.second, stamps.offset_s
        second[np.isnan(day) & (stamps.day > 0)] = np.nan
        numbers, unread = plain_numbers(cells), np.flatnonzero(np.isnan(day) & np.isnan(second))
        if table.kind(column) == "number" and not (numbers >= 1).any():  # clock times as shares of a day
            second = nearest_minute(numbers * DAY_S)
        elif serials := from_serials(cells[unread], spreadsheet=True):
            day[unread], second[unread] = serials.day, serials.second
            offset_s[unread] = 0 if serials.is_utc else np.nan
        lost = np.flatnonzero((np.isnan(day) & np.isnan(second)) | np.isinf(second)).tolist()
        flawed = [row for row in lost if any(map(str.isdigit, text_of(cells[row])))]
        self._refuse(column, flawed, "is not a date and time. Write it like 2024-06-01 17:00")
        return day, second, offset_s

    def _refuse(self, column: int, rows: Sequence[int] | np.ndarray, problem: str) -> None:
        if len(rows):
            raise InputError(f"{self.place(rows[0])}: '{self.table.text(column, rows[0])}' {problem}.")


def _in_utc(day: Floats, second: Floats, offset_s: Floats, zone: str, after_s: Floats | None) -> Floats:
    wall_s = day * DAY_S + np.nan_to_num(second)
    if after_s is not None and (undated := np.isnan(day) & np.isfinite(second + after_s)).any():
        after_wall_s = after_s[undated] + [offset_at(zone_named(zone), at) for at in after_s[undated].tolist()]
        wall_s[undated] = after_wall_s + (second[undated] - after_wall_s) % DAY_S
    utc_s, unstated = wall_s - offset_s, np.isfinite(wall_s) & np.isnan(offset_s)
    if unstated.any():
        first_s, second_s = (wall_s[unstated] - offsets_at(wall_s[unstated] + ahead_s, zone) for ahead_s in (0, 3600))
        is_second = (first_s < after_s[unstated]) & (second_s > first_s) if after_s is not None else False
        utc_s[unstated] = np.where(is_second, second_s, first_s)
    return utc_s


def without_blank_rows(table: TextTable) -> TextTable:
    blank = np.ones(len(table), dtype=np.bool_)
    for first in range(0, len(table), BLOCK_ROWS):
        for column in range(len(table.names)):
            rows = first + np.flatnonzero(blank[first : first + BLOCK_ROWS])
            blank[rows] = table.cut(column, table.rows[rows]) == b""
    return table.take(~blank)
