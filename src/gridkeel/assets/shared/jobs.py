"""One thing after another to be filled with energy by a deadline: the cars at a charger, a pump's daily quota."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Expr, Numbers, spread
from gridkeel.model.adjustments import POSTPONED_ENERGY, Leftover, deliver
from gridkeel.model.limits import TimeVarying, in_step
from gridkeel.model.operation import StepContext
from gridkeel.model.problem import Level, Problem


class Job(NamedTuple):
    """An energy to deliver by a deadline, in steps from the plan's first. It may begin and end inside a step."""

    first: int
    end: float
    start_kwh: float
    target_kwh: float
    late: float = 0.0  # the share of its first step that passes before it begins


class Jobs:
    """Jobs that do not overlap, as arrays by step. Between jobs, every array is zero."""

    def __init__(self, jobs: Sequence[Job], model: Problem, rate_kw: Numbers, later_kw: float) -> None:
        """`rate_kw` is the fastest that the energy can rise in each step, and `later_kw` the same after the plan."""
        self._model, step_kwh = model, spread(rate_kw * model.hours, (model.steps,))
        self.number, self.share, self.start_kwh, self.target_kwh = np.zeros((4, model.steps))
        self.reach_kwh = np.zeros(model.steps)  # at the step's end, at full power from the job's start
        self._later_kwh = np.zeros(model.steps)  # what full power adds after the step
        self._is_first, self._is_last = np.zeros((2, model.steps), dtype=bool)
        for number, job in enumerate(jobs, 1):
            steps = np.arange(job.first, min(math.ceil(job.end - 1e-9), model.steps))
            if len(steps):
                self.number[steps], self.share[steps] = number, np.minimum(job.end - steps, 1)
                self.share[steps[0]] -= job.late
                self.start_kwh[steps], self.target_kwh[steps] = job.start_kwh, job.target_kwh
                self.reach_kwh[steps] = job.start_kwh + (self.share[steps] * step_kwh[steps]).cumsum()
                beyond_kwh = max(job.end - model.steps, 0) * model.hours * later_kw
                self._later_kwh[steps] = self.reach_kwh[steps[-1]] - self.reach_kwh[steps] + beyond_kwh
                self._is_first[steps[0]] = self._is_last[steps[-1]] = True
        self._goes_on = any(job.first < model.steps < job.end - 1e-9 for job in jobs)
        # The least energy from which the target can still be met, or as much of it as ever could be.
        self.due_kwh = np.minimum(self.target_kwh - self._later_kwh, self.reach_kwh)

    def energy(
        self, gain_kw: Expr, lower_kwh: np.ndarray, upper_kwh: np.ndarray, what: str, per_kwh: float, tally: str
    ) -> Level:
        """Return the energy of each step's job, which should meet its target. `per_kwh` takes it to the meter."""
        model = self._model
        energy = model.level(0.0, lower_kwh, upper_kwh)
        model.require(energy == self.before(energy) + gain_kw * model.hours)
        is_due = self._is_last.copy()
        is_due[-1] &= model.tightened(True, not self._goes_on)
        deliver(model, what, (self.target_kwh - self._later_kwh - energy) * (is_due * per_kwh), tally)
        if self._goes_on:
            model.terminal_value((energy[:, -1:] - self.start_kwh[-1]) * per_kwh)
        return energy

    def leftover(self, energy: Level, per_kwh: float) -> Leftover:
        """Return what the job that outlasts the plan has yet to take."""
        return Leftover(POSTPONED_ENERGY, (energy[:, -1:] - self.target_kwh[-1]) * (per_kwh * self._goes_on))

    def before(self, energy: Level) -> Expr:
        """The energy at the start of each step."""
        return energy.before * ((self.number > 0) & ~self._is_first) + self.start_kwh * self._is_first


def most_later_kwh(limit_kw: float, steps: float, now: StepContext) -> float:
    """Return the most energy under a limit in so many steps after this one."""
    if not isinstance(limit_kw, TimeVarying):
        return limit_kw * max(steps, 0) * now.hours
    return sum(in_step(limit_kw, now, ahead + 1) * share for ahead, share in shares_of(steps)) * now.hours


def shares_of(steps: float) -> list[tuple[int, float]]:
    """Return each step's number and the share of it that lies within a time of so many steps."""
    return [(number, min(steps - number, 1.0)) for number in range(math.ceil(steps - 1e-9))]
