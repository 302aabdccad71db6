"""Each row's time as the file's own clock shows it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text import words
from gridkeel.readers.text.cells import Cells, groups, text_of
from gridkeel.readers.text.serials import from_serials, nearest_minute, plain_numbers
from gridkeel.readers.text.stamps import Stamps, days_from, month_named, parse_stamps
from gridkeel.readers.text.words import says
from gridkeel.readers.text.zones import offset_named
from gridkeel.readers.time.columns import TimeColumns, is_compact_date, is_end
from gridkeel.readers.time.counted import Counts, as_clock_digits, count_periods, read_numbers
from gridkeel.timeseries.timeline import DAY_S, Bools, Floats

TYPICAL_YEAR = 2023
DaysOf = Callable[[Stamps, int], Floats]  # settles the order of day and month in a column


@dataclass(frozen=True)
class Moments:
    """Days from 1970, seconds of the day, and offsets from UTC: each NaN where a row gives none."""

    day: Floats
    second: Floats
    offset_s: Floats

    @property
    def wall_s(self) -> Floats:
        return self.day * DAY_S + self.second


@dataclass(frozen=True)
class Wall:
    moments: Moments
    length_s: Floats  # NaN where it is not stated
    repeated: Bools
    counts: Counts | None = None


def read_wall(table: TextTable, columns: TimeColumns, days_of: DaysOf, year: int | None, stamp: str | None) -> Wall:
    start, end = _dates(table, columns, days_of, year)
    repeated, counts, unstated = np.zeros(len(table), dtype=np.bool_), None, np.full(len(table), np.nan)
    if columns.clock is not None:
        start, end = _with_clock(table, columns.clock, start)
    elif columns.count is None:
        start = replace(start, second=np.where(np.isnan(start.second), 0, start.second))
    if columns.count is not None or _ends_hours(table, columns, start, end):
        start, counts = _with_counts(table, columns, start, stamp)
    elif end is None and (columns.end_date is not None or columns.end_clock is not None):
        end = Moments(unstated, unstated, unstated)
        end = end if columns.end_date is None else _moments(table, columns.end_date, days_of)[0]
        end = end if columns.end_clock is None else _with_clock(table, columns.end_clock, end)[0]
    if columns.offset is not None:
        start = replace(start, offset_s=_looked_up(table.cells(columns.offset), offset_named))
    if columns.repeated is not None:
        repeated = np.isin(np.strings.lower(table.cells(columns.repeated)), [b"y", b"yes", b"true"])
    length_s = _lengths(table, columns, start, end, counts)
    return Wall(start, length_s, repeated | counts.repeated if counts else repeated, counts)


def _looked_up(cells: Cells, meaning: Callable[[str], float | None]) -> Floats:
    values = np.full(len(cells), np.nan)
    for cell, rows in groups(cells):
        values[rows] = np.nan if (value := meaning(text_of(cell))) is None else value
    return values


def _moments(table: TextTable, column: int, days_of: DaysOf) -> tuple[Moments, Moments | None]:
    cells = table.cells(column)
    is_serial = table.kind(column) == "number" and not is_compact_date(table.sample(column))
    if is_serial and (serials := from_serials(cells, spreadsheet=True)):
        return Moments(serials.day, serials.second, np.full(len(cells), 0 if serials.is_utc else np.nan)), None
    start, end = parse_stamps(cells)
    moments = Moments(days_of(start, column), start.second, start.offset_s)
    return moments, Moments(days_of(end, column), end.second, end.offset_s) if end else None


def _dates(table: TextTable, columns: TimeColumns, days_of: DaysOf, year: int | None) -> tuple[Moments, Moments | None]:
    if columns.date is not None:
        start, end = _moments(table, columns.date, days_of)
        if len(columns.main) > 1 and np.isnan(start.day).any():  # merged cells: the date stands on a day's first row
            written = np.where(table.cells(columns.date) != b"", np.arange(len(table)), 0)
            start = replace(start, day=start.day[np.maximum.accumulate(written)])
        return (_in_year(start, year), None) if year else (start, end)
    assert columns.month is not None and columns.day is not None
    month = _looked_up(table.cells(columns.month), lambda text: month_named(text) or None)
    month = np.where(np.isnan(month), read_numbers(table.cells(columns.month))[0], month)
    day, unstated = read_numbers(table.cells(columns.day))[0], np.full(len(table), np.nan)
    years = np.full(len(table), year or TYPICAL_YEAR)
    if columns.year is not None and not year:
        years = read_numbers(table.cells(columns.year))[0]
    return Moments(days_from(years, month, day), unstated, unstated), None


def _in_year(moments: Moments, year: int) -> Moments:
    """The same dates in another year. A 29 February that it lacks becomes no date."""
    dates = np.nan_to_num(moments.day).astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day = days_from(np.full(len(dates), year), months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1)
    return replace(moments, day=np.where(np.isnan(moments.day), np.nan, day))


def _with_clock(table: TextTable, column: int, dates: Moments) -> tuple[Moments, Moments | None]:
    cells = table.cells(column)
    if table.kind(column) == "number" and not all(re.fullmatch(rb"\d\d?\.\d\d", cell) for cell in table.sample(column)):
        return replace(dates, second=nearest_minute(plain_numbers(cells) * DAY_S)), None
    start, end = parse_stamps(cells)
    offset_s = np.where(np.isnan(start.offset_s), dates.offset_s, start.offset_s)
    ends = Moments(np.full(len(cells), np.nan), end.second, end.offset_s) if end else None
    return Moments(dates.day, _with_closing_midnight(dates.day, start.second), offset_s), ends


def _with_closing_midnight(day: Floats, second: Floats) -> Floats:
    """A 00:00 that follows the evening of its own date is that date's 24:00."""
    closes = (second[1:] == 0) & (day[1:] == day[:-1]) & (second[:-1] >= 23 * 3600)
    with np.errstate(invalid="ignore"):
        rising = (np.diff(second) > 0).sum() > (np.diff(second) < 0).sum()
    return np.where(np.append(False, closes) & rising, DAY_S, second)


