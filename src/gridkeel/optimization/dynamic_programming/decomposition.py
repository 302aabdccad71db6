"""Which assets dynamic programming decides, and whether a solver's plan shows it to have missed a constraint."""

from collections.abc import Collection
from math import prod

import numpy as np

from gridkeel.lp import Solver
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem
from gridkeel.optimization.objective import highest_energy_price_per_kwh
from gridkeel.optimization.plan import Plan
from gridkeel.timeseries.timeline import Floats

_BINDS = 0.01  # of the highest price: a smaller shadow price is a tie-break's, or not worth leaving the policy for


def scheduled_assets(model: Problem, fast: Collection[str]) -> list[str]:
    """Return the other assets that have decisions."""
    names = {name: None for flows in model.flows.values() for name, flow in flows.items() if flow.terms}
    return [name for name in names if name not in fast]


def scheduled_kw(plan: Plan, fast: Collection[str]) -> Floats:
    """Return what the other assets' decisions add to the exchange in each step."""
    flows = (flow for name, flow in plan.model.flows[ELECTRICITY].items() if flow.terms and name not in fast)
    return sum((plan.mean(flow - flow.constant) for flow in flows), np.zeros(plan.model.steps))


def coupling_rows(model: Problem, fast: Collection[str]) -> list[slice]:
    """Return the rows that limit the fast assets, or the exchange, beyond what their declared models say."""
    if len(model.declared) == len(model.program.constraints):
        return []
    is_fast = np.zeros(model.program.column_count, dtype=bool)
    is_fast[model.columns_of(fast)] = True
    if model.meter.has_exchange:
        is_fast[model.meter.exchange.columns] = True
    found, stop = [], 0
    for index, (body, _, _) in enumerate(model.program.constraints):
        stop += (count := prod(body.shape))
        if index not in model.declared and any(np.count_nonzero(is_fast.take(columns)) for columns, _ in body.terms):
            found.append(slice(stop - count, stop))
    return found


def binds(model: Problem, rows: list[slice], solver: Solver) -> bool:
    """Return whether any of some rows has a shadow price in the solver's last solution."""
    if not rows:
        return False
    duals, least = np.abs(solver.duals()), _BINDS * highest_energy_price_per_kwh(model) * model.hours
    return any(duals[each].max(initial=0.0) > least for each in rows)
