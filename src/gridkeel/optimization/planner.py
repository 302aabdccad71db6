"""From Site, State and Outlook to a Plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridkeel.forecast.reduction import representative
from gridkeel.model.operation import State
from gridkeel.model.scenarios import Outlook
from gridkeel.model.problem import Problem, Stance
from gridkeel.control import decision
from gridkeel.model.command import Command
from gridkeel.optimization import lazy_cuts
from gridkeel.optimization.terminal_value import ForcedPeaks
from gridkeel.optimization.objective import Flow
from gridkeel.optimization.relax_and_fix import solve_in_windows, units_on, with_near_errors
from gridkeel.optimization.formulation import Addition, Draft, describe
from gridkeel.optimization.operating_reserve import keep_reserve
from gridkeel.optimization.risk import cvar
from gridkeel.control.island import holding_command, island_command
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.robust.uncertainty_set import Bounds
from gridkeel.optimization.robust.coverage import coverage, robust_command
from gridkeel.optimization.robust.participation import cover
from gridkeel.optimization.shortfalls import Shortfall
from gridkeel.site.planning import Risk
from gridkeel.site.site import Site

# Unless the site says how many scenarios it wants: those drawn, and those kept where each one makes the program grow.
DRAWN, AFFORDABLE, AFFORDABLE_WITH_INTEGERS = 60, 10, 4
_FEW_HOURS = 2  # in which export pays more than import costs


class Planner:
    """Makes one plan after another for a site, on a warm solver."""

    def __init__(self, site: Site) -> None:
        self.site, self.settings = site, site.planning
        self.solver = self.settings.solver()
        self.forced_peaks = ForcedPeaks()
        self._binding = [name for name, each in site.markets.items() if each.binds_exchange]
        is_island = not any(site.connection_kw)
        # Where no grid takes up the difference between scenarios, one schedule cannot serve them all.
        needs_recourse = is_island or bool(self._binding or self.settings.shared)
        self._adapts = needs_recourse if self.settings.recourse is None else self.settings.recourse == "full"

    @property
    def scenarios_wanted(self) -> int:
        """How many to draw. With 1, the outlook is the point forecast."""
        return 1 if self.settings.method == "deterministic" else self.settings.scenarios or DRAWN

    def plan(self, state: State, outlook: Outlook, additions: Sequence[Addition] = (), *, plain: bool = False) -> Plan:
        """`plain` asks for the extensive form, even where the fast one would do."""
        return self.solve(self.describe(state, outlook, additions), plain=plain)

    def describe(self, state: State, outlook: Outlook, additions: Sequence[Addition] = ()) -> Problem:
        return self.thinned(self.describe_in_full(state, outlook, additions), state, additions)

    def describe_in_full(self, state: State, outlook: Outlook, additions: Sequence[Addition] = ()) -> Problem:
        settings = self.settings
        additions = [*additions, *self._safeguards(state, outlook)]
        if settings.method != "stochastic":
            outlook = outlook.mean()
        adapts = self._adapts and outlook.scenarios > 1
        follows = settings.command == "follow" and outlook.drawn and outlook.scenarios > 1 and not adapts
        return describe(self.site, state, outlook, Stance(adapts, follows, shared=tuple(settings.shared)), additions)

    def thinned(self, model: Problem, state: State, additions: Sequence[Addition] = ()) -> Problem:
        """The problem on as many of its scenarios as a solver takes quickly, unless the site says how many."""
        outlook = model.outlook
        if not outlook.drawn or self.settings.scenarios or self.settings.reduce:
            return model
        if outlook.scenarios <= AFFORDABLE_WITH_INTEGERS or outlook.scenarios <= (count := _affordable(model)):
            return model
        additions = [*additions, *self._safeguards(state, outlook)]
        return describe(self.site, state, representative(outlook, count), model.stance, additions)

    def _safeguards(self, state: State, outlook: Outlook) -> list[Addition]:
        """What the `planning` block adds once every part has spoken."""
        settings, builds = self.settings, list[Addition]()
        if settings.method == "robust":
            bounds = Bounds.of(self.site, describe(self.site, state, outlook, Stance()))
            builds.append(partial(cover, bounds=bounds, settings=settings))
        elif settings.reserve:
            builds.append(partial(keep_reserve, wanted=settings.reserve))
        if "purchase" in settings.shared:
            builds.append(_share_purchase)
        return [partial(_at_last, build) for build in builds]

    def solve(self, model: Problem, *, plain: bool = False) -> Plan:
        draft = Draft.of(model, self.settings.risk, self.forced_peaks, plain=plain)
        if self._commits_in_windows(model):
            plan = Plan(self.site, draft, solve_in_windows(model, self.solver, self.settings.mip_gap))
        else:
            plan = Plan(self.site, draft, self.solver.solve(model.program))
        if self.settings.method == "robust":
            plan.details["robust"], notes = coverage(plan)
            plan.notes += notes
        if self.settings.risk.counts:
            _report_risk(plan, self.settings.risk)
        return plan

    def _commits_in_windows(self, model: Problem) -> bool:
        """Unless the site asks for a gap."""
        return model.outlook.drawn and "mip_gap" not in self.settings.model_fields_set and bool(units_on(model))

    def quick_command(self, state: State, outlook: Outlook, model: Problem) -> Command | None:
        """The first command of a described plan that commits units, without solving all of it. Else None.

        `model` is left unsolved, and made to start with the command's units.
        """
        settings = self.settings
        if not self._commits_in_windows(model):
            return None
        is_literal = settings.recourse or settings.shared or settings.risk.counts
        near = self.describe(state, with_near_errors(outlook) if model.stance.adapts and not is_literal else outlook)
        draft = Draft.of(near, settings.risk, self.forced_peaks)
        plan = Plan(self.site, draft, solve_in_windows(near, self.solver, settings.mip_gap, first_only=True))
        for name, on in units_on(model).items():
            model.require(on[:, :1] == np.round(plan.solution[units_on(near)[name][:, :1]]))
        return self.first_command(plan)

    def first_command(self, plan: Plan) -> Command:
        """The command for the first step of the plan that was solved last."""
        if command := self._special_command(plan, 0):
            return command
        follows = self.settings.command == "follow"
        return decision.command_for(plan, 0, decision.bands(plan, self.solver) if follows else None)

    def later_command(self, plan: Plan, lead: int) -> Command:
        """The command for a later step, where no newer plan exists."""
        return self._special_command(plan, lead) or decision.command_for(plan, lead)

    def _special_command(self, plan: Plan, lead: int) -> Command | None:
        is_cut_off = bool(plan.model.meter.is_cut_off[lead])
        if self.settings.method == "robust":
            return replace(robust_command(plan, lead), islanded=is_cut_off)
        if is_cut_off:
            return island_command(plan, lead)
        if "purchase" in self.settings.shared and self.settings.command == "follow":
            return holding_command(plan, lead)
        if self._binding:  # a band would let the exchange drift from where the feeder's next ramp has to start
            breaches = (plan.solution[wish.missing] for wish in plan.model.wishes if wish.owner in self._binding)
            is_kept = all(each[:, lead].min() < 1e-6 for each in breaches)
            return replace(decision.command_for(plan, lead), keeps_duties=is_kept)
        return None


def _at_last(build: Addition, model: Problem) -> None:
    model.owner = "planning"
    model.afterwards(partial(build, model))


def _share_purchase(model: Problem) -> None:
    """One exchange for all scenarios."""
    if model.outlook.scenarios > 1:
        off_kw = model.meter.exchange - model.power(lower=-np.inf, shared=True)
        model.owner = "grid"
        model.wish("import above the shared purchase", off_kw, "kW", model.hours)
        model.wish("import below the shared purchase", -off_kw, "kW", model.hours)


def _report_risk(plan: Plan, risk: Risk) -> None:
    costs = plan.scenario_totals
    at_risk = cvar(costs, plan.probabilities, risk.level)
    plan.details["risk"] = {"cvar": at_risk}
    if risk.bound and len(costs) > 1 and (above := at_risk - risk.bound * plan.expected_cost) > 1e-4 * abs(at_risk):
        what = f"CVaR above {risk.bound:g} times the expected cost"
        plan.shortfalls.append(Shortfall("risk", what, above, plan.site.currency, None, 1.0))


def _affordable(model: Problem) -> int:
    more, less = model.meter.marginal_prices()
    if (less > more).sum(axis=1).max() * model.hours > _FEW_HOURS:
        return 1  # each scenario would need a binary in each of those steps
    if model.program.integers or (less > more).any():
        return AFFORDABLE_WITH_INTEGERS
    return DRAWN if lazy_cuts.suits(model, Flow.of(model), model.meter.kinks) else AFFORDABLE
