"""The plain formulation: variables for the exchange in every scenario and step. It takes any problem."""

import numpy as np

from gridkeel.lp import Expr, Numbers, Program, Solution, spread
from gridkeel.model.meter import Peak, PriceBreakpoint
from gridkeel.model.problem import Problem
from gridkeel.optimization.objective import Flow, reach_kw
from gridkeel.optimization.risk import minimise_with_risk
from gridkeel.site.planning import Risk
from gridkeel.timeseries.timeline import Floats


class Extensive:
    def __init__(
        self, model: Problem, flow: Flow, breakpoints: list[PriceBreakpoint], bypass_kw: Expr, risk: Risk
    ) -> None:
        self._model, self._costs = model, [cost for _, cost in model.costs]
        self._may_inflate = risk.bound is not None  # a bound on CVaR could be met by wasting money at the meter
        self._lowest_kw, self._highest_kw = reach_kw(model, flow)
        self._exchange = flow.chosen_kw + flow.given_kw - bypass_kw
        self.metered: list[Expr] = []
        for curtailment in model.meter.curtailments:
            self.metered.append(model.curtailment_variable(curtailment))
            self._exchange += self.metered[-1] * curtailment.sign
            self._costs.append(self.metered[-1] * (curtailment.cost_per_kwh * model.hours))
        if model.meter.has_exchange:
            self._pass_through(model.meter.exchange)
        for knot in _merged(breakpoints):
            self._price(knot)
        if len(self.metered) == len(model.meter.curtailments):
            self._pass_through(model.meter.exchange)
        for peak in model.meter.peaks:
            self._charge(peak)
        minimise_with_risk(model, self._costs, risk)

    def outcome(self, solution: Solution) -> tuple[Floats, list[Floats]]:
        return solution[self._exchange], [
            solution[used] for used in self.metered[: len(self._model.meter.curtailments)]
        ]

    def _pass_through(self, exchange: Expr) -> None:
        self._model.require(exchange == self._exchange)
        self._exchange = exchange
        self.metered.append(exchange)

    def _price(self, knot: PriceBreakpoint) -> None:
        model, shape = self._model, self._exchange.shape
        if knot.is_limit:
            sign, price = (1, knot.above_per_kwh) if np.any(knot.above_per_kwh) else (-1, -knot.below_per_kwh)
            reach = self._highest_kw if sign > 0 else self._lowest_kw
            steps = np.flatnonzero(((sign * (reach - knot.baseline_kw) > 0) & (price != 0)).any(axis=0))
            excess = model.program.variable((shape[0], len(steps)))
            model.require(excess >= (self._exchange[:, steps] - spread(knot.baseline_kw, shape)[:, steps]) * sign)
            self._costs.append(excess * (spread(price, shape)[:, steps] * model.hours))
            return
        above_less_below = knot.above_per_kwh - knot.below_per_kwh
        tempting = spread(above_less_below != 0 if self._may_inflate else above_less_below < 0, shape)
        is_convex = not tempting.any()
        most_above = np.inf if is_convex else np.maximum(self._highest_kw - knot.baseline_kw, 0)
        most_below = np.inf if is_convex else np.maximum(knot.baseline_kw - self._lowest_kw, 0)
        above, below = (model.program.variable(shape, upper=most) for most in (most_above, most_below))
        exchange = above - below + knot.baseline_kw
        model.require(exchange == self._exchange)
        self._costs.append(above * (knot.above_per_kwh * model.hours) - below * (knot.below_per_kwh * model.hours))
        if not is_convex:
            model.never_both(above[tempting], below[tempting])
        self._exchange = exchange
        self.metered += [above, below]

    def _charge(self, peak: Peak) -> None:
        model, steps = self._model, peak.weights.nonzero()[0]
        height, cost = peak_height(model.program, peak, self._exchange.shape[0])
        if peak.limit is not None:
            model.require(peak.limit >= model.expected(cost))
        else:
            self._costs.append(cost)
        model.require(self._exchange[:, steps] * peak.weights[steps] <= height)


def peak_height(program: Program, peak: Peak, scenarios: int) -> tuple[Expr, Expr]:
    """The height of a peak in each scenario, and its cost. For a peak with a limit, that is the height again."""
    if peak.limit is not None:
        height = program.variable((scenarios, 1), lower=peak.floor_kw)
        return height, height
    # One variable for each stretch between two levels; they fill in order, since their prices rise.
    widths_kw = np.concatenate([peak.levels_kw[1:], [np.inf]]) - peak.levels_kw
    stretches = program.variable((scenarios, 1, len(widths_kw)), upper=widths_kw)
    return stretches.sum(-1) + peak.levels_kw[0], stretches * peak.prices_per_kw.cumsum()


def _merged(breakpoints: list[PriceBreakpoint]) -> list[PriceBreakpoint]:
    """Prices at one baseline add up. Limits come last."""
    merged: list[PriceBreakpoint] = []
    for knot in (knot for knot in breakpoints if not knot.is_limit):
        into = next((each for each in merged if _same(each.baseline_kw, knot.baseline_kw)), None)
        if into is None:
            merged.append(PriceBreakpoint(knot.baseline_kw, knot.above_per_kwh, knot.below_per_kwh))
        else:
            into.above_per_kwh = into.above_per_kwh + knot.above_per_kwh
            into.below_per_kwh = into.below_per_kwh + knot.below_per_kwh
    return merged + [knot for knot in breakpoints if knot.is_limit]


def _same(one: Numbers, other: Numbers) -> bool:
    return bool(np.all(one == other))
