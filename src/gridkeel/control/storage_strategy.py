"""The strategy for storage behind a grid meter: dynamic programming, around a solver's schedule for other assets."""

from collections.abc import Collection
from functools import partial

import numpy as np

from gridkeel.control.bands import target_and_prices
from gridkeel.control.decision import Decision
from gridkeel.control.strategies import SOLVER_STRATEGIES, ControlProblem, Strategy, select
from gridkeel.model.operation import Planned
from gridkeel.optimization.dynamic_programming.decomposition import binds, coupling_rows, scheduled_assets, scheduled_kw
from gridkeel.optimization.dynamic_programming.first_stage import FirstStage, ValueFunction, shares
from gridkeel.optimization.dynamic_programming.problem import fast_storages, obstacle, storage_problem
from gridkeel.optimization.dynamic_programming.rollout import play, rollout
from gridkeel.optimization.plan import Plan
from gridkeel.timeseries.timeline import Floats


class DynamicProgramming(Strategy):
    """Stochastic dynamic programming over the stored energy, the peak so far and a Markov chain of the scenarios.

    Bertsekas, "Dynamic Programming and Optimal Control", volume 1, chapter 1. Other assets are scheduled by a linear
    program first, and the storage is decided against the net load that they leave. The plan is the policy's rollout.
    """

    name = "dynamic_programming"

    def obstacle(self, problem: ControlProblem) -> str | None:
        if reason := asks_for_schedule(problem):
            return reason
        if problem.model.information.full_recourse:
            return "the exchange is fixed in advance, or tied from step to step"
        return obstacle(problem.model)

    def solve(self, problem: ControlProblem) -> Decision:
        planner, model, site = problem.planner, problem.model, problem.planner.site
        storages, others = fast_storages(model), None
        target_kw, import_price, export_price = target_and_prices(model, 0)
        assets = dict.fromkeys(site.assets, Planned(0.0, None, import_price, export_price, {}))
        if scheduled_assets(model, storages) or coupling_rows(model, storages):
            if (scheduled := schedule_others(self, problem, storages)) is None:
                return select(problem, SOLVER_STRATEGIES).solve(problem)
            assets, others = scheduled.assets, scheduled.source
        planner.unavoidable_peaks.discount(model)
        others_kw = scheduled_kw(others, storages) if others else 0.0
        value = ValueFunction.of(model, storage_problem(model, storages.values(), others_kw))
        first = value.best()
        # Each rests as near to zero as its band allows, so that the cheapest follows first.
        low_kw, high_kw, rest_kw = first.low_kw, first.high_kw, min(max(0.0, first.low_kw), first.high_kw)
        band_costs = {}
        for name, share in shares(model, storages).items():
            band_costs[name] = partial(_band_costs, value, share)
            band_kw = low_kw * share[low_kw > 0], high_kw * share[high_kw > 0]
            assets[name] = Planned(rest_kw * share[rest_kw > 0], band_kw, import_price, export_price, {})

        def schedule() -> Plan:
            return rollout(site, model, storages, play(model, value, first), others, planner.solver)

        reason = _reason(first, import_price, export_price, site.currency)
        return Decision(
            self.name, site, model, assets, target_kw, first.cap_kw + target_kw, reason, schedule, band_costs=band_costs
        )


def schedule_others(strategy: Strategy, problem: ControlProblem, fast: Collection[str]) -> Decision | None:
    """Return a solver's decision on the mean. None if a constraint binds that the fast assets' models leave out."""
    planner = problem.planner
    model = planner.build(problem.state, problem.scenario_set.mean())
    rows = coupling_rows(model, fast)
    plan = planner.solve(model, first_window_only=True)
    if binds(model, rows, planner.solver):
        return None
    return strategy.read(plan, planner) if scheduled_assets(model, fast) else Decision.of(strategy.name, plan)


def _band_costs(value: ValueFunction, share: tuple[float, float], low_kw: Floats, high_kw: Floats) -> Floats:
    """Return the costs of one storage's bands, if those like it do as it does."""
    low_kw, high_kw = (each / np.where(each > 0, share[1], share[0]) for each in (low_kw, high_kw))
    return value.expected_costs(low_kw, high_kw, np.inf)


def asks_for_schedule(problem: ControlProblem) -> str | None:
    """Return why no dynamic programme applies, whatever is on the other side of the meter."""
    settings, scenario_set = problem.planner.settings, problem.model.scenario_set
    if not settings.value_stores:
        return "planning.value_stores is false"
    if (
        settings.recourse
        or settings.shared
        or settings.risk.counts
        or settings.reserve
        or problem.planner.site.replan_steps > 1
    ):
        return "planning.recourse, shared, risk, reserve or replan_every asks for a schedule"
    if settings.command == "setpoint" or not scenario_set.drawn or scenario_set.scenarios == 1:
        return "it needs drawn scenarios, and assets that follow the meter"
    if problem.model.is_on_feeder or problem.model.reserve_commitments:
        return "reserves and a feeder's limits are kept by a solver"
    return None if fast_storages(problem.model) else "there is no storage whose terminal value is gridkeel's own"


def _reason(choice: FirstStage, import_price: float, export_price: float, currency: str) -> str:
    worth = f"A stored kWh is worth {choice.worth_per_kwh:.3f} {currency} later"
    if choice.low_kw > 0:
        return f"{worth}, more than the {import_price:.3f} that it costs now, so the battery charges."
    if choice.high_kw < 0:
        return f"{worth}, less than the {export_price:.3f} that export earns now, so the battery discharges."
    if choice.low_kw < 0:
        surplus = "takes any surplus" if choice.high_kw > 0 else "lets any surplus go to the grid"
        return f"{worth}, and import costs {import_price:.3f} now, so the battery covers the load and {surplus}."
    return f"{worth}, and import costs {import_price:.3f} now, so the battery keeps its energy."
