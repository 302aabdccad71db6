"""One thing after another to be filled with energy by a deadline: the cars at a charger, a pump's daily quota."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Expr
from gridkeel.model.adjustments import POSTPONED_ENERGY, Leftover, deliver
from gridkeel.model.problem import Level, Problem


class Job(NamedTuple):
    """An energy to deliver by a deadline, in steps from the plan's first. It may end inside a step, or later."""

    first: int
    end: float
    start_kwh: float
    target_kwh: float


class Jobs:
    """Jobs that do not overlap, as arrays by step. Between jobs, every array is zero."""

    def __init__(self, jobs: Sequence[Job], model: Problem, rate_kw: float) -> None:
        """`rate_kw` is the fastest that the energy can rise."""
        self._model, step_kwh = model, rate_kw * model.hours
        self.number, self.share, self.start_kwh, self.target_kwh = np.zeros((4, model.steps))
        self.reach_kwh = np.zeros(model.steps)  # at the step's end, at full power from the job's start
        self._later_kwh = np.zeros(model.steps)  # what full power adds after the step
        self._is_first, self._is_last = np.zeros((2, model.steps), dtype=bool)
        for number, job in enumerate(jobs, 1):
            steps = np.arange(job.first, min(math.ceil(job.end - 1e-9), model.steps))
            if len(steps):
                self.number[steps], self.share[steps] = number, np.minimum(job.end - steps, 1)
                self.start_kwh[steps], self.target_kwh[steps] = job.start_kwh, job.target_kwh
                self.reach_kwh[steps] = job.start_kwh + self.share[steps].cumsum() * step_kwh
                self._later_kwh[steps] = np.maximum(job.end - steps - 1, 0) * step_kwh
                self._is_first[steps[0]] = self._is_last[steps[-1]] = True
        self._goes_on = self._later_kwh[-1] > 1e-9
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
