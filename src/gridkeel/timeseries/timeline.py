"""The UTC time grid, and the site's wall clock on it.

A step is a whole number counted from 1970, so every part of the program means the same interval by it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal, TypeAlias, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from gridkeel.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pd.DataFrame"  # pandas is slow to import, so it is loaded only where a table is made
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Period = Literal["day", "month", "year"]
Days = TypeVar("Days", int, Ints)

DAY_S = 86_400
HOURS_A_YEAR = 8766
_NEW_YEAR_S = 1_704_067_200  # of 2024
_CHUNK_STEPS = 4096
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Timeline:
    """Steps of equal length, lined up with the midnights of a zone."""

    zone_name: str
    step_s: int
    country: str | None = None

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.zone_name)

    @cached_property
    def origin_s(self) -> int:
        """Where step 0 starts: not 0 for hourly steps in India, say."""
        return -self.fixed_offset_s % self.step_s

    @cached_property
    def fixed_offset_s(self) -> int:
        """The zone's offset at New Year, for what must not move with summer time."""
        return self.offset_s(_NEW_YEAR_S)

    @cached_property
    def hours(self) -> float:
        """The length of a step."""
        return self.step_s / 3600

    @cached_property
    def steps_per_day(self) -> int:
        return DAY_S // self.step_s

    def offset_s(self, epoch_s: int) -> int:
        offset = datetime.fromtimestamp(epoch_s, self.zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    def seconds(self, step: int) -> int:
        """When a step starts, in seconds from 1970."""
        return step * self.step_s + self.origin_s

    def time(self, step: int) -> datetime:
        return datetime.fromtimestamp(self.seconds(step), self.zone)

    def iso(self, step: int) -> str:
        return self.time(step).isoformat()

    def instant(self, when: str | date, flag: str = "") -> datetime:
        """A user's time. Without an offset it is on the site's clock; of a repeated hour it is the first."""
        given = f"{flag} {str(when)[:60]}:" if flag else f"'{str(when)[:60]}'"
        try:
            moment = when if isinstance(when, datetime) else datetime.fromisoformat(str(when).strip())
        except ValueError:
            raise InputError(f"{given} is not a time. Write it like 2024-06-01T17:00.") from None
        if not 1971 <= moment.year <= 2200:
            raise InputError(f"{given} is out of range. Give a time between the years 1971 and 2200.")
        if moment.tzinfo is not None:
            return moment.astimezone(self.zone)
        local = moment.replace(tzinfo=self.zone)
        if local.astimezone(UTC).astimezone(self.zone).replace(tzinfo=None) == moment:
            return local
        if moment.hour == moment.minute == 0:  # some zones skip midnight: the day still starts
            return local.astimezone(UTC).astimezone(self.zone)
        raise InputError(
            f"{given} does not exist in {self.zone_name}: the clocks skip it. Give a time after the change."
        )

    def step_at(self, when: str | date, flag: str = "") -> int:
        """The step that holds a time."""
        return self.step_holding(self.instant(when, flag).timestamp())

    def step_holding(self, epoch_s: float) -> int:
        return int((epoch_s - self.origin_s) // self.step_s)

    def step_from(self, epoch_s: float) -> int:
        """The first step that starts at or after a time."""
        return -int((self.origin_s - epoch_s) // self.step_s)

    def step_on(self, day: int, second_of_day: int = 0) -> int:
        """The first step at or after a wall-clock time on a local day (days from 1970)."""
        return self.step_from(self.seconds_on(day, second_of_day))

    def seconds_on(self, day: int, second_of_day: float) -> float:
        """A wall-clock time, counted from the midnight that starts a local day, in seconds from 1970."""
        return (datetime(1970, 1, 1, tzinfo=self.zone) + timedelta(days=day, seconds=second_of_day)).timestamp()

    def steps_in(self, length: timedelta) -> int:
        """How many steps cover a duration."""
        return math.ceil(length.total_seconds() / self.step_s - 1e-9)

    def span(self, start: int, stop: int) -> Span:
        return Span(self, start, stop)

    def is_holiday(self, days: Ints) -> Bools:
        """Which of some local days, in rising order, are public holidays. None are, where the site names no country."""
        if self.country is None or not len(days):
            return np.zeros(len(days), dtype=np.bool_)
        first, last = (_EPOCH + timedelta(days=int(day)) for day in (days[0], days[-1]))
        return np.isin(days, _holidays(self.country, first.year, last.year))

    def period_of(self, step: int, per: Period) -> int:
        """The number of the local day, month or year that holds a step."""
        return int(_clock(self, step // _CHUNK_STEPS)[per][step % _CHUNK_STEPS])

    def period_start(self, period: int, per: Period) -> int:
        """The first step of a numbered local day, month or year."""
        unit = {"day": "D", "month": "M", "year": "Y"}[per]
        return self.step_on(int(np.array(period, f"datetime64[{unit}]").astype("datetime64[D]").astype(np.int64)))


@dataclass(frozen=True)
class Span:
    """The steps from `start` up to `stop`, with the wall clock at the start of each."""

    timeline: Timeline
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def second_of_day(self) -> Ints:
        return self._column("second")

    @property
    def weekday(self) -> Ints:
        return weekday_of(self.period("day"))

    @property
    def month_of_year(self) -> Ints:
        """Each step's month, from 1."""
        return self.period("month") % 12 + 1

    @property
    def holiday(self) -> Bools:
        return self.timeline.is_holiday(self.period("day"))

    def period(self, per: Period) -> Ints:
        """The number of each step's local day, month or year, counted from 1970."""
        return self._column(per)

    def highest_by_time_of_day(self, values: Floats) -> Floats:
        """Return, for each step of a day, the highest of the span's values at that time; 0 where it has none."""
        highest = np.zeros(self.timeline.steps_per_day)
        np.maximum.at(highest, self.second_of_day // self.timeline.step_s, values)
        return highest

    def iso(self) -> list[str]:
        return [self.timeline.iso(step) for step in range(self.start, self.stop)]

    def index(self) -> pd.DatetimeIndex:
        import pandas as pd

        seconds = np.arange(self.start, self.stop) * self.timeline.step_s + self.timeline.origin_s
        return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(self.timeline.zone_name).rename("time")

    def frame(self, columns: Mapping[str, Floats]) -> pd.DataFrame:
        """Return a table with a row for each step."""
        import pandas as pd

        return pd.DataFrame(columns, index=self.index())

    def _column(self, name: str) -> Ints:
        first, last = self.start // _CHUNK_STEPS, max(self.start, self.stop - 1) // _CHUNK_STEPS
        chunks = [_clock(self.timeline, chunk)[name] for chunk in range(first, last + 1)]
        skipped = first * _CHUNK_STEPS
        return (chunks[0] if first == last else np.concatenate(chunks))[self.start - skipped : self.stop - skipped]


def weekday_of(day: Days) -> Days:
    """Return the weekday of a day that is counted from 1970. Monday is 0."""
    return (day + 3) % 7


def plain_time(iso: str) -> str:
    """Return a time as people read it: to the minute, and without its offset."""
    return iso[:16].replace("T", " ")


def plain_utc(epoch_s: float) -> str:
    return f"{datetime.fromtimestamp(epoch_s, UTC):%Y-%m-%d %H:%M}"


@lru_cache(maxsize=64)
def _clock(timeline: Timeline, chunk: int) -> dict[str, Ints]:
    """The wall clock for a block of steps. The zone is asked once a day, and step by step around a change."""
    utc_s = (np.arange(_CHUNK_STEPS) + chunk * _CHUNK_STEPS) * timeline.step_s + timeline.origin_s
    local_s = utc_s.copy()
    for first in range(0, _CHUNK_STEPS, timeline.steps_per_day):
        day = slice(first, first + timeline.steps_per_day)
        before, after = (timeline.offset_s(int(second)) for second in utc_s[day][[0, -1]])
        local_s[day] += before if before == after else [timeline.offset_s(int(second)) for second in utc_s[day]]
    months = local_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    clock = {"second": local_s % DAY_S, "day": local_s // DAY_S, "month": months, "year": months // 12}
    for column in clock.values():
        column.flags.writeable = False
    return clock


@lru_cache(maxsize=32)
def _holidays(country: str, first_year: int, last_year: int) -> list[int]:
    import holidays

    code, _, region = country.partition("-")
    days = holidays.country_holidays(code, subdiv=region or None, years=range(first_year, last_year + 1))
    return [(day - _EPOCH).days for day in days]
