"""Turns what is known now, and the State, into a Plan and a Command. Backtests and live runs share it."""

from __future__ import annotations

from dataclasses import replace

from gridkeel.control.policies.baselines import safe_command
from gridkeel.control.traders import TRADERS
from gridkeel.forecast.outlooks import Forecaster
from gridkeel.lp import SolveError
from gridkeel.parts.operation import Moment, State
from gridkeel.parts.outlook import Outlook
from gridkeel.planning.command import Command
from gridkeel.planning.plan import Plan
from gridkeel.planning.planner import Planner
from gridkeel.series.archive import Known
from gridkeel.site.site import Site


class Controller:
    """It is handed only the known part of the archive, so it cannot look ahead."""

    def __init__(self, site: Site) -> None:
        self.site, self.forecaster, self.planner = site, Forecaster(site), Planner(site)
        self.failures = 0  # steps for which no new plan could be made
        self._traders = [trader for name in site.markets if (trader := TRADERS.get(name))]
        self._replan_steps = site.timeline.steps_in(site.planning.replan_every) if site.planning.replan_every else 1
        self._plan: Plan | None = None
        self._is_stale = False

    @property
    def plan(self) -> Plan | None:
        """The latest plan."""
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
        plan = self.planner.plan(state, self.outlook(known))
        plan.command = self.planner.first_command(plan)
        self._plan, self._is_stale = plan, False
        return plan.command

    def command(self, known: Known, state: State, now: Moment) -> Command:
        """A new plan's command if one is due; else, or if planning fails, the last plan's; else the safe rule."""
        lead = known.now - self._plan.span.start if self._plan else -1
        is_covered = self._plan is not None and 0 <= lead < len(self._plan.span)
        failure = ""
        if self._is_stale or not is_covered or lead >= self._replan_steps or lead == 0:
            try:
                return self.replan(known, state)
            except SolveError as error:
                self.failures += 1
                failure = f"No new plan could be made ({error}). "
        if self._plan is None or not is_covered:
            return safe_command(self.site, state, now, f"{failure}Following the safe rule.")
        command = self.planner.later_command(self._plan, lead)
        return replace(command, reason=f"{failure}Following the last plan.") if failure else command
