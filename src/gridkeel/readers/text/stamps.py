"""Dates, clock times and ranges of them, from the text of a column."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from gridkeel.readers.text.cells import Cells, Shape, shapes
from gridkeel.readers.text.zones import ABBREVIATION_HOURS
from gridkeel.timeseries.timeline import DAY_S, Floats

DateOrder = Literal["day_first", "month_first", "year_first"]

FIRST_YEAR, LAST_YEAR = 1971, 2200
_MONTH_STARTS = np.arange("1971-01", "2201-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.float64)
_MONTH_NAMES = (
    ("jan", "ene", "gen"),
    ("feb", "fev"),
    ("mar", "mrz", "mrt", "maa", "maer"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mei", "maj", "mag"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aou", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott", "out"),
    ("nov",),
    ("dec", "dez", "dic", "des"),
)
_WORD = r"[^\W\d_]"
_WEEKDAY = rf"(?:(?:(?!sum|tot|m[ai][xn]|avg){_WORD}{{2,3}}|{_WORD}{{2,8}}(?:day|[td]ag|d[iì]|woch|anche))\.?,? )??"
_DATES = (
    r"(?P<year>0000)(?:[-/.年] ?)(?P<month>00?)(?:[-/.月] ?)(?P<day>00?)[.日]?",
    r"(?P<day>00?)(?P<unordered>[-/.]) ?(?P<month>00?)[-/.] ?(?P<year>0000|00)\.?",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-/. ]*(?P<name>{_WORD}{{3,10}})[-/., ]*(?P<year>0000|00)",
    rf"(?P<name>{_WORD}{{3,10}})[-/. ]+(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/. ](?P<name>{_WORD}{{3,10}})[-/. ](?P<day>00?)",
)
_CLOCK = (
    r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?|h)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h|dst|[ab](?<=00 .))?"
)
_COMPACT = (
    r"(?P<year>0000)(?P<month>00)(?P<day>00)"
    r"(?:[t:_ -]?(?P<hour>00)(?::?(?P<minute>00)(?::?(?P<second>00))?)?)?"
)
_ZONE = (
    rf"(?: ?\(?(?P<zone>{'|'.join(ABBREVIATION_HOURS)})?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hours>00?)(?::?(?P<zone_minutes>00))?)?\)?)"
    r"(?: ?\[[\w/+-]+\]|(?(sign) (?:\([a-z ]+\)|[a-z]{3,5})))?"  # the zone's name may follow its offset
)
_RANGE_MARK = re.compile(r" ?(?:-|/|~|\.\.) ?| (?:to|bis|à|till?|tot) ")

Match = re.Match[str]


@dataclass(frozen=True)
class Stamps:
    """What each cell says. Where a date is like 01/02/2024, `day` and `month` are just its first and second number."""

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray  # 0 without a date
    unordered: np.ndarray  # 0, or the character between day and month where their order is open
    second: Floats  # of the day; NaN without a clock time
    offset_s: Floats  # NaN without one

    @classmethod
    def blank(cls, rows: int) -> Stamps:
        year, month, day, unordered = np.zeros((4, rows), dtype=np.int16)
        return cls(year, month, day, unordered, np.full(rows, np.nan), np.full(rows, np.nan))

    def days(self, order: DateOrder) -> Floats:
        """Days from 1970; NaN where there is no such date."""
        year, month, day = self.year, self.month, self.day
        if order == "month_first":
            month, day = np.where(self.unordered, day, month), np.where(self.unordered, month, day)
        elif order == "year_first":
            year, day = np.where(self.unordered, day, year), np.where(self.unordered, year, day)
        return days_from(np.where(year < 100, year + np.where(year < 71, 2000, 1900), year), month, day)


def days_from(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> Floats:
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    index = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0).astype(np.intp)
    days = _MONTH_STARTS[index] + (day - 1)
    return np.where(valid & (days < _MONTH_STARTS[index + 1]), days, np.nan)


def month_named(name: str) -> int:
    """Return a month's number, from 1; 0 if it is no month."""
    plain = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    return next((number for number, names in enumerate(_MONTH_NAMES, 1) if plain.startswith(names)), 0)


