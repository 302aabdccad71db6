"""What the charges of a tariff share: the lines of a bill, and metering intervals."""

from collections.abc import Iterable
from datetime import timedelta
from functools import lru_cache
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from gridkeel.lp import Expr, Operand, as_expr
from gridkeel.model.settings import Conflict, Duration
from gridkeel.timeseries.durations import format_duration
from gridkeel.timeseries.timeline import Ints, Period, Span, Timeline

BASELINE = "reserve_baseline"  # the purchase or the sale that a call on a reserve replaced
Steps = TypeVar("Steps", int, Ints)


class Line(NamedTuple):
    """What one step adds to one line of the bill, before tax."""

    cost: str  # its name in plans and backtests
    label: str
    amount: float
    quantity: float = 0.0
    unit: str = ""
    is_taxed: bool = True


def costs_of(lines: Iterable[Line], with_tax: float) -> dict[str, float]:
    """Return the lines summed by cost. `with_tax` is 1 + the tax's share."""
    costs: dict[str, float] = {}
    for line in lines:
        costs[line.cost] = costs.get(line.cost, 0.0) + line.amount * (with_tax if line.is_taxed else 1.0)
    return costs


def _divides_an_hour(interval: timedelta) -> timedelta:
    if interval < timedelta(minutes=1) or timedelta(hours=1) % interval or interval.microseconds:
        raise ValueError("must divide an hour, like 15min, 30min or 1h.")
    return interval


Interval = Annotated[Duration, AfterValidator(_divides_an_hour)]
Label = Annotated[str, Field(min_length=1, max_length=100)]


def check_interval(key: str, interval: timedelta | None, timeline: Timeline) -> list[str]:
    """Notes on a metering interval. Raises Conflict where it would cut a step in two."""
    if interval is None or interval.seconds % timeline.step_s == 0:
        return []
    metered, step = format_duration(interval.seconds), format_duration(timeline.step_s)
    if interval.seconds > timeline.step_s:
        raise Conflict(key, f"is not a whole number of the site's steps of {step}. Set `step: {metered}`.")
    return [f"The tariff meters every {metered} and the site's step is {step}: the real bill can be higher."]


def interval_steps(interval: timedelta | None, timeline: Timeline) -> int:
    return max(interval.seconds // timeline.step_s, 1) if interval else 1


def interval_of(step: Steps, length: int, timeline: Timeline) -> Steps:
    """The number of the interval of `length` steps that holds a step. Intervals line up with the site's clock."""
    return (step - _first_interval_step(length, timeline)) // length


@lru_cache(maxsize=64)
def _first_interval_step(length: int, timeline: Timeline) -> int:
    return timeline.step_holding(Timeline(timeline.zone_name, timeline.step_s * length).origin_s)


def firsts_of(numbers: Ints) -> Ints:
    """Return where each run of equal numbers starts."""
    return np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))


def sum_by_interval(values: Operand, intervals: Ints) -> Expr:
    """Sum from scenarios × steps to scenarios × intervals."""
    _, firsts, counts = np.unique(intervals, return_index=True, return_counts=True)
    places = np.arange(counts.max())
    return (
        as_expr(values)[:, np.minimum(firsts[:, None] + places, len(intervals) - 1)] * (places < counts[:, None])
    ).sum(-1)


@lru_cache(maxsize=1024)
def period_steps(timeline: Timeline, period: int, per: Period) -> range:
    return range(timeline.period_start(period, per), timeline.period_start(period + 1, per))


def cut_periods(span: Span, per: Period) -> list[int]:
    """The billing periods that a span covers only in part."""
    ends = {period: period_steps(span.timeline, period, per) for period in span.period(per)[[0, -1]].tolist()}
    return [period for period, steps in ends.items() if steps.start < span.start or steps.stop > span.stop]
