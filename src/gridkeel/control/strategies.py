"""The ways to turn a problem into a decision: their base, and those that read it off a solver's plan."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from gridkeel.control.adjustments import binding_markets
from gridkeel.control.bands import bands
from gridkeel.control.decision import Decision
from gridkeel.model.operation import State
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import ScenarioSet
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


class RelaxAndFix(Strategy):
    """Unit commitment with whole numbers in the next hours alone.

    Pochet and Wolsey, "Production Planning by Mixed Integer Programming", section 3.6.
    """

    name = "relax_and_fix"

    def obstacle(self, problem: ControlProblem) -> str | None:
        if not problem.planner.relaxes_and_fixes(problem.model):
            return "it needs on/off units, and drawn scenarios or planning.commit_ahead"
        return "planning.replan_every asks for a schedule" if problem.planner.site.replan_steps > 1 else None

    def solve(self, problem: ControlProblem) -> Decision:
        planner, state, scenario_set, model = problem
        settings, model = planner.settings, planner.reduce_scenarios(model, state)
        if (
            scenario_set.drawn
            and model.information.full_recourse
            and not (settings.recourse or settings.shared or settings.risk.counts)
        ):
            scenario_set = with_near_errors(scenario_set)
        near = planner.build_reduced(state, scenario_set)
        formulation = Formulation.of(near, settings.risk, planner.unavoidable_peaks)
        plan = Plan(planner.site, formulation, relax_and_fix(near, planner.solver, settings, first_only=True))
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


def select(problem: ControlProblem, strategies: Sequence[Strategy]) -> Strategy:
    """Return the first strategy that applies."""
    return next(each for each in strategies if each.obstacle(problem) is None)


def has_bands(plan: Plan) -> bool:
    """Return whether assets follow the meter within bands, and not a planned exchange or participation factors."""
    settings = plan.site.planning
    is_tracked = "purchase" in settings.shared or binding_markets(plan.site) or plan.model.meter.is_cut_off[0]
    return settings.follows_meter and settings.method != "robust" and not is_tracked