@cache
def _pattern(index: int) -> re.Pattern[str]:
    """Return a pattern, compiled when first needed: most files need only the first."""
    dated = [rf"{_WEEKDAY}{date}(?:(?:t|[,_:]? *| - | at | kl\.? ){_CLOCK})?" for date in _DATES]
    return re.compile([*dated, _COMPACT, _CLOCK][index] + _ZONE)


def _match_point(shape: str, start: int, stop: int) -> Match | None:
    for index in range(len(_DATES) + 2):
        match = _pattern(index).fullmatch(shape, start, stop)
        if match and (not (name := match.groupdict().get("name")) or month_named(name)):
            return match
    return None


@lru_cache(maxsize=4096)
def match_time(shape: str) -> tuple[tuple[Match, ...], ...]:
    """The ways to read a shape, each a point or the two ends of a range. `…00:00-01:00` may be either."""
    if "0" not in shape or len(shape) > 90:
        return ()
    start, stop = (2, len(shape) - 1) if shape.startswith('="') else (int(shape.startswith("'")), len(shape))
    ways: list[tuple[Match, ...]] = []
    point = _match_point(shape, start, stop)
    if point and ("day" in point.re.groupindex or point["half"] or (point["minute"] and not point["sign"])):
        ways.append((point,))
        if not point["sign"] or point["second"] or not point["hour"]:
            return tuple(ways)
    for mark in _RANGE_MARK.finditer(shape):
        first, second = _match_point(shape, start, mark.start()), _match_point(shape, mark.end(), stop)
        if first and second and bool(first["hour"]) == bool(second["hour"]):
            return (*ways, (first, second))
    return ((point,),) if point and point["minute"] else tuple(ways)


def parse_stamps(cells: Cells) -> tuple[Stamps, Stamps | None]:
    """Each cell's time and, if any cell holds a range, each cell's end."""
    starts, ends = Stamps.blank(len(cells)), None
    for shape in shapes(cells):
        if not (ways := match_time(shape.text)):
            continue
        way = ways[-1] if len(ways) > 1 and _is_range(shape, *ways[-1]) else ways[0]
        _fill(starts, shape, way[0])
        if len(way) == 2:
            ends = ends or Stamps.blank(len(cells))
            _fill(ends, shape, way[1])
    return starts, ends


def _is_range(shape: Shape, first: Match, second: Match) -> bool:
    """Return whether it is a range: its end moves with its start, whereas an offset stays the same."""
    if " -" in shape.text and "- " in shape.text:
        return True
    starts_s, ends_s = _second_of_day(shape, first), _second_of_day(shape, second)
    lengths, ends = len(np.unique((ends_s - starts_s) % DAY_S)), len(np.unique(ends_s))
    return ends > 2 or lengths < ends


def _fill(stamps: Stamps, shape: Shape, match: Match) -> None:
    rows = slice(None) if len(shape.rows) == len(stamps.day) else shape.rows
    parts = match.groupdict()
    if "day" in parts:
        stamps.year[rows], stamps.day[rows] = shape.integer(match.span("year")), shape.integer(match.span("day"))
        stamps.month[rows] = month_named(parts["name"]) if "name" in parts else shape.integer(match.span("month"))
        stamps.unordered[rows] = ord(parts.get("unordered", "\0"))
    if parts["hour"]:
        stamps.second[rows] = _second_of_day(shape, match)
    if parts["sign"]:
        minutes = shape.integer(match.span("zone_hours")) * 60 + shape.integer(match.span("zone_minutes"))
        stamps.offset_s[rows] = minutes * (-60 if parts["sign"] == "-" else 60)
        stamps.second[shape.rows[minutes > 14 * 60]] = np.inf
    elif parts["zone"]:
        stamps.offset_s[rows] = ABBREVIATION_HOURS[parts["zone"]] * 3600


def _second_of_day(shape: Shape, match: Match) -> Floats:
    """Return the seconds from midnight, up to 24:00; infinite for a time that no clock shows."""
    hour, minute, second = (shape.integer(match.span(part)) for part in ("hour", "minute", "second"))
    parts = match.groupdict()
    if parts.get("half"):
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (parts["half"] == "p"))
    total = (hour * 3600 + minute * 60 + second).astype(np.float64)
    if parts.get("fraction"):
        total += np.round(shape.integer(match.span("fraction")) / 10 ** len(parts["fraction"]), 3)
    total[(minute > 59) | (second > 60) | (total > DAY_S)] = np.inf
    return total
