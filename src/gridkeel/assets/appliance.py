"""A dishwasher, a washing machine, a batch process."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.flexible import CLOSE, at_least, unplanned
from gridkeel.assets.shared.windows import Window, Windowed
from gridkeel.lp import Expr, as_expr
from gridkeel.model.adjustments import LEFT_UNDONE, POSTPONED_ENERGY, UNPRICED_LOST_LOAD, Leftover, deliver, leave
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import ELECTRICITY, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import Conflict, Duration, NonNegative, Settings
from gridkeel.timeseries.durations import format_duration
from gridkeel.timeseries.timeline import Floats, Timeline

_STARTED = 0.25  # of its first step's power: a meter that shows this much has seen it start


class Phase(Settings):
    """A part of a cycle."""

    power_kw: NonNegative = Field(description="What it takes.")
    duration: Duration = Field(description="For how long.")


@dataclass(frozen=True)
class Cycle:
    day: int | None = None  # of the last window in which it started
    run_s: float | None = None  # how far it is into a cycle; None while it rests


@ASSETS.register("appliance")
class Appliance(Windowed):
    """A cycle that runs once in each window, unbroken. It starts at the start of a step."""

    cycle: list[Phase] = Field(min_length=1, max_length=1000, description="Its phases, in order.")
    initial_run: Duration = Field(
        "0", validate_default=True, description="How long ago this window's cycle started, when a plan starts."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not self.cycle[0].power_kw or not self.cycle[0].duration:
            raise Conflict("cycle", "starts with no power. Leave that phase out.")
        if self.cycle_s > self.window_s:
            lengths = f"{format_duration(self.cycle_s)}, and its window {format_duration(self.window_s)}"
            raise Conflict("cycle", f"lasts {lengths}. Move start_after or finish_by.")
        return self

    @property
    def cycle_s(self) -> float:
        return sum(phase.duration.total_seconds() for phase in self.cycle)

    @property
    def rated_kw(self) -> tuple[float, float]:
        return 0.0, max(phase.power_kw for phase in self.cycle)

    def profile_kw(self, step_s: int, from_s: float = 0.0) -> Floats:
        """The mean power of each step, from some way into the cycle to its end."""
        lengths_s = np.array([0.0, *(phase.duration.total_seconds() for phase in self.cycle)])
        energies = np.cumsum(lengths_s * [0.0, *(phase.power_kw for phase in self.cycle)])
        edges_s = np.arange(from_s, self.cycle_s + step_s - 1e-6, step_s)
        return np.diff(np.interp(edges_s, lengths_s.cumsum(), energies)) / step_s

    def initial_state(self, timeline: Timeline, step: int) -> Cycle:
        run_s = self.initial_run.total_seconds()
        if not run_s:
            return Cycle()
        window = self.window_at(timeline, timeline.step_holding(timeline.seconds(step) - run_s))
        window = window or self.window_at(timeline, step)
        return Cycle(window.day if window else None, run_s if run_s < self.cycle_s else None)

    def _last_start(self, window: Window, timeline: Timeline) -> int:
        return max(timeline.step_holding(window.close_s - self.cycle_s), window.first)

    def build(self, model: Problem, state: Cycle) -> None:
        step_s = model.timeline.step_s
        profile_kw = self.profile_kw(step_s)
        rest_kw = np.empty(0) if state.run_s is None else self.profile_kw(step_s, state.run_s)
        windows = list(self._starts(model, state, len(rest_kw)))
        may_start = np.zeros(model.steps)
        for first, last in windows:
            may_start[first : last + 1] = 1
        starts = model.switch(upper=may_start)
        power = _spread_out(starts, profile_kw) + np.concatenate([rest_kw, np.zeros(model.steps)])[: model.steps]
        model.consume(ELECTRICITY, power)
        model.prefer_early(starts * profile_kw.sum())
        owed_kwh = as_expr(rest_kw.sum() * model.hours)
        if windows:
            owed_kwh += self._run_once(model, starts, windows, profile_kw.cumsum() * model.hours)
        leave(model, lambda: Leftover(POSTPONED_ENERGY, power.sum(1)[:, None] * model.hours - owed_kwh))

    def _run_once(self, model: Problem, starts: Expr, windows: list[tuple[int, int]], done_kwh: Floats) -> Expr:
        """Add a start in each window. Return the energy of the cycles that have run or are still to run."""
        first, last = np.array(windows).T
        steps = first[:, None] + np.arange((last - first).max() + 1)  # windows × choices
        chosen = starts[:, np.minimum(steps, model.steps - 1)] * ((steps <= last[:, None]) & (steps < model.steps))
        runs = chosen.sum(-1)
        model.require(runs <= 1)
        missed_kwh = (1 - runs) * ((last < model.steps) * done_kwh[-1])
        deliver(model, "cycle not run", missed_kwh, LEFT_UNDONE)
        if last[-1] + len(done_kwh) > model.steps:  # what is done now need not be done after the horizon
            inside_kwh = done_kwh.take(model.steps - steps[-1] - 1, mode="clip")
            model.terminal_value((chosen[:, -1] * inside_kwh).sum(1)[:, None])
        return len(windows) * done_kwh[-1] - missed_kwh.sum(1)[:, None]

    def _starts(self, model: Problem, state: Cycle, free_from: int) -> Iterator[tuple[int, int]]:
        """The first and the last step at which each cycle may start. One that is already late starts at once."""
        timeline, span = model.timeline, model.span
        for window in self.windows(timeline, span.start, span.stop):
            first, last = max(window.first - span.start, free_from), self._last_start(window, timeline) - span.start
            left_s = window.close_s - timeline.seconds(span.start + first)
            if window.day == state.day or left_s <= 0:
                continue
            if left_s < self.cycle_s:
                free_from = first + len(self.profile_kw(timeline.step_s))
                model.soft_constraint(
                    "ends after finish_by", as_expr(np.full((1, 1), (self.cycle_s - left_s) / 3600)), "h", 1e-3
                )
            yield first, max(first, last)

    def rule(self, planned: Planned) -> Rule:
        return unplanned(planned.power_kw) if planned.power_kw > CLOSE else Rule(0.0)

    def _waits_in(self, state: Cycle, now: StepContext) -> Window | None:
        window = self.window_at(now.timeline, now.step)
        return window if window and window.day != state.day and state.run_s is None else None

    def default_rule(self, state: Cycle, now: StepContext) -> Rule:
        """Return the rule that starts it as its window opens."""
        return unplanned(self.rated_kw[1])

    def guarded(self, rule: Rule, state: Cycle, now: StepContext) -> Rule:
        window = self._waits_in(state, now)
        is_due = window is not None and now.step >= self._last_start(window, now.timeline)
        return at_least(rule, self.rated_kw[1] * is_due)

    def feasible_kw(self, state: Cycle, wanted_kw: float, now: StepContext) -> float:
        power_kw = float(self.profile_kw(now.timeline.step_s, state.run_s or 0.0)[0])
        runs = state.run_s is not None or (wanted_kw >= power_kw * (1 - 1e-4) and self._waits_in(state, now))
        return power_kw if runs else 0.0

    def advance(self, state: Cycle, power_kw: float, now: StepContext) -> Outcome:
        window, step_s = self._waits_in(state, now), now.timeline.step_s
        if window and power_kw > _STARTED * self.profile_kw(step_s)[0]:
            state = Cycle(window.day, 0.0)
        elif window and window.close_s <= now.timeline.seconds(now.step + 1):
            return Outcome(state, tallies={"cycles_missed": 1.0, LEFT_UNDONE: self._rest_kwh(0.0)})
        if state.run_s is None:
            return Outcome(state)
        after = Cycle(state.day, state.run_s + step_s if state.run_s + step_s < self.cycle_s else None)
        if not now.islanded:
            return Outcome(after)
        dark_kw = max(float(self.profile_kw(step_s, state.run_s)[0]) - power_kw, 0.0)
        return Outcome(after, tallies={UNPRICED_LOST_LOAD: dark_kw * now.hours})

    def _rest_kwh(self, from_s: float) -> float:
        return float(self.profile_kw(3600, from_s).sum())

    def leftover(self, state: Cycle, now: StepContext) -> Leftover:
        window = self._waits_in(state, now)
        if window and window.close_s > now.timeline.seconds(now.step + 1):
            return Leftover(POSTPONED_ENERGY, -self._rest_kwh(0.0))
        return Leftover(POSTPONED_ENERGY, 0.0 if state.run_s is None else -self._rest_kwh(state.run_s))

    def observed(self, state: Cycle, readings: Mapping[str, float], now: StepContext) -> Cycle:
        """Return its state, in which a cycle started by hand counts as this window's."""
        if "running" not in readings or bool(readings["running"]) == (state.run_s is not None):
            return state
        window = self.window_at(now.timeline, now.step)
        return Cycle(window.day if window else state.day, 0.0) if readings["running"] else Cycle(state.day)


def _spread_out(starts: Expr, profile_kw: Floats) -> Expr:
    """The power of each step, from the starts in it and before it."""
    earlier = np.arange(starts.shape[1])[:, None] - np.arange(len(profile_kw))
    return (starts[:, np.maximum(earlier, 0)] * (profile_kw * (earlier >= 0))).sum(-1)
