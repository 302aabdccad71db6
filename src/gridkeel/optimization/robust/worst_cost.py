"""The least worst-case cost over bounds on load, generation and prices.

Equation 27 of Firoozi, Khajeh and Laaksonen, "Flexibility of Microgrids with Energy Management Systems". A step's cost
is convex in its error and linear in its prices, so it is worst at a corner. With a budget of B steps:

    worst cost = min over p ≥ 0 of  B × p + Σ max(cost at the forecast, cost at the worst corner − p)
"""

from typing import NamedTuple

import numpy as np

from gridkeel.lp import Expr, Numbers, as_expr
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.problem import Problem
from gridkeel.optimization.robust.uncertainty_set import UncertaintySet


class ParticipationFactor(NamedTuple):
    """An asset's share of the error, and what a kWh of it costs."""

    name: str
    share: Expr
    cost_per_kwh: float
    is_stored: bool = False


def minimise_worst_cost(
    model: Problem, bounds: UncertaintySet, factors: list[ParticipationFactor], grid_share: Expr, worst_steps: float
) -> None:
    meter, (lack_kw, surplus_kw), stored_price = model.meter, bounds.total, model.terminal_price()
    priced = [knot for knot in meter.breakpoints if knot.steers and not knot.is_limit]
    expected = [(knot, knot.above_per_kwh, knot.below_per_kwh) for knot in priced]
    worst: list[tuple[PriceBreakpoint, Numbers, Numbers]] = []
    for knot, above, below in expected:
        highest_price, cheapest = bounds.prices.get((knot.above_name, knot.below_name), (above, below))
        worst.append((knot, highest_price, cheapest))
    step_cost, threshold = model.power(lower=-np.inf), model.program.variable(())
    model.require(step_cost >= _metered(model, meter.exchange, expected))
    for error_kw in (lack_kw, -surplus_kw):
        cost = _metered(model, meter.exchange + grid_share * error_kw, worst)
        for _, share, price, is_stored in factors:
            lack_price, surplus_price = (max(price, stored_price), stored_price) if is_stored else (price, price)
            cost += share * (error_kw * np.where(error_kw > 0, lack_price, surplus_price) * model.hours)
        model.require(step_cost >= cost - threshold)
    model.program.minimise(step_cost.sum() + threshold * worst_steps)
    for knot in priced:  # on the bill at its forecast, and in the objective only at its worst
        knot.steers = False
    _charge_worst_peaks(model, meter.exchange + grid_share * (lack_kw * min(worst_steps, 1.0)))


def _metered(model: Problem, exchange_kw: Expr, prices: list[tuple[PriceBreakpoint, Numbers, Numbers]]) -> Expr:
    """Return a bound on each step's cost, equal to it unless export pays more than import costs."""
    total = as_expr(np.zeros(model.shape))
    for knot, above, below in prices:
        cost, off_kwh = model.power(lower=-np.inf), (exchange_kw - knot.baseline_kw) * model.hours
        model.require(cost >= off_kwh * above)
        model.require(cost >= off_kwh * below)
        total += cost
    return total


def _charge_worst_peaks(model: Problem, highest_kw: Expr) -> None:
    for peak in model.meter.peaks:
        if peak.limit is None:
            rise_kw, steps = model.program.variable(()), np.flatnonzero(peak.weights)
            model.require(highest_kw[:, steps] * peak.weights[steps] <= rise_kw + peak.floor_kw)
            model.program.minimise(rise_kw * peak.price_per_kw)
            peak.prices_per_kw, peak.days_beyond = np.zeros(1), 0.0
