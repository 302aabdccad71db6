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


def part_of(bid: Traded, shares: Floats) -> Traded:
    return Traded(bid.start, tuple(((np.array(bid.kw) * shares).round(6) + 0.0).tolist()))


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


@lru_cache(maxsize=4096)
def _first_bid_step(timeline: Timeline, day: int, gate_s: int, lead_s: float) -> int:
    last = gate_step(timeline, day, gate_s)
    return min(timeline.step_holding(timeline.seconds_on(day - 1, gate_s) - lead_s), last) if lead_s else last


def due_day(timeline: Timeline, step: int, gate_s: int, lead_s: float) -> Span | None:
    """Return the day to bid for in a step: from `lead_s` before its gate, until the gate has closed."""
    tomorrow = timeline.period_of(step, "day") + 1
    day = tomorrow + (step > gate_step(timeline, tomorrow, gate_s))
    return delivery(timeline, day) if step >= _first_bid_step(timeline, day, gate_s, lead_s) else None


def has_closed(timeline: Timeline, step: int, gate_s: int, bid: Traded) -> bool:
    """Return whether a bid's gate has closed when a step ends."""
    return step >= gate_step(timeline, timeline.period_of(bid.start, "day"), gate_s)


def has_just_closed(timeline: Timeline, step: int, gate_s: int) -> bool:
    """Return whether a gate closed in the step before."""
    return step - 1 == gate_step(timeline, timeline.period_of(step - 1, "day") + 1, gate_s)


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
