"""The daily window inside which a job must be done."""

from typing import NamedTuple

from pydantic import Field

from gridkeel.model.component import Asset
from gridkeel.model.settings import ClockTime
from gridkeel.model.when import DAYS, Days
from gridkeel.timeseries.timeline import DAY_S, Timeline, weekday_of


class Window(NamedTuple):
    day: int  # on which it opens
    first: int  # its first whole step
    close_s: float


class Windowed(Asset):
    """An asset with a job to do once in each window."""

    start_after: ClockTime = Field("00:00", validate_default=True, description="When each window opens.")
    finish_by: ClockTime = Field(
        "24:00", validate_default=True, description="When it closes: on the next day, unless later than `start_after`."
    )
    days: Days = Field("all", validate_default=True, description=f"The days on which a window opens: {DAYS}")

    @property
    def window_s(self) -> int:
        return (self.finish_by - self.start_after) % DAY_S or DAY_S

    def windows(self, timeline: Timeline, start: int, stop: int) -> list[Window]:
        """Those that are open at some time from one step up to another."""
        found = []
        for day in range(timeline.period_of(start, "day") - 1, timeline.period_of(stop - 1, "day") + 1):
            first = timeline.step_from(timeline.seconds_on(day, self.start_after))
            close_s = timeline.seconds_on(day, self.start_after + self.window_s)
            if weekday_of(day) in self.days and first < stop and close_s > timeline.seconds(max(start, first)):
                found.append(Window(day, first, close_s))
        return found

    def window_at(self, timeline: Timeline, step: int) -> Window | None:
        return next(iter(self.windows(timeline, step, step + 1)), None)
