"""Model predictive control: the pipeline in a loop, with what to do between plans and when one fails."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from gridkeel.control.baselines import safe_command
from gridkeel.control.decision import Decision
from gridkeel.control.modes import Stay, choose_modes, may_take_modes, stays_after
from gridkeel.control.pipeline import STRATEGIES, Pipeline, command_for
from gridkeel.control.strategies import Strategy
from gridkeel.lp import SolveError
from gridkeel.model.command import Command
from gridkeel.model.operation import State, StepContext
from gridkeel.optimization.plan import Plan
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView


class Controller(Pipeline):
    """The pipeline, and its latest decision. Backtests and live runs share it."""

    def __init__(self, site: Site, strategies: Sequence[Strategy] = STRATEGIES) -> None:
        super().__init__(site, strategies)
        self.failures, self.is_stale = 0, False
        self.decision: Decision | None = None
        self._command: Command | None = None
        self._plan: Plan | None = None
        self._stays: dict[str, Stay] | None = {} if may_take_modes(site) else None

    def replan(self, known: AsOfView, state: State) -> Command:
        """Decide anew, and return the command. Raises SolveError if none is found."""
        self.is_stale = False
        self.decision, command = self.step(known, state)
        self._plan, self._command = None, self._sent(self._in_modes(command, self.decision), known.now)
        return self._command

    def plan(self) -> Plan | None:
        """Return the whole schedule behind the latest decision. The first call may run the solver."""
        if self._plan is None and self.decision is not None:
            self._plan = self.decision.schedule()
            self._plan.command = self._command
        return self._plan

    def planned_command(self, step: int) -> Command | None:
        """Return the latest plan's command for a step, if it reaches that far."""
        if self.decision is None or (plan := self.plan()) is None or not plan.span.start <= step < plan.span.stop:
            return None
        decision = Decision.of(self.decision.strategy, plan, step - plan.span.start)
        return self._in_modes(command_for(decision), decision)

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        """Return a new plan's command if one is due and found; else the last plan's; else the safe rule."""
        span, failure = self.decision.model.span if self.decision else None, ""
        if self.is_stale or span is None or not 0 < known.now - span.start < min(self.site.replan_steps, len(span)):
            try:
                return self.replan(known, state)
            except SolveError as error:
                self.failures += 1
                failure = f"No new plan could be made ({error}). "
        with suppress(SolveError):
            if command := self.planned_command(known.now):
                self._sent(command, known.now)
                return replace(command, reason=f"{failure}Following the last plan.") if failure else command
        return safe_command(self.site, state, now, f"{failure}Following the safe rule.")

    def _in_modes(self, command: Command, decision: Decision) -> Command:
        return command if self._stays is None else choose_modes(command, decision, self._stays)

    def _sent(self, command: Command, step: int) -> Command:
        if self._stays is not None:
            self._stays = stays_after(command, step, self._stays)
        return command
