"""The ways to turn a problem into a decision, in the order in which they are tried."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from gridkeel.control.adjustments import binding_markets
from gridkeel.control.bands import bands, target_and_prices
from gridkeel.control.decision import Decision
from gridkeel.model.operation import Planned, State
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.dynamic_programming.first_stage import FirstStage, band_shares, value_storage
from gridkeel.optimization.dynamic_programming.problem import obstacle
from gridkeel.optimization.dynamic_programming.rollout import rollout
from gridkeel.optimization.formulation import Formulation
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.optimization.relax_and_fix import relax_and_fix, units_on, with_near_errors


class ControlProblem(NamedTuple):
    """One step's optimisation problem, with what it was built from."""

    planner: Planner
    state: State
    scenario_set: ScenarioSet
    model: Problem


class Strategy:
    """One way to decide a step. By default: solve for the whole horizon, and read the first step off the plan."""

    name: ClassVar[str]

    def obstacle(self, problem: ControlProblem) -> str | None:
        """Return why it does not apply, or None if it does."""
        return None

    def plan(self, problem: ControlProblem) -> Plan:
        """Return a solver's plan for the whole horizon."""
        return problem.planner.solve(problem.planner.reduce_scenarios(problem.model, problem.state))

    def solve(self, problem: ControlProblem) -> Decision:
        return self.read(self.plan(problem), problem.planner)

    def read(self, plan: Plan, planner: Planner) -> Decision:
        """Return the first step of the plan that the planner solved last."""
        return Decision.of(self.name, plan, 0, bands(plan, planner.solver) if has_bands(plan) else None)


class DynamicProgramming(Strategy):
    """Stochastic dynamic programming over the stored energy, the peak so far and a Markov chain of the scenarios.

    Bertsekas, "Dynamic Programming and Optimal Control", volume 1, chapter 1. The plan is a rollout of its policy.
    """

    name = "dynamic_programming"

    def obstacle(self, problem: ControlProblem) -> str | None:
        settings = problem.planner.settings
        if not settings.value_stores:
            return "planning.value_stores is false"
        if settings.recourse or settings.risk.counts or problem.planner.site.replan_steps > 1:
            return "planning.recourse, risk or replan_every asks for a schedule"
        if not problem.model.information.meter_feedback:
            return "it needs drawn scenarios, and assets that follow the meter"
        return obstacle(problem.model)

    def solve(self, problem: ControlProblem) -> Decision:
        planner, model, site = problem.planner, problem.model, problem.planner.site
        value = value_storage(model, planner.unavoidable_peaks)
        target_kw, import_price, export_price = target_and_prices(model, 0)
        choice, assets = value.choice, dict.fromkeys(site.assets, Planned(0.0, None, import_price, export_price, {}))
        for name, (low, high) in band_shares(model, choice).items():
            band_kw = choice.low_kw * low, choice.high_kw * high
            assets[name] = assets[name]._replace(power_kw=choice.expected_kw * low, band_kw=band_kw)
        reason = _reason(choice, import_price, export_price, site.currency)
        schedule = partial(rollout, site, model, value, planner.solver)
        return Decision(self.name, site, model, assets, target_kw, choice.cap_kw + target_kw, reason, schedule)


class RelaxAndFix(Strategy):
    """Unit commitment with whole numbers in the next hours alone.

    Pochet and Wolsey, "Production Planning by Mixed Integer Programming", section 3.6.
    """

    name = "relax_and_fix"

    def obstacle(self, problem: ControlProblem) -> str | None:
        if not problem.planner.relaxes_and_fixes(problem.model):
            return "it needs on/off units, drawn scenarios and `mip_gap: auto`"
        return "planning.replan_every asks for a schedule" if problem.planner.site.replan_steps > 1 else None

    def solve(self, problem: ControlProblem) -> Decision:
        planner, state, scenario_set, model = problem
        settings, model = planner.settings, planner.reduce_scenarios(model, state)
        if model.information.full_recourse and not (settings.recourse or settings.shared or settings.risk.counts):
            scenario_set = with_near_errors(scenario_set)
        near = planner.build_reduced(state, scenario_set)
        formulation = Formulation.of(near, settings.risk, planner.unavoidable_peaks)
        plan = Plan(planner.site, formulation, relax_and_fix(near, planner.solver, settings.mip_gap, first_only=True))
        for name, on in units_on(model).items():  # the whole plan starts with the command's units
            model.require(on[:, :1] == np.round(plan.solution[units_on(near)[name][:, :1]]))
        return replace(self.read(plan, planner), schedule=partial(planner.solve, model))


class Robust(RelaxAndFix):
    """Base points and participation factors that hold for every error within bounds.

    Damisa, Nwulu and Sun, "A robust optimization model for prosumer microgrids considering uncertainties in prosumer
    generation".
    """

    name = "robust"

    def obstacle(self, problem: ControlProblem) -> str | None:
        return None if problem.planner.settings.method == "robust" else "planning.method is not `robust`"

    def solve(self, problem: ControlProblem) -> Decision:
        return Strategy.solve(self, problem) if super().obstacle(problem) else super().solve(problem)


class StochasticProgram(Strategy):
    """A two-stage stochastic program. Birge and Louveaux, "Introduction to Stochastic Programming", chapter 3."""

    name = "stochastic_program"

    def obstacle(self, problem: ControlProblem) -> str | None:
        return None if problem.model.scenario_set.scenarios > 1 else "there is one scenario"


class Deterministic(Strategy):
    """Certainty-equivalent control. Bertsekas, "Dynamic Programming and Optimal Control", volume 1, chapter 6."""

    name = "deterministic"


SOLVER_STRATEGIES = (Robust(), RelaxAndFix(), StochasticProgram(), Deterministic())
STRATEGIES = (DynamicProgramming(), *SOLVER_STRATEGIES)


def select(problem: ControlProblem, strategies: Sequence[Strategy] = STRATEGIES) -> Strategy:
    """Return the first strategy that applies."""
    return next(each for each in strategies if each.obstacle(problem) is None)


def has_bands(plan: Plan) -> bool:
    """Return whether assets follow the meter within bands, and not a planned exchange or participation factors."""
    settings = plan.site.planning
    is_tracked = "purchase" in settings.shared or binding_markets(plan.site) or plan.model.meter.is_cut_off[0]
    return settings.command == "follow" and settings.method != "robust" and not is_tracked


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
