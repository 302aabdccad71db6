"""Chooses the limit of an offer together with the schedule that keeps it."""

from dataclasses import dataclass

import numpy as np

from gridkeel.lp import Expr, as_expr
from gridkeel.markets.flexibility import Request
from gridkeel.model.operation import State
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import ScenarioSet, weighted_quantiles
from gridkeel.optimization.objective import Flow
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.timeseries.timeline import Bools, Floats
from gridkeel.trading.offers.delivery import NetLoadScenarios, chosen_kw, window_in

_MOST_ROUNDS = 4


@dataclass
class LimitSearch:
    """A plan in which the limit is a decision that earns the request's price (Antoniadou-Plytaria et al., 4 and 18).

    The `expected` bid holds the limit above the expected peak. At a reliability, the limit covers the scenarios with
    the lowest peaks that make up that probability. Which those are depends on the schedule, so the two are chosen in
    turn. No round costs more than the one before it.
    """

    planner: Planner
    state: State
    scenario_set: ScenarioSet  # what the plan is made on
    net_loads: NetLoadScenarios  # what the limit is fitted to: the same scenarios, before any reduction
    request: Request
    connection_kw: float
    plain: bool = False

    def __post_init__(self) -> None:
        self.window = window_in(self.scenario_set.span, self.request)

    def run(self) -> tuple[Plan, Floats]:
        """The plan, and the limit for each step of the window."""
        reliability = self.request.reliability
        plan = self._solve(None)
        peaks_kw, probabilities = self._peaks_kw(plan)
        if reliability is None:
            return plan, self._by_step(probabilities @ peaks_kw)
        covered = None
        for _ in range(_MOST_ROUNDS):
            lowest = _lowest(peaks_kw, probabilities, reliability)
            if covered is not None and (lowest == covered).all():
                break
            plan = self._solve(covered := lowest)
            peaks_kw, probabilities = self._peaks_kw(plan)
        return plan, self._by_step(weighted_quantiles(peaks_kw, probabilities, [reliability - 1e-9])[0])

    def revenue_in(self, plan: Plan) -> float:
        """What the last plan's objective counts as revenue."""
        return -float(plan.solution[self._sale].sum())

    def _by_step(self, limit_kw: Floats) -> Floats:
        return np.clip(limit_kw, 0.0, self.connection_kw) * np.ones(self.request.steps)

    def _solve(self, covered: Bools | None) -> Plan:
        def add(model: Problem) -> None:
            model.afterwards(lambda: self._sell(model, covered))

        return self.planner.solve(self.planner.build_reduced(self.state, self.scenario_set, [add]), plain=self.plain)

    def _sell(self, model: Problem, covered: Bools | None) -> None:
        request = self.request
        limit = model.program.variable((request.steps if request.per_step else 1,))
        self._sale = (limit - self.connection_kw) * request.price_per_kw
        model.pay(None, self._sale)
        usable = limit - self._call_kw(model)
        if covered is not None:
            self._cover(model, usable, covered)
        elif not request.per_step:
            weights = np.zeros(model.steps)
            weights[self.window] = request.sign
            model.require(limit >= model.meter.expected_peak(weights))
        elif self._has_recourse(model):
            model.require(usable >= model.expected(model.meter.exchange[:, self.window]) * request.sign)
        else:
            flow = Flow.of(model)
            model.require(usable >= (flow.chosen_kw + model.mean(flow.given_kw))[0, self.window] * request.sign)

    def _cover(self, model: Problem, limit: Expr, covered: Bools) -> None:
        sign, covered = self.request.sign, np.broadcast_to(covered, (len(covered), self.request.steps))
        if self._has_recourse(model):
            model.require((model.meter.exchange[:, self.window] * sign - limit)[covered] <= 0.0)
        else:  # under one schedule, only the highest covered scenario of each step matters
            highest_kw = np.where(covered, self.net_loads.given_kw[:, self.window] * sign, -np.inf).max(axis=0)
            model.require(limit >= Flow.of(model).chosen_kw[0, self.window] * sign + highest_kw)

    def _call_kw(self, model: Problem) -> Expr:
        """How far a full call on the reserves that are held would push the exchange towards the limit."""
        return (as_expr(model.held_kw[not self.request.export]) + np.zeros((1, model.steps)))[0, self.window]

    def _has_recourse(self, model: Problem) -> bool:
        """Whether the limit is kept by decisions that differ between scenarios. Shedding load is not counted on."""
        curtails = self.request.export and any(curtailment.sign > 0 for curtailment in model.meter.curtailments)
        return curtails or model.information.full_recourse

    def _peaks_kw(self, plan: Plan) -> tuple[Floats, Floats]:
        """Scenarios × limits, and the scenarios' probabilities."""
        if self._has_recourse(plan.model) or self.request.reliability is None:
            exchange_kw, probabilities = plan.exchange_kw, plan.probabilities
        else:
            exchange_kw, probabilities = self.net_loads.given_kw + chosen_kw(plan), self.net_loads.probabilities
        limited_kw = exchange_kw[:, self.window] * self.request.sign + plan.solution[self._call_kw(plan.model)]
        return limited_kw if self.request.per_step else limited_kw.max(axis=1, keepdims=True), probabilities


def _lowest(peaks_kw: Floats, probabilities: Floats, reliability: float) -> Bools:
    """Return, in each column, the fewest lowest peaks that hold that much probability."""
    order = np.argsort(peaks_kw.round(6), axis=0, kind="stable")
    before = np.cumsum(probabilities[order], axis=0) - probabilities[order]
    covered = np.empty(peaks_kw.shape, dtype=bool)
    np.put_along_axis(covered, order, (before < reliability - 1e-9) | (before == 0), axis=0)
    return covered
