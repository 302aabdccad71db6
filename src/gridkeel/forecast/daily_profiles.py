"""The daily profile, laid over any span of steps."""

import numpy as np

from gridkeel.forecast.profiles import PAST_DAYS, SUNDAY, DailyProfile, daily_profile
from gridkeel.model.series_forms import Shape
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import DAY_S, Floats, Ints, Span, Timeline, weekday_of


class DailyProfiles:
    """The usual value and scale at any step, each from the days before that step's own."""

    def __init__(self, key: str, shape: Shape, timeline: Timeline) -> None:
        self._key, self._shape, self._timeline = key, shape, timeline
        # People follow the wall clock, and the weather does not.
        self._follows_clock = shape in ("load", "price")
        self._offset_s = timeline.fixed_offset_s
        self._days: dict[tuple[int, int], DailyProfile | None] = {}

    def clock(self, span: Span) -> tuple[Ints, Ints]:
        """Each step's day, and its place in that day."""
        timeline = self._timeline
        if self._follows_clock:
            return span.period("day"), span.second_of_day // timeline.step_s
        days, seconds = np.divmod(
            np.arange(span.start, span.stop) * timeline.step_s + timeline.origin_s + self._offset_s, DAY_S
        )
        return days, seconds // timeline.step_s

    def day_of(self, step: int) -> int:
        if self._follows_clock:
            return self._timeline.period_of(step, "day")
        return (self._timeline.seconds(step) + self._offset_s) // DAY_S

    def day_start(self, day: int) -> int:
        return (
            self._timeline.step_on(day)
            if self._follows_clock
            else self._timeline.step_from(day * DAY_S - self._offset_s)
        )

    def over(self, known: AsOfView, span: Span, today: int) -> tuple[Floats, Floats]:
        """Return mean and scale over a span, from the days before `today`. NaN where there was no past."""
        days, places = self.clock(span)
        first, last = int(days[0]), int(days[-1])
        # A past day is judged once, and a coming one by its kind alone.
        weekdays = self.weekdays(first, last + 1)
        wanted = [(min(day, today), int(weekdays[day - first])) for day in range(first, last + 1)]
        missing = [each for each in dict.fromkeys(wanted) if each not in self._days]
        if missing:
            oldest = missing[0][0] - PAST_DAYS
            table, kinds = self.table(known, oldest, today), self.weekdays(oldest, today)
            for day, weekday in missing:
                past = slice(day - oldest - PAST_DAYS, day - oldest)
                self._days[day, weekday] = daily_profile(table[past], kinds[past], weekday, self._shape)
        self._days = {each: self._days[each] for each in wanted}
        nothing = np.full((2, self._timeline.steps_per_day), np.nan)
        usual = np.array([self._days[each] or nothing for each in wanted])
        return usual[days - first, 0, places], usual[days - first, 1, places]

    def table(self, known: AsOfView, first: int, stop: int) -> Floats:
        """Return the values of some days, as days × steps."""
        span = self._timeline.span(self.day_start(first), self.day_start(stop))
        days, places = self.clock(span)
        table = np.full((stop - first, self._timeline.steps_per_day), np.nan)
        table[np.clip(days - first, 0, len(table) - 1), places] = known.values(self._key, span)
        return table

    def weekdays(self, first: int, stop: int) -> Ints:
        if self._shape not in ("load", "price"):
            return np.zeros(stop - first, np.int64)
        days = np.arange(first, stop)
        return np.where(self._timeline.is_holiday(days), SUNDAY, weekday_of(days))
