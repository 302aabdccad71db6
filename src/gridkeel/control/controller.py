"""Turns what is known now, and the State, into a Plan and a Command. Backtests and live runs share it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from gridkeel.simulation.policies.baselines import safe_command
from gridkeel.trading.traders import TRADERS
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.lp import SolveError
from gridkeel.model.operation import Moment, State
from gridkeel.model.scenarios import Outlook
from gridkeel.model.command import Command
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.optimization.dynamic_programming import followed_plan, valued_command
from gridkeel.timeseries.archive import Known
from gridkeel.site.site import Site


class Controller:
    """It is handed only the known part of the archive, so it cannot look ahead."""

    def __init__(self, site: Site) -> None:
        self.site, self.forecaster, self.planner = site, Forecaster(site), Planner(site)
        self.failures = 0
        self._traders = [trader for name in site.markets if (trader := TRADERS.get(name))]
        self._replan_steps = site.timeline.steps_in(site.planning.replan_every) if site.planning.replan_every else 1
        self._plan: Plan | None = None
        self._unsolved: tuple[Callable[[], Plan], Command] | None = None
        self._planned_at, self._is_stale = 0, False
        settings = site.planning
        wants_schedule = settings.recourse or settings.risk.counts or self._replan_steps > 1
        self._values_stores = settings.value_stores and not wants_schedule

    @property
    def plan(self) -> Plan | None:
        """The latest plan. Where the command was found without the whole schedule, that is worked out only now."""
        if self._unsolved is not None:
            (solve, command), self._unsolved = self._unsolved, None
            self._plan = solve()
            self._plan.command = command
        return self._plan

    def outlook(self, known: Known, steps: int | None = None) -> Outlook:
        """As many scenarios as the site's own plans use, over its horizon unless told otherwise."""
        return self.forecaster.outlook(known, steps, self.planner.scenarios_wanted)

    def trade(self, known: Known, state: State) -> State:
        """Make the offers and bids that are due. A change of commitments calls for a new plan."""
        for trader in self._traders:
            try:
                traded = trader(self, known, state)
            except SolveError:
                self.failures += 1
                continue
            if traded is not state:
                state, self._is_stale = traded, True
        return state

    def replan(self, known: Known, state: State) -> Command:
        """Make a new plan now. Raises SolveError if none is found."""
        site, outlook = self.site, self.outlook(known, self._steps_beyond_horizon(known, state))
        model, self._is_stale = self.planner.describe_in_full(state, outlook), False
        may_value = self._values_stores and model.stance.follows
        if may_value and (valued := valued_command(site, model, self.planner.forced_peaks)):
            solve = partial(followed_plan, site, model, valued, self.planner.solver)
            self._unsolved, self._planned_at = (solve, valued.command), known.now
            return valued.command
        model = self.planner.thinned(model, state)
        if self._replan_steps == 1 and (command := self.planner.quick_command(state, outlook, model)):
            self._unsolved, self._planned_at = (partial(self.planner.solve, model), command), known.now
            return command
        plan = self.planner.solve(model)
        plan.command = self.planner.first_command(plan)
        self._plan, self._unsolved, self._planned_at = plan, None, known.now
        return plan.command

    def _steps_beyond_horizon(self, known: Known, state: State) -> int | None:
        """How far a plan has to look for what was sold, if the site's horizon falls short of that."""
        ends = (
            each.looks_until(state.markets[name], known.timeline, known.now) for name, each in self.site.markets.items()
        )
        return steps if (steps := max(ends) - known.now) > self.site.horizon_steps else None

    def command(self, known: Known, state: State, now: Moment) -> Command:
        """A new plan's command if one is due; else, or if planning fails, the last plan's; else the safe rule."""
        lead, failure = known.now - self._planned_at, ""
        if self._is_stale or not 0 < lead < self._replan_steps or self._plan is None or lead >= len(self._plan.span):
            try:
                return self.replan(known, state)
            except SolveError as error:
                self.failures += 1
                failure = f"No new plan could be made ({error}). "
        with suppress(SolveError):
            if (plan := self.plan) is not None and 0 <= (lead := known.now - plan.span.start) < len(plan.span):
                command = self.planner.later_command(plan, lead)
                return replace(command, reason=f"{failure}Following the last plan.") if failure else command
        return safe_command(self.site, state, now, f"{failure}Following the safe rule.")
