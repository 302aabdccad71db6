"""From Site, State and ScenarioSet to a Plan."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridkeel.forecast.reduction import representative
from gridkeel.model.operation import State
from gridkeel.model.problem import InformationStructure, Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization import lazy_cuts
from gridkeel.optimization.formulation import Addition, Formulation, build_problem
from gridkeel.optimization.objective import Flow
from gridkeel.optimization.operating_reserve import keep_reserve
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.relax_and_fix import relax_and_fix, units_on
from gridkeel.optimization.risk import cvar
from gridkeel.optimization.robust.coverage import coverage
from gridkeel.optimization.robust.participation import cover
from gridkeel.optimization.robust.uncertainty_set import UncertaintySet
from gridkeel.optimization.seasonal_value import SeasonalValues
from gridkeel.optimization.shortfalls import Shortfall
from gridkeel.optimization.terminal_value import UnavoidablePeaks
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
        self.unavoidable_peaks = UnavoidablePeaks()
        self._seasonal_values = SeasonalValues(site)
        is_bound = any(each.binds_exchange for each in site.markets.values())
        is_island = not any(site.connection_kw)
        # Where no grid takes up the difference between scenarios, one schedule cannot serve them all.
        needs_recourse = is_island or is_bound or bool(self.settings.shared)
        self._has_recourse = needs_recourse if self.settings.recourse is None else self.settings.recourse == "full"

    @property
    def scenarios_wanted(self) -> int:
        """How many to draw. With 1, the scenario set is the point forecast."""
        return 1 if self.settings.method == "deterministic" else self.settings.scenarios or DRAWN

    def plan(
        self, state: State, scenario_set: ScenarioSet, additions: Sequence[Addition] = (), *, plain: bool = False
    ) -> Plan:
        """Build and solve. `plain` asks for the extensive form, even where lazy cuts would do."""
        return self.solve(self.build_reduced(state, scenario_set, additions), plain=plain)

    def build_reduced(self, state: State, scenario_set: ScenarioSet, additions: Sequence[Addition] = ()) -> Problem:
        return self.reduce_scenarios(self.build(state, scenario_set, additions), state, additions)

    def build(self, state: State, scenario_set: ScenarioSet, additions: Sequence[Addition] = ()) -> Problem:
        settings, scenario_set = self.settings, self._seasonal_values.added_to(scenario_set)
        additions = [*additions, *self._safeguards(state, scenario_set)]
        if settings.method != "stochastic":
            scenario_set = scenario_set.mean()
        full_recourse = self._has_recourse and scenario_set.scenarios > 1
        follows = settings.follows_meter and scenario_set.drawn and scenario_set.scenarios > 1 and not full_recourse
        return build_problem(
            self.site,
            state,
            scenario_set,
            InformationStructure(full_recourse, follows, shared=tuple(settings.shared)),
            additions,
        )

    def reduce_scenarios(self, model: Problem, state: State, additions: Sequence[Addition] = ()) -> Problem:
        """The problem on as many of its scenarios as a solver takes quickly, unless the site says how many."""
        scenario_set = model.scenario_set
        if not scenario_set.drawn or self.settings.scenarios or self.settings.reduce:
            return model
        if scenario_set.scenarios <= AFFORDABLE_WITH_INTEGERS or scenario_set.scenarios <= (
            count := _affordable(model)
        ):
            return model
        additions = [*additions, *self._safeguards(state, scenario_set)]
        return build_problem(self.site, state, representative(scenario_set, count), model.information, additions)

    def _safeguards(self, state: State, scenario_set: ScenarioSet) -> list[Addition]:
        """What the `planning` block adds once every component is built."""
        settings, builds = self.settings, list[Addition]()
        if settings.method == "robust":
            bounds = UncertaintySet.of(self.site, build_problem(self.site, state, scenario_set, InformationStructure()))
            builds.append(partial(cover, bounds=bounds, settings=settings))
        elif settings.reserve:
            builds.append(partial(keep_reserve, wanted=settings.reserve))
        if "purchase" in settings.shared:
            builds.append(_share_purchase)
        return [partial(_defer, build) for build in builds]

    def solve(self, model: Problem, *, plain: bool = False, first_window_only: bool = False) -> Plan:
        """Return the plan. With `first_window_only`, relax-and-fix stops after its first window."""
        formulation = Formulation.of(model, self.settings.risk, self.unavoidable_peaks, plain=plain)
        if self.relaxes_and_fixes(model):
            plan = Plan(
                self.site,
                formulation,
                relax_and_fix(model, self.solver, self.settings, first_only=first_window_only),
            )
        else:
            plan = Plan(self.site, formulation, self.solver.solve(model.program))
        if self.settings.method == "robust":
            plan.details["robust"], notes = coverage(plan)
            plan.notes += notes
        if self.settings.risk.counts:
            _report_risk(plan, self.settings.risk)
        return plan

    def relaxes_and_fixes(self, model: Problem) -> bool:
        """Return whether units are committed a few hours at a time: on drawn scenarios, unless a gap is given."""
        by_default = model.scenario_set.drawn and "mip_gap" not in self.settings.model_fields_set
        return bool((by_default or self.settings.commit_ahead) and units_on(model))


def _share_purchase(model: Problem) -> None:
    """One exchange for all scenarios."""
    if model.scenario_set.scenarios > 1:
        off_kw = model.meter.exchange - model.power(lower=-np.inf, shared=True)
        model.owner = "grid"
        model.soft_constraint("import above the shared purchase", off_kw, "kW", model.hours)
        model.soft_constraint("import below the shared purchase", -off_kw, "kW", model.hours)


def _report_risk(plan: Plan, risk: Risk) -> None:
    costs = plan.scenario_totals
    at_risk = cvar(costs, plan.probabilities, risk.level)
    plan.details["risk"] = {"cvar": at_risk}
    if risk.bound and len(costs) > 1 and (above := at_risk - risk.bound * plan.expected_cost) > 1e-4 * abs(at_risk):
        what = f"CVaR above {risk.bound:g} times the expected cost"
        plan.shortfalls.append(Shortfall("risk", what, above, plan.site.currency, None, 1.0))


def _affordable(model: Problem) -> int:
    import_price, export_price = model.meter.marginal_prices()
    if (export_price > import_price).sum(axis=1).max() * model.hours > _FEW_HOURS:
        return 1  # each scenario would need a binary in each of those steps
    if model.program.integers or (export_price > import_price).any():
        return AFFORDABLE_WITH_INTEGERS
    return DRAWN if lazy_cuts.suits(model, Flow.of(model), model.meter.breakpoints) else AFFORDABLE


def _defer(build: Addition, model: Problem) -> None:
    model.deferred.append(("planning", partial(build, model)))
