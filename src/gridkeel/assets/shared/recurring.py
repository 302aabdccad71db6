"""A level to reach every so often: a tank's disinfection, a battery's full charge."""

import math
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from pydantic import Field, field_validator

from gridkeel.lp import Expr, Numbers, spread
from gridkeel.model.operation import StepContext
from gridkeel.model.problem import Level, Problem
from gridkeel.model.settings import Duration, Instant, Settings
from gridkeel.timeseries.timeline import DAY_S, Floats, Timeline

_MOST_EXACT_STEPS = 800  # a longer lower bound does without integers
_CLOSE = 1e-6


class Rise(NamedTuple):
    """How a level can rise in a plan."""

    goal: float
    ceiling: Numbers  # its usual limit, which it may pass on the way to the goal
    lowest: Numbers  # with no power
    highest: Floats  # by step, at full power from now on
    per_step: float  # what it can count on gaining in a step near the goal


class Recurring(Settings):
    """Something that is due at least this often."""

    every: Duration = Field(description="The longest time between two, like `7d`.")
    last: Instant | None = Field(None, description="When it was last reached. Default: when the plan or run starts.")

    @field_validator("every")
    @classmethod
    def _is_long_enough(cls, every: timedelta) -> timedelta:
        if every < timedelta(hours=1):
            raise ValueError("is shorter than 1h. Write it like 7d.")
        return every

    @property
    def _lead_s(self) -> float:
        """For how long before it is due the level may pass its usual limit."""
        return min(DAY_S, self.every.total_seconds())

    def last_s(self, reached_s: float | None, now_s: float) -> float:
        """Return when it was last reached, by the state or by the site file. A date to come is none."""
        return max((each for each in (reached_s, self.last) if each is not None and each <= now_s), default=now_s)

    def steps_left(self, reached_s: float | None, timeline: Timeline, step: int) -> int:
        """Return how many steps from this one end by the due time. Zero or less when it is overdue."""
        now_s = timeline.seconds(step)
        return math.floor((self.last_s(reached_s, now_s) + self.every.total_seconds() - now_s) / timeline.step_s)

    def is_near(self, reached_s: float | None, now: StepContext) -> bool:
        return self.steps_left(reached_s, now.timeline, now.step) <= math.ceil(self._lead_s / now.timeline.step_s)

    def after(self, reached_s: float | None, now: StepContext, *, is_reached: bool) -> float:
        """Return when it was last reached, as of this step's end."""
        timeline = now.timeline
        return timeline.seconds(now.step + 1) if is_reached else self.last_s(reached_s, timeline.seconds(now.step))

    def concerns(self, model: Problem, reached_s: float | None) -> bool:
        """Return whether a plan has to provide for it: not while it is due well after the horizon."""
        left = self.steps_left(reached_s, model.timeline, model.span.start)
        return left < model.steps + model.tightened(math.ceil(self._lead_s / model.timeline.step_s), 1)

    def reach(
        self, model: Problem, level: Level, reached_s: float | None, rise: Rise, what: str, unit: str, worth_kwh: float
    ) -> None:
        """Let the plan pick the steps in which the level is at its goal, and keep it under its ceiling otherwise."""
        steps, step_s, lead = model.steps, model.timeline.step_s, np.arange(model.steps)
        left = self.steps_left(reached_s, model.timeline, model.span.start)
        period, window = max(int(self.every.total_seconds() // step_s), 1), math.ceil(self._lead_s / step_s)
        goals = np.full(steps, rise.goal)
        goals[-1] -= max(left - steps, 0) * rise.per_step  # what is due later has to be within reach
        soonest = int(np.append(rise.highest[:-1] >= rise.goal - _CLOSE, True).argmax())
        due = min(max(left - 1, 0), steps - 1)
        if soonest > due or left <= 0:  # it is late, and made up for at once
            model.soft_constraint(what, (rise.goal - level) * (lead == due), unit, worth_kwh)
            due = soonest
        is_exact = model.tightened(True, steps <= _MOST_EXACT_STEPS)
        is_lifted = bool(np.any(rise.goal > rise.ceiling + _CLOSE))
        may_be = lead >= min(left - window, due) * is_lifted
        is_reached = model.program.variable((1, steps), upper=may_be * 1.0, integer=is_exact)
        count = model.program.variable((1, steps))
        model.require(count == count.previous() + is_reached)

        def between(first: np.ndarray, last: np.ndarray) -> Expr:
            return count[:, np.minimum(last, steps - 1)] - count[:, np.maximum(first - 1, 0)] * (first > 0)

        model.require(count[:, due] >= 1)
        if len(ends := lead[lead > max(due, period - 1)]):
            model.require(between(ends - period + 1, ends) >= 1)
        lowest = np.minimum(rise.lowest, goals)
        model.soft_constraint(what, is_reached * (goals - lowest) + lowest - level, unit, worth_kwh)
        if is_lifted:
            if period > window:
                model.require(between(lead, lead + period - window) <= 1)
            # Above its ceiling it rises only on the way to the goal.
            ceiling = spread(rise.ceiling + 0.0, level.shape)
            extra = np.maximum(rise.goal - ceiling, 0.0)
            above = model.program.variable(level.shape, upper=np.maximum(model.program.bounds(level)[1] - ceiling, 0))
            below = model.program.variable(level.shape, upper=np.maximum(ceiling - lowest, 0.0) + 1.0)
            model.require(level == above - below + ceiling)
            before = np.maximum(model.program.bounds(level.before[:, :1])[1] - ceiling[:, :1], 0.0)
            model.require(above <= above.previous(before) + between(lead, lead + window - 1) * (extra * may_be))
            if is_exact and not model.scenario_set.drawn:  # the plant sees to it, and a guess is not worth the binaries
                model.never_both(above, below)
