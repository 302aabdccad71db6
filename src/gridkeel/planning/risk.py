"""Expected cost and CVaR, in the form of Rockafellar and Uryasev, "Optimization of conditional value-at-risk"."""

from __future__ import annotations

import numpy as np

from gridkeel.lp import Expr, as_expr
from gridkeel.parts.problem import Problem
from gridkeel.planning.closing import weighted
from gridkeel.series.timeline import Floats
from gridkeel.site.planning import Risk


def minimise_with_risk(model: Problem, costs: list[Expr], risk: Risk) -> None:
    """(1 − weight) × E[cost] + weight × min over v of (v + E[(cost − v)⁺] / (1 − level))"""
    program, scenarios = model.program, model.outlook.scenarios
    weight = risk.weight if scenarios > 1 else 0.0
    total = as_expr(np.zeros(scenarios))
    for cost in costs:
        if cost.shape[0] == 1 or not weight:  # what all scenarios pay alike moves CVaR by as much
            program.minimise(weighted(model, cost))
        else:
            program.minimise(weighted(model, cost) * (1 - weight))
            total += per_scenario(cost)
    if weight:
        threshold, excess = program.variable((), lower=-np.inf), program.variable((scenarios,))
        program.require(excess >= total - threshold)
        program.minimise((threshold + model.expected(excess) / (1 - risk.level)) * weight)


def per_scenario(cost: Expr) -> Expr:
    while len(cost.shape) > 1:
        cost = cost.sum(-1)
    return cost


def cvar(costs: Floats, probabilities: Floats, level: float) -> float:
    """The mean cost of the worst 1 − level of the probability."""
    order = np.argsort(-costs)
    taken = np.diff(np.minimum(np.cumsum(probabilities[order]), 1 - level), prepend=0.0)
    return float(taken @ costs[order] / (1 - level))
