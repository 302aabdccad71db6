"""A pool pump, a well, a grain dryer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.flexible import CLOSE, at_least, following, unplanned
from gridkeel.assets.shared.jobs import Job, Jobs, most_later_kwh
from gridkeel.assets.shared.power_ranges import Finish, InRanges, running_kw
from gridkeel.assets.shared.switching import OFF, SwitchingLoad
from gridkeel.assets.shared.unit_physics import UnitState
from gridkeel.assets.shared.windows import Window, Windowed
from gridkeel.model.adjustments import LEFT_UNDONE, POSTPONED_ENERGY, Leftover, leave
from gridkeel.model.component import ASSETS
from gridkeel.model.limits import PositiveRatedPower, RatedPower, in_step, over_horizon
from gridkeel.model.operation import ELECTRICITY, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Problem
from gridkeel.model.settings import Conflict, Duration, NonNegative, Positive, check_one_of
from gridkeel.timeseries.timeline import Timeline


@dataclass(frozen=True)
class Progress:
    day: int | None = None  # of the window that `done_kwh` counts for
    done_kwh: float = 0.0
    unit: UnitState = OFF


@ASSETS.register("deferrable_load")
class DeferrableLoad(Windowed, SwitchingLoad):
    """A load that needs some energy, or some hours at full power, in each window, in any order."""

    max_kw: PositiveRatedPower = Field(description="The most it takes.")
    energy_kwh: Positive | None = Field(None, description="What it needs in each window.")
    run_time: Duration | None = Field(None, description="In place of that: how long it must run at `max_kw`.")
    min_kw: RatedPower | None = Field(  # type: ignore[assignment]
        None, description="It is off or takes at least this, but to finish. Default: `max_kw` with `run_time`, else 0."
    )
    initial_done_kwh: NonNegative = Field(0.0, description="What it has had in this window, when a plan starts.")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        check_one_of(self, "energy_kwh", "run_time")
        if self.least_kw > self.max_kw:
            raise Conflict("min_kw", f"is above max_kw ({self.max_kw:g}). Lower it, or raise max_kw.")
        if self.need_kwh > self.max_kw * self.window_s / 3600 + CLOSE:
            key = "energy_kwh" if self.energy_kwh else "run_time"
            raise Conflict(key, "does not fit between start_after and finish_by. Lower it, or widen the window.")
        return self

    @property
    def need_kwh(self) -> float:
        return self.max_kw * self.run_time.total_seconds() / 3600 if self.run_time else self.energy_kwh or 0.0

    @property
    def least_kw(self) -> float:
        return self.or_token_kw(self.max_kw * bool(self.run_time) if self.min_kw is None else self.min_kw)

    @property
    def rated_kw(self) -> tuple[float, float]:
        return 0.0, self.max_kw

    def initial_state(self, timeline: Timeline, step: int) -> Progress:
        window = self.window_at(timeline, step)
        return Progress(window.day, self.initial_done_kwh) if window else Progress()

    def _job(self, window: Window, state: Progress, timeline: Timeline, start: int) -> Job:
        done_kwh = min(state.done_kwh, self.need_kwh) if window.day == state.day else 0.0
        end = (window.close_s - timeline.seconds(start)) / timeline.step_s
        return Job(max(window.first - start, 0), end, done_kwh, self.need_kwh)

    def build(self, model: Problem, state: Progress) -> None:
        windows = self.windows(model.timeline, model.span.start, model.span.stop)
        most_kw, least_kw = over_horizon(self.max_kw, model), over_horizon(self.least_kw, model)
        most_kw = most_kw * (most_kw >= least_kw - CLOSE)
        found = [self._job(each, state, model.timeline, model.span.start) for each in windows]
        jobs = Jobs(found, model, most_kw, float(np.mean(most_kw)))
        power = model.power(upper=most_kw * jobs.share)
        done = jobs.energy(power, jobs.start_kwh, jobs.target_kwh, "not done by finish_by", 1.0, LEFT_UNDONE)
        leave(model, lambda: jobs.leftover(done, 1.0))
        if self.least_kw:
            finish = Finish(done, jobs.target_kwh, jobs.target_kwh)
            InRanges(model, power, [(least_kw, self.max_kw)], jobs.share, jobs.number, finish)
            self.commit(model, state.unit, power, least_kw * jobs.share, jobs.number == jobs.number[0], finish)
        model.consume(ELECTRICITY, power)
        model.prefer_early(power)
        model.show("done_kwh", done)
        spare_kwh, room_kwh = done - np.maximum(jobs.due_kwh, 0), jobs.target_kwh - done
        down_kw = most_kw * jobs.share - power
        model.headroom(lambda: Headroom(power, down_kw, (spare_kwh, spare_kwh), (room_kwh, room_kwh)))

    def rule(self, planned: Planned) -> Rule:
        return following(planned)

    def default_rule(self, state: Progress, now: StepContext) -> Rule:
        """Return the rule that runs it from the opening of its window until it is done."""
        return unplanned(self.max_kw)

    def _present(self, state: Progress, now: StepContext) -> Job:
        window = self.window_at(now.timeline, now.step)
        return self._job(window, state, now.timeline, now.step) if window else Job(0, 0.0, 0.0, 0.0)

    def guarded(self, rule: Rule, state: Progress, now: StepContext) -> Rule:
        job = self._present(state, now)
        finish_kw = (job.target_kwh - job.start_kwh) / now.hours
        needed_kw = finish_kw - most_later_kwh(self.max_kw, job.end - 1, now) / now.hours
        return at_least(rule, max(needed_kw, min(in_step(self.least_kw, now), finish_kw)) if needed_kw > CLOSE else 0.0)

    def feasible_kw(self, state: Progress, wanted_kw: float, now: StepContext) -> float:
        job = self._present(state, now)
        share, finish_kw = min(job.end, 1.0), (job.target_kwh - job.start_kwh) / now.hours
        least_kw, most_kw = in_step(self.least_kw, now) * share, in_step(self.max_kw, now) * share
        power_kw = min(max(self.switched_kw(state.unit, wanted_kw, least_kw), 0.0), most_kw, finish_kw)
        return power_kw if min(least_kw, finish_kw) <= power_kw + 10 * CLOSE and least_kw <= most_kw + CLOSE else 0.0

    def advance(self, state: Progress, power_kw: float, now: StepContext) -> Outcome:
        window, job = self.window_at(now.timeline, now.step), self._present(state, now)
        unit, costs, shown = self.switched(state.unit, power_kw, now)
        if window is None:
            return Outcome(replace(state, unit=unit), costs, {"done_kwh": 0.0, **shown})
        done_kwh = job.start_kwh + power_kw * now.hours
        undone_kwh = max(job.target_kwh - done_kwh, 0.0) * (job.end <= 1)
        part_kw = running_kw(power_kw, [(in_step(self.least_kw, now), self.max_kw)], min(job.end, 1.0))
        after, shown = Progress(window.day, done_kwh, unit), {"done_kwh": done_kwh, **shown}
        return Outcome(
            after, costs, shown, {LEFT_UNDONE: undone_kwh}, part_kw * (done_kwh > job.target_kwh - 10 * CLOSE)
        )

    def leftover(self, state: Progress, now: StepContext) -> Leftover:
        job = self._present(state, now)
        return Leftover(POSTPONED_ENERGY, (job.start_kwh - job.target_kwh) * (job.end > 1))

    def observed(self, state: Progress, readings: Mapping[str, float], now: StepContext) -> Progress:
        window = self.window_at(now.timeline, now.step)
        return Progress(window.day, readings["done_kwh"], state.unit) if window and "done_kwh" in readings else state
