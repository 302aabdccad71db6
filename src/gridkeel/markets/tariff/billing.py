"""What the charges of a tariff share: lines of a bill, metering intervals, and prices that change with the amount."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import lru_cache, partial
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from gridkeel.lp import Expr, Numbers, Operand, as_expr
from gridkeel.parts.meter import Kink
from gridkeel.parts.operation import ELECTRICITY, Moment
from gridkeel.parts.problem import Problem
from gridkeel.parts.settings import Conflict, Duration
from gridkeel.series.durations import format_duration
from gridkeel.series.timeline import Floats, Ints, Period, Timeline

Steps = TypeVar("Steps", int, Ints)
BELOW_EDGE = 1e-4  # how far a plan stays below an amount at which the price jumps
_MOST_KW = 1e7  # stands in where nothing bounds the exchange


class Line(NamedTuple):
    """What one step adds to one line of the bill, before tax."""

    cost: str  # its name in plans and backtests
    label: str
    amount: float
    quantity: float = 0.0
    unit: str = ""
    is_taxed: bool = True


def costs_of(lines: Iterable[Line], with_tax: float) -> dict[str, float]:
    """`with_tax` is 1 + the tax's share."""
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


def sum_by_interval(values: Operand, intervals: Ints) -> Expr:
    """From scenarios × steps to scenarios × intervals."""
    _, firsts, counts = np.unique(intervals, return_index=True, return_counts=True)
    places = np.arange(counts.max())
    return (
        as_expr(values)[:, np.minimum(firsts[:, None] + places, len(intervals) - 1)] * (places < counts[:, None])
    ).sum(-1)


@lru_cache(maxsize=1024)
def period_steps(timeline: Timeline, period: int, per: Period) -> range:
    return range(timeline.period_start(period, per), timeline.period_start(period + 1, per))


def most_exchange_kw(model: Problem) -> Floats:
    """For each step, a power that neither import nor export can pass."""
    total = sum(model.flows[ELECTRICITY].values(), as_expr(np.zeros((1, model.steps))))
    most_kw = np.abs(model.program.bounds(total) if total.terms else np.array([total.constant])).max(axis=(0, 1))
    most_kw = most_kw + sum(np.atleast_2d(relief.most_kw).max(axis=0) for relief in model.meter.reliefs)
    return np.minimum(most_kw + 1.0, _MOST_KW)


class Edge(NamedTuple):
    """From an amount on, the cost is higher by `jump`, and by `slope` for each further unit."""

    start: float
    jump: float = 0.0
    slope: float = 0.0


@dataclass(frozen=True)
class Curve:
    """A cost that is linear in an amount between edges: tiers, and bands."""

    edges: Sequence[Edge]

    def at(self, amount: float) -> float:
        return sum((jump + slope * (amount - start) for start, jump, slope in self.edges if amount > start - 1e-9), 0.0)

    def slope_at(self, amount: float) -> float:
        return sum((slope for start, _, slope in self.edges if amount >= start), 0.0)

    def planned(self, model: Problem, amount: Expr, most: float) -> Expr:
        """The cost of an amount within ± `most`, to be minimised. Only jumps and falling prices take integers."""
        cost, variable = as_expr(np.zeros(amount.shape)), partial(model.program.variable, amount.shape)
        for start, jump, slope in (edge for edge in self.edges if edge.start <= most):
            if jump and not start:
                cost += jump
            elif jump:
                reached = variable(upper=1, integer=True)
                model.require(amount <= reached * (most - start + BELOW_EDGE) + (start - BELOW_EDGE))
                cost += reached * jump
            if slope > 0:
                model.require((above := variable()) >= amount - start)
                cost += above * slope
            elif slope < 0:
                above, reached = variable(), variable(upper=1, integer=True)
                model.require(above <= reached * (most - start))
                model.require(above <= amount - start + (1 - reached) * (most + start))
                cost += above * slope
        return cost


def steer_by(model: Problem, above: Numbers, below: Numbers, baseline_kw: Numbers = 0.0) -> None:
    """Prices for each kWh that a plan minimises, though they are on no bill."""
    model.meter.kinks.append(Kink(baseline_kw, above, below))


Settle = Callable[[Any, float, Moment], tuple[Any, list[Line]]]


@dataclass
class _Settled(Kink):
    """A limit with no penalty, so it steers nothing. It costs what settling the planned exchange would."""

    costs: Callable[[Floats], Floats] = field(kw_only=True)

    def sides(self, exchange_kw: Floats, hours: float) -> tuple[Floats, Floats]:
        return self.costs(exchange_kw), np.zeros(exchange_kw.shape)


def report_as_settled(model: Problem, names: Iterable[str], settle: Settle, state: Any, with_tax: float) -> None:
    """Give a plan the true costs of a charge that it steers by simpler terms. They are worked out only when read."""
    known: dict[bytes, dict[str, Floats]] = {}
    paths, span = model.outlook.paths, model.span

    def read(scenario: int, key: str, step: int) -> float:
        return float(paths[key][scenario % len(paths[key]), step - span.start])

    def settled(exchange_kw: Floats) -> dict[str, Floats]:
        costs: dict[str, Floats] = defaultdict(lambda: np.zeros(exchange_kw.shape))
        for scenario, path_kw in enumerate(exchange_kw.tolist()):
            so_far, now = state, Moment(span.timeline, span.start, partial(read, scenario))
            for lead, grid_kw in enumerate(path_kw):
                now.step = span.start + lead
                so_far, lines = settle(so_far, grid_kw, now)
                for name, cost in costs_of(lines, with_tax).items():
                    costs[name][scenario, lead] = cost
        return costs

    def cost(name: str, exchange_kw: Floats) -> Floats:
        if (key := exchange_kw.tobytes()) not in known:
            known.clear()
            known[key] = settled(exchange_kw)
        return known[key][name]

    model.meter.kinks += [_Settled(0.0, 0.0, 0.0, name, is_limit=True, costs=partial(cost, name)) for name in names]
