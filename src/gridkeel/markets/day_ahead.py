"""What day-ahead trading has in common: gates, blocks of delivery, and quantities that were traded for a day."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from gridkeel.model.settings import ClockTime, Conflict, Duration
from gridkeel.timeseries.durations import format_duration
from gridkeel.timeseries.timeline import DAY_S, Bools, Floats, Ints, Span, Timeline


def _before_midnight(second: int) -> int:
    if second >= DAY_S:
        raise ValueError('must be on the day before delivery. Write "23:59" at the latest.')
    return second


def _divides_a_day(length: timedelta) -> timedelta:
    if length < timedelta(minutes=1) or DAY_S % length.total_seconds():
        raise ValueError("must divide a day into whole blocks. Write a length like 15min, 1h or 4h.")
    return length


Gate = Annotated[ClockTime, AfterValidator(_before_midnight)]
BlockLength = Annotated[Duration, AfterValidator(_divides_a_day)]


@dataclass(frozen=True)
class Traded:
    """A power for each step from `start`."""

    start: int
    kw: tuple[float, ...]

    @property
    def stop(self) -> int:
        return self.start + len(self.kw)


def laid_over(days: Iterable[Traded], start: int, stop: int) -> Floats:
    """Return the traded power by step; NaN where nothing was traded."""
    values = np.full(stop - start, np.nan)
    for day in days:
        first, last = max(start, day.start), min(stop, day.stop)
        if first < last:
            values[first - start : last - start] = day.kw[first - day.start : last - day.start]
    return values


@lru_cache(maxsize=4096)
def gate_step(timeline: Timeline, day: int, gate_s: int) -> int:
    """The last step that starts in time to bid for a day."""
    return timeline.step_on(day - 1, gate_s + 1) - 1


def delivery(timeline: Timeline, day: int) -> Span:
    return timeline.span(timeline.step_on(day), timeline.step_on(day + 1))


def is_open(span: Span, gate_s: int) -> Bools:
    """The steps that can still be bid for when the span starts."""
    days = span.period("day")
    tomorrow = int(days[0]) + 1
    return days >= tomorrow + (span.start > gate_step(span.timeline, tomorrow, gate_s))


def check_fits(key: str, length: timedelta, timeline: Timeline) -> None:
    """A block that is shorter than a step is traded a step at a time; a longer one must hold whole steps."""
    if length.total_seconds() > timeline.step_s and length.total_seconds() % timeline.step_s:
        step = format_duration(timeline.step_s)
        raise Conflict(key, f"is not a whole number of steps of {step}. Change it, or the site's `step`.")


def block_starts(span: Span, length: timedelta) -> Bools:
    """Return which steps start a block, by the wall clock: a day on which it changes has other blocks."""
    if length.total_seconds() <= 3600:
        return span.second_of_day % length.total_seconds() < span.timeline.step_s
    wider = span.timeline.span(span.start - 1, span.stop)
    return np.diff(wider.period("day") * DAY_S + wider.second_of_day // length.total_seconds()) != 0


def block_numbers(span: Span, length: timedelta) -> Ints:
    """Each step's block, counted from 0."""
    starts = block_starts(span, length)
    return np.cumsum(starts) - starts[0]


def block_means(values: Floats, blocks: Ints) -> Floats:
    """Each value on the last axis replaced by the mean of its block."""
    if blocks[-1] == len(blocks) - 1:
        return values
    counts = np.bincount(blocks)
    return (np.add.reduceat(values, np.cumsum(counts) - counts, axis=-1) / counts)[..., blocks]
