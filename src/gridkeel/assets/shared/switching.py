"""What all that switches on and off shares: a least power, least times, and a cost of starting."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from pydantic import Field

from gridkeel.assets.shared.power_ranges import Finish
from gridkeel.assets.shared.unit_physics import CLOSE_KW, LONG_S, UnitState
from gridkeel.assets.shared.unit_rows import commitment
from gridkeel.lp import Expr, Numbers, Operand, spread
from gridkeel.model.component import Asset
from gridkeel.model.limits import RatedPower
from gridkeel.model.operation import StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import Duration, NonNegative

OFF = UnitState(False, 0.0)
_LEAST_SHARE = 0.01  # of the most power, where a load has least times and no least power
_METER_NOISE = 0.5  # of that share


class Switching(Asset):
    """An asset that is off, or on at its least power or more."""

    min_kw: RatedPower = Field(0.0, description="The least power while it is on.")
    start_cost: NonNegative = Field(0.0, description="The cost of each start.")
    min_up: Duration = Field("0", validate_default=True, description="Once started, it runs for this long.")
    min_down: Duration = Field("0", validate_default=True, description="Once stopped, it rests for this long.")

    @property
    def counts_starts(self) -> bool:
        """Whether it matters when it started or stopped."""
        return bool(self.start_cost or self.min_up or self.min_down)

    @property
    def least_times_s(self) -> tuple[float, float]:
        return self.min_up / timedelta(seconds=1), self.min_down / timedelta(seconds=1)


class SwitchingLoad(Switching):
    """A load that also stops by itself, least time or not: when its job is done, or its thermostat cuts out."""

    def or_token_kw(self, least_kw: float) -> float:
        """Return a least power. With least times it is never zero, or being on would mean nothing."""
        return least_kw or _LEAST_SHARE * self.rated_kw[1] * self.counts_starts

    def commit(
        self,
        model: Problem,
        unit: UnitState,
        power: Expr,
        least_kw: Numbers,
        may_go_on: Sequence[bool] | np.ndarray,
        finish: Finish | None = None,
    ) -> None:
        """Add its least times and its starts. `may_go_on` says in which steps a run from before the plan still can."""
        if not self.counts_starts:
            return
        most_kw = model.program.bounds(power)[1].min(axis=0)
        least_kw = spread(least_kw, most_kw.shape)
        is_able = (most_kw > 0) & (most_kw >= least_kw - CLOSE_KW)
        is_done: Operand = 0.0
        if finish:
            is_done = model.switch(upper=is_able * 1.0)
            model.require(finish.energy_kwh >= is_done * np.minimum(finish.target_kwh, finish.full_kwh))
        goes_on = np.logical_and.accumulate(is_able & may_go_on)
        excused = is_done + (~is_able * 1.0 if finish else 0.0)
        on, starts, _ = commitment(model, [unit], self.least_times_s, is_able, goes_on, excused)
        model.require(power <= on * most_kw)
        model.require(power >= (on - is_done) * least_kw)
        model.show("on", on)
        if self.start_cost:
            model.pay("starts", starts * self.start_cost)

    def switched_kw(self, unit: UnitState, wanted_kw: float, least_kw: float) -> float:
        """Return the wanted power as its least times amend it."""
        min_up_s, min_down_s = self.least_times_s
        if unit.is_on:
            return max(wanted_kw, least_kw) if unit.since_s < min_up_s else wanted_kw
        return min(wanted_kw, 0.0) if unit.since_s < min_down_s else wanted_kw

    def switched(
        self, unit: UnitState, power_kw: float, now: StepContext
    ) -> tuple[UnitState, dict[str, float], dict[str, float]]:
        """Return the unit after a step, with the step's costs and what it shows."""
        if not self.counts_starts:
            return OFF, {}, {}
        is_on, step_s = power_kw > _METER_NOISE * _LEAST_SHARE * self.rated_kw[1], now.timeline.step_s
        after = UnitState(is_on, power_kw, min(unit.since_s + step_s, LONG_S) if is_on == unit.is_on else step_s)
        costs = {"starts": self.start_cost * (is_on and not unit.is_on)} if self.start_cost else {}
        return after, costs, {"on": float(is_on)}
