"""Costs that change with the amount: tiers and bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Expr, as_expr
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats

BELOW_EDGE = 1e-4  # how far a plan stays below an amount at which the price jumps
_MOST_KW = 1e7  # stands in where nothing bounds the exchange


def most_exchange_kw(model: Problem) -> Floats:
    """Return, for each step, a power that neither import nor export can pass."""
    total = model.summed_kw()
    most_kw = np.abs(model.program.bounds(total) if total.terms else np.array([total.constant])).max(axis=(0, 1))
    most_kw = most_kw + sum(np.atleast_2d(curtailment.most_kw).max(axis=0) for curtailment in model.meter.curtailments)
    return np.minimum(most_kw + 1.0, _MOST_KW)


class Edge(NamedTuple):
    """A breakpoint of a cost: from an amount on, it is higher by `jump`, and by `slope` for each further unit."""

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