def _ends_hours(table: TextTable, columns: TimeColumns, start: Moments, end: Moments | None) -> bool:
    """Whether a clock column is really the number of the hour, as with `Hour Ending` 01:00 to 24:00."""
    if columns.clock is None or end is not None:
        return False
    name, known_s = table.names[columns.clock], start.second[np.isfinite(start.second)]
    return is_end(name) and says(name, words.HOUR) and bool(len(known_s)) and not (known_s % 3600).any()


def _with_counts(
    table: TextTable, columns: TimeColumns, dates: Moments, stamp: str | None
) -> tuple[Moments, Counts | None]:
    if columns.count is None:
        column, numbers, repeated = columns.main[-1], dates.second / 3600, np.zeros(len(table), dtype=np.bool_)
    else:
        column, (numbers, repeated) = columns.count, read_numbers(table.cells(columns.count))
    numbers[np.isnan(dates.day) | np.isinf(numbers)] = np.nan
    dates = replace(dates, offset_s=np.full(len(table), np.nan))  # a date's midnight says nothing of its hours
    if np.isnan(numbers).all():
        return replace(dates, second=numbers), None
    if (second := as_clock_digits(numbers)) is not None:
        return replace(dates, second=_with_closing_midnight(dates.day, second)), None
    within = np.zeros(len(table)) if columns.within is None else read_numbers(table.cells(columns.within))[0]
    are_minutes = columns.within is not None and says(table.names[columns.within], words.MINUTE)
    if are_minutes and not (np.nanmin(numbers) == 1 and np.nanmax(numbers) == 24):
        return replace(dates, second=numbers * 3600 + within * 60), None
    counts = count_periods(numbers, repeated, dates.day, table.names[column], table.name, stamp)
    if np.nanmax(within, initial=0) > 0:
        counts = _subdivided(counts, within, are_minutes)
    return replace(dates, second=counts.index * counts.length_s), counts


def _subdivided(counts: Counts, within: Floats, are_minutes: bool) -> Counts:
    """Hours split into numbered intervals, or by the minute at which each starts or ends."""
    distinct = np.unique(within[~np.isnan(within)])
    # A short excerpt may not reach its hour's last interval, which is the fourth unless more hours show otherwise.
    fewest = len(distinct) if are_minutes else max(distinct[-1], 4 if len(np.unique(counts.index)) < 3 else 1)
    per_hour = next((count for count in (1, 2, 4, 6, 12) if count >= fewest), 60)
    position = within / 60 * per_hour if are_minutes else within
    position = position - (distinct[0] > 0) if per_hour > 1 else 0 * within
    return replace(counts, index=counts.index * per_hour + position, length_s=counts.length_s / per_hour)


def _lengths(
    table: TextTable, columns: TimeColumns, start: Moments, end: Moments | None, counts: Counts | None
) -> Floats:
    if counts:
        return counts.length_s
    if end is None:
        return (
            np.full(len(table), np.nan) if columns.length is None else _looked_up(table.cells(columns.length), _iso_s)
        )
    with np.errstate(invalid="ignore"):
        clocks_s = np.where(np.isnan(end.second), 0, end.second) - start.second
        length_s = np.where(np.isnan(end.day), clocks_s % DAY_S, (end.day - start.day) * DAY_S + clocks_s)
        length_s[np.isnan(end.day) & np.isnan(end.second)] = np.nan
        length_s += np.nan_to_num(start.offset_s - end.offset_s)
        length_s[(length_s < 0) & (end.second == 0)] += DAY_S  # 23:45 to 00:00, both on one date
        # An end may be the interval's last second or minute: 00:14:59, or 00:14.
        length_s = np.ceil(length_s)
        length_s += length_s % 60 == 59
        length_s += 60 * (length_s % 300 == 240)
        # Across the repeated hour, a wall clock's end lies before its start.
        return np.where((length_s > 0) & np.isfinite(length_s) & ~_wraps(end, length_s), length_s, np.nan)


def _wraps(end: Moments, length_s: Floats) -> Bools:
    return np.isnan(end.day) & (length_s > 23 * 3600) & (length_s < DAY_S)


def _iso_s(text: str) -> float | None:
    match = re.fullmatch(r"PT([1-9]\d{0,3})([HMS])", text.upper())
    return int(match[1]) * {"H": 3600, "M": 60, "S": 1}[match[2]] if match else None
