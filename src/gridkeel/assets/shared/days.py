"""Days of the week, and the daily window inside which a job must be done."""

from __future__ import annotations

from datetime import datetime, timedelta
from functools import lru_cache
from typing import Annotated, NamedTuple

from pydantic import Field, PlainValidator, WithJsonSchema

from gridkeel.errors import suggest
from gridkeel.parts.part import Asset
from gridkeel.parts.settings import ClockTime
from gridkeel.series.timeline import DAY_S, Timeline

_NAMES = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_GROUPS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)}
_WEEKDAYS = {name: range(number, number + 1) for number, name in enumerate(_NAMES)} | _GROUPS


def _weekdays(written: object) -> frozenset[int]:
    names = [str(name).lower() for name in (written if isinstance(written, list) else [written])]
    for name in names or [""]:
        if name not in _WEEKDAYS:
            raise ValueError(f"'{name[:40]}' names no day. {suggest(name, _WEEKDAYS)}")
    return frozenset(number for name in names for number in _WEEKDAYS[name])


_NAME = {"enum": list(_WEEKDAYS)}
Days = Annotated[
    frozenset[int], PlainValidator(_weekdays), WithJsonSchema({"anyOf": [_NAME, {"type": "array", "items": _NAME}]})
]
DAYS = "`all`, `weekdays`, `weekends`, or a list such as `[mon, thu]`."


def is_among(day: int, days: frozenset[int]) -> bool:
    """For a local day, counted from 1970."""
    return (day + 3) % 7 in days


@lru_cache(maxsize=4096)
def epoch_s(timeline: Timeline, day: int, second: float) -> float:
    """A time on the site's clock, counted from the midnight that starts a local day."""
    return (datetime(1970, 1, 1, tzinfo=timeline.zone) + timedelta(days=day, seconds=second)).timestamp()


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
            first = timeline.step_from(epoch_s(timeline, day, self.start_after))
            close_s = epoch_s(timeline, day, self.start_after + self.window_s)
            if is_among(day, self.days) and first < stop and close_s > timeline.seconds(max(start, first)):
                found.append(Window(day, first, close_s))
        return found

    def window_at(self, timeline: Timeline, step: int) -> Window | None:
        return next(iter(self.windows(timeline, step, step + 1)), None)
