"""Which columns of a table tell the time."""

import re
from dataclasses import astuple, dataclass, replace

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text import words
from gridkeel.readers.text.cells import Cells, text_of
from gridkeel.readers.text.serials import from_serials
from gridkeel.readers.text.stamps import month_named, parse_stamps
from gridkeel.readers.text.units import unit_in
from gridkeel.readers.text.words import says
from gridkeel.readers.text.zones import offset_named, zone_in

COUNT = re.compile(r"(?:[a-z]+ ?)?(\d{1,4})(?:[.,]0+)? ?([abx*]?)", re.IGNORECASE)
_FRACTION_OR_DOTTED = re.compile(r"\d\d?\.\d\d|[01](?:[.,]\d+)?")


@dataclass(frozen=True)
class TimeColumns:
    """Positions of the columns that make up a row's time."""

    date: int | None = None  # a date, with or without a clock time
    year: int | None = None
    month: int | None = None
    day: int | None = None
    clock: int | None = None  # a clock time or a range of them
    count: int | None = None  # the number of the hour or period in its day
    within: int | None = None  # the minute, or the number of the interval in its hour
    end_date: int | None = None
    end_clock: int | None = None
    length: int | None = None
    offset: int | None = None
    repeated: int | None = None  # a flag on the second pass of the repeated hour

    @property
    def main(self) -> list[int]:
        """Those that say when, without those that refine it."""
        return [column for column in astuple(self)[:7] if column is not None]

    @property
    def is_typical_year(self) -> bool:
        return self.date is None and self.year is None

    @property
    def all(self) -> list[int]:
        return [column for column in astuple(self) if column is not None]


@dataclass(frozen=True)
class _Candidate:
    column: int
    has_date: bool
    has_clock: bool
    has_offset: bool
    distinct: int


def find_time_columns(table: TextTable, chosen: str | None = None) -> TimeColumns:
    candidates = _candidates(table)
    dated = [each for each in candidates if each.has_date]
    if chosen:
        dated = [each for each in dated if each.column == table.find(chosen)]
        if not dated:
            raise InputError(f"{table.name}: column '{chosen}' holds no dates. Set `time_column` to one that does.")
    clocks = [each for each in candidates if not each.has_date]
    parts = _date_parts(table) or (None if dated else _unnamed_parts(table))
    if parts and parts.count is not None:
        return parts
    if parts and not chosen and not any(each.has_clock for each in dated):
        found = _with_time_of_day(table, parts, clocks)
    elif dated:
        best = min(dated, key=lambda each: _rank(table, each, dated))
        found = TimeColumns(date=best.column)
        found = found if best.has_clock else _with_time_of_day(table, found, clocks)
        found = _with_end(table, found, best, candidates)
    else:
        raise InputError(
            f"{table.name}: no column holds dates. Its columns: {', '.join(table.names[:20])}. "
            "Add one with times like 2024-06-01 17:00."
        )
    return _with_refinements(table, found)


def _candidates(table: TextTable) -> list[_Candidate]:
    columns = range(len(table.names))
    found = [_written(table, column) for column in columns if table.kind(column) == "time"]
    has_dates = any(each.has_date and not says(table.names[each.column], words.BOOKKEEPING) for each in found)
    for column in columns:
        is_named = says(table.names[column], words.EPOCH if has_dates else words.TIME | words.DAY)
        if table.kind(column) != "number" or (has_dates and not is_named) or unit_in(table.names[column]):
            continue
        sample = table.sample(column)
        distinct = len(set(sample.tolist()))
        if is_compact_date(sample) and (is_named or distinct > 1):
            found.append(_written(table, column))
        elif (serials := from_serials(sample, spreadsheet=is_named and not has_dates)) and (is_named or distinct > 1):
            found.append(_Candidate(column, True, bool(np.nanmax(serials.second) > 0), serials.is_utc, distinct))
    return found


def is_compact_date(sample: Cells) -> bool:
    """Whether plain digits are dates like 20240601 or 202406011700."""
    digits = sample[np.strings.isdigit(sample)]
    stamps = parse_stamps(digits)[0]
    return bool(len(digits)) and bool((np.isfinite(stamps.days("day_first")) & ~np.isinf(stamps.second)).mean() > 0.9)


def _written(table: TextTable, column: int) -> _Candidate:
    sample = table.sample(column)
    stamps, ends = parse_stamps(sample)
    has_offset, stated = bool(np.isfinite(stamps.offset_s).any()), zone_in(table.label(column))
    # Spreadsheets write a plain date as its midnight.
    has_clock = bool((stamps.second > 0).any()) or (ends is not None and bool((ends.second > 0).any()))
    has_offset = has_offset or (stated is not None and stated.name == "UTC")
    return _Candidate(column, bool(stamps.day.any()), has_clock, has_offset, len(set(sample.tolist())))


def _rank(table: TextTable, candidate: _Candidate, rivals: list[_Candidate]) -> tuple[object, ...]:
    """Return a sort key. Lowest is best: a start that changes from row to row, and needs no zone."""
    name = table.names[candidate.column]
    return (
        says(name, words.BOOKKEEPING) and not says(name, words.START),
        candidate.distinct < max(rival.distinct for rival in rivals) / 2,
        not candidate.has_clock,
        is_end(name),
        not candidate.has_offset,
        not says(name, words.START),
        sorted(table.sample(candidate.column).tolist()[:1]) if candidate.has_offset else [],
    )


def is_end(name: str) -> bool:
    return says(name, words.END) and not says(name, words.START)


