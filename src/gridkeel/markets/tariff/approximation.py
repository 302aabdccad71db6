"""For a charge that a plan cannot state exactly: simpler prices to steer by, and its true cost all the same."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gridkeel.lp import Numbers
from gridkeel.markets.tariff.billing import Line, costs_of
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.operation import StepContext
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats


def steer_by(model: Problem, above: Numbers, below: Numbers, baseline_kw: Numbers = 0.0) -> None:
    """Prices for each kWh that a plan minimises, though they are on no bill."""
    model.meter.breakpoints.append(PriceBreakpoint(baseline_kw, above, below))


Settle = Callable[[Any, float, StepContext], tuple[Any, list[Line]]]


@dataclass
class _Settled(PriceBreakpoint):
    """A limit with no penalty, so it steers nothing. It costs what settling the planned exchange would."""

    costs: Callable[[Floats], Floats] = field(kw_only=True)

    def sides(self, exchange_kw: Floats, hours: float) -> tuple[Floats, Floats]:
        return self.costs(exchange_kw), np.zeros(exchange_kw.shape)


def report_as_settled(model: Problem, names: Iterable[str], settle: Settle, state: Any, with_tax: float) -> None:
    """Give a plan the true costs of a charge that it steers by simpler terms. They are worked out only when read."""
    known: dict[bytes, dict[str, Floats]] = {}
    paths, span = model.scenario_set.paths, model.span

    def read(scenario: int, key: str, step: int) -> float:
        return float(paths[key][scenario % len(paths[key]), step - span.start])

    def settled(exchange_kw: Floats) -> dict[str, Floats]:
        costs: dict[str, Floats] = defaultdict(lambda: np.zeros(exchange_kw.shape))
        for scenario, path_kw in enumerate(exchange_kw.tolist()):
            so_far, now = state, StepContext(span.timeline, span.start, partial(read, scenario))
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

    model.meter.breakpoints += [
        _Settled(0.0, 0.0, 0.0, name, is_limit=True, costs=partial(cost, name)) for name in names
    ]
