"""Expected cost and CVaR, in the form of Rockafellar and Uryasev, "Optimization of conditional value-at-risk"."""

import numpy as np

from gridkeel.lp import Expr, as_expr
from gridkeel.model.problem import Problem
from gridkeel.optimization.objective import weighted
from gridkeel.site.planning import Risk
from gridkeel.timeseries.timeline import Floats

_BROKEN_BOUND = 1000.0  # each unit of CVaR above its bound weighs as this much expected cost


def minimise_with_risk(model: Problem, costs: list[Expr], risk: Risk) -> None:
    """Minimise (1 − weight) × E[cost] + weight × min over v of (v + E[(cost − v)⁺] / (1 − level))."""
    program, scenarios = model.program, model.scenario_set.scenarios
    weight = risk.weight if scenarios > 1 else 0.0
    total = as_expr(np.zeros(scenarios))
    for cost in costs:
        if cost.shape[0] == 1 or not weight:  # what all scenarios pay alike moves CVaR by as much
            program.minimise(weighted(model, cost))
        else:
            program.minimise(weighted(model, cost) * (1 - weight))
            total += per_scenario(cost)
    if weight:
        program.minimise(_above_cvar(model, total, risk.level) * weight)
    if risk.bound is not None and scenarios > 1:
        _bound_cvar(model, sum(map(per_scenario, costs), as_expr(np.zeros(scenarios))), risk.level, risk.bound)


def _above_cvar(model: Problem, total: Expr, level: float) -> Expr:
    threshold, excess = model.program.variable((), lower=-np.inf), model.program.variable(total.shape)
    model.require(excess >= total - threshold)
    return threshold + model.expected(excess) / (1 - level)


def _bound_cvar(model: Problem, total: Expr, level: float, bound: float) -> None:
    """CVaR ≤ bound × E[cost], equation 13b of MansourLakouraj et al., "Exploitation of Microgrid Flexibility"."""
    above = model.program.variable(())
    model.require(_above_cvar(model, total, level) - above <= model.expected(total) * bound)
    model.program.minimise(above * _BROKEN_BOUND)


def per_scenario(cost: Expr) -> Expr:
    while len(cost.shape) > 1:
        cost = cost.sum(-1)
    return cost


def cvar(costs: Floats, probabilities: Floats, level: float) -> float:
    """The mean cost of the worst 1 − level of the probability."""
    order = np.argsort(-costs)
    taken = np.diff(np.minimum(np.cumsum(probabilities[order]), 1 - level), prepend=0.0)
    return float(taken @ costs[order] / (1 - level))