def _whole(table: TextTable, column: int) -> list[int]:
    """A sample of a column of small whole numbers; nothing if it holds anything else."""
    texts = [text for cell in table.sample(column) if re.search(r"\d", text := text_of(cell))]
    matches = [match for text in texts if (match := COUNT.fullmatch(text))]
    return [int(match[1]) for match in matches] if len(matches) > 0.9 * len(texts) else []


def _named(table: TextTable, vocabulary: frozenset[str], highest: int, taken: list[int]) -> int | None:
    """The column of whole numbers whose name says most briefly what is looked for."""
    named = [column for column, name in enumerate(table.names) if says(name, vocabulary) and not unit_in(name)]
    fitting = [at for at in named if at not in taken and 0 <= max(_whole(table, at), default=-1) <= highest]
    return min(fitting, key=lambda column: len(words.words_of(table.names[column])), default=None)


def _date_parts(table: TextTable) -> TimeColumns | None:
    month = _named(table, words.MONTH, 12, [])
    for column, name in enumerate(table.names):
        if month is None and says(name, words.MONTH) and all(month_named(text_of(c)) for c in table.sample(column)):
            month = column
    day = None if month is None else _named(table, words.DAY, 31, [month])
    year = None if day is None else _named(table, words.YEAR, 2200, [])
    if day is None or (
        year is None
        and any(table.kind(column) == "time" and _written(table, column).has_date for column in range(len(table.names)))
    ):
        return None
    return TimeColumns(year=year, month=month, day=day)


def _unnamed_parts(table: TextTable) -> TimeColumns | None:
    """Year, month, day and hour in the first four columns of a table without a header."""
    if table.names[:1] != ("column 1",) or len(table.names) < 5:
        return None
    limits = ((1971, 2200), (1, 12), (1, 31), (0, 300))
    for column, (lowest, highest) in enumerate(limits):
        if not (numbers := _whole(table, column)) or min(numbers) < lowest or max(numbers) > highest:
            return None
    return TimeColumns(year=0, month=1, day=2, count=3)


def _with_time_of_day(table: TextTable, found: TimeColumns, clocks: list[_Candidate]) -> TimeColumns:
    clocks = [each for each in clocks if not says(table.names[each.column], words.LENGTH | words.BOOKKEEPING)]
    if clocks:
        return replace(found, clock=min(clocks, key=lambda each: _rank(table, each, clocks)).column)
    hour = _named(table, words.HOUR, 25, found.all)
    if hour is not None:
        within = _named(table, words.MINUTE, 60, [*found.all, hour])
        within = _named(table, words.PERIOD, 12, [*found.all, hour]) if within is None else within
        return replace(found, count=hour, within=within)
    for column, name in enumerate(table.names):
        if column not in found.all and says(name, words.TIME) and not unit_in(name):
            fits = [_FRACTION_OR_DOTTED.fullmatch(text_of(cell)) for cell in table.sample(column)]
            if fits and all(fits) and any(fit and len(fit[0]) > 1 for fit in fits):
                return replace(found, clock=column)
    count = _named(table, words.PERIOD | words.HOUR | words.TIME, 2400, found.all)
    return replace(found, count=_counting(table, found) if count is None else count)


def _counting(table: TextTable, found: TimeColumns) -> int | None:
    """A column of any name that counts through the first day, while the date stands still."""
    first_day = table.take(np.arange(min(len(table), 23)))
    if len(first_day) == 23 and all(len(set(first_day.cells(column).tolist())) == 1 for column in found.main):
        for column in range(len(table.names)):
            if _whole(first_day, column) in (list(range(23)), list(range(1, 24))) and _restarts(table, column):
                return column
    return None


def _restarts(table: TextTable, column: int) -> bool:
    """Return whether a count starts again, as the number of the row does not."""
    return 0 < max(_whole(table, column), default=0) <= min(100, len(table) - 2) and not unit_in(table.names[column])


def _with_end(table: TextTable, found: TimeColumns, start: _Candidate, candidates: list[_Candidate]) -> TimeColumns:
    if any(is_end(table.names[column]) for column in found.main) or found.count is not None:
        return found
    ends = [each for each in candidates if each.column not in found.all and is_end(table.names[each.column])]
    dates = [each.column for each in ends if each.has_date and each.has_offset == start.has_offset]
    dates = [column for column in dates if _is_like(candidates, column, start)]
    clocks = [each.column for each in ends if not each.has_date and (found.clock is not None or not dates)]
    if found.clock is not None and not clocks:
        return found
    return replace(found, end_date=next(iter(dates), None), end_clock=next(iter(clocks), None))


def _is_like(candidates: list[_Candidate], column: int, start: _Candidate) -> bool:
    """An interval's end changes as often as its start, unlike the end of the report."""
    return any(each.column == column and each.distinct >= start.distinct / 2 for each in candidates)


def _with_refinements(table: TextTable, found: TimeColumns) -> TimeColumns:
    for column, name in enumerate(table.names):
        if column in found.all:
            continue
        if says(name, words.ZONE) and all(offset_named(text_of(cell)) is not None for cell in table.sample(column)):
            found = replace(found, offset=column)
        elif says(name, words.REPEATED_HOUR) and says(name, frozenset({"flag", "dstflag", "hour"})):
            found = replace(found, repeated=column)
        elif says(name, words.LENGTH) and any(cell.upper().startswith(b"PT") for cell in table.sample(column)):
            found = replace(found, length=column)
    return found
