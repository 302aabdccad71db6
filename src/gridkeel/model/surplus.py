"""Rows for a limit that depends on what the rest of the site takes or gives."""

from collections.abc import Collection

import numpy as np

from gridkeel.lp import Expr, as_expr
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem


def flows_kw(model: Problem, names: Collection[str], sign: int = 1) -> Expr:
    """Return the summed electric power of some assets times `sign`, as the plan's decisions can answer to it.

    One schedule answers to the mean of drawn scenarios, and to the least of those that the user gave. The plant then
    stops at what there really is.
    """
    flows = model.flows[ELECTRICITY]
    summed = sum((flows[name] for name in names if name in flows), as_expr(np.zeros((1, model.steps)))) * sign
    given_kw = summed.constant + np.zeros((1, model.steps))
    if not model.information.full_recourse:
        given_kw = model.mean(given_kw) if model.scenario_set.drawn else given_kw.min(axis=0, keepdims=True)
    return Expr(summed.terms, given_kw, model.shape)


def positive_part(model: Problem, power_kw: Expr) -> Expr:
    """Return max(power, 0), exactly. Binaries come only where a solution would gain by overstating it."""
    least_kw, most_kw = model.program.bounds(power_kw) if power_kw.terms else (power_kw.evaluate(np.zeros(0)),) * 2
    if not power_kw.terms or (most_kw <= 0).all():
        return as_expr(np.maximum(most_kw, 0.0))
    if (least_kw >= 0).all():
        return power_kw
    above, below = (model.program.variable(power_kw.shape, upper=np.maximum(end, 0.0)) for end in (most_kw, -least_kw))
    model.require(above - below == power_kw)
    model.never_both(above, below)
    return above
