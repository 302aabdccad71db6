"""What a battery does in one step of the plant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridkeel.assets.battery.ageing import layers_holding
from gridkeel.assets.battery.parameters import BatteryParameters
from gridkeel.assets.shared.jobs import shares_of
from gridkeel.lp import Operand
from gridkeel.model.adjustments import Leftover
from gridkeel.model.limits import TimeVarying, in_step
from gridkeel.model.operation import Outcome, StepContext
from gridkeel.timeseries.timeline import Floats, Timeline

ROUNDING_KWH = ROUNDING_KW = 1e-6
_FULL_SOC, _READS_FULL_SOC = 0.9995, 0.99  # a real battery rarely reports 1, and a taper may never reach it


@dataclass(frozen=True)
class BatteryState:
    energy_kwh: float
    layers_kwh: tuple[float, ...] = ()  # the energy by depth of cycle, where that has a cost
    direction: int = 0  # of the last step, where it has least powers or times: +1 is charging
    held_s: float = 0.0  # how much longer that direction has to last
    target_soc: float = 0.0  # what its owner has asked for
    target_by_s: float = 0.0  # and by when, in seconds from 1970
    day: int = 0  # that `discharged_kwh` counts for, where cycles are limited
    discharged_kwh: float = 0.0
    full_s: float | None = None  # when it was last full, where that is due every so often


class BatteryPhysics(BatteryParameters):
    def initial_state(self, timeline: Timeline, step: int) -> BatteryState:
        return BatteryState(self.initial_soc * self.capacity_kwh)

    def holding(self, energy_kwh: Operand, hours: float) -> Leftover:
        return super().holding(energy_kwh - self.min_kwh, hours)._replace(leaked_share=self.leaked_share(hours))

    def feasible_kw(self, state: BatteryState, wanted_kw: float, now: StepContext) -> float:
        wanted_kw -= self.standby_kw
        if self.modes and not now.islanded:
            return self.standby_kw + self._in_mode_kw(state, wanted_kw, now)
        return self.standby_kw + self._allowed_kw(state, wanted_kw, now)

    def discharged_kwh(self, state: BatteryState, timeline: Timeline, step: int) -> float:
        """Return what it has discharged in a step's day before that step."""
        return state.discharged_kwh if state.day == timeline.period_of(step, "day") else 0.0

    def _allowed_kw(self, state: BatteryState, wanted_kw: float, now: StepContext) -> float:
        """Return the nearest power within this step's limits, the day's budget and the cells' physics."""
        if wanted_kw >= 0:
            is_lifted = self.full_charge and self.full_charge.is_near(state.full_s, now)
            wanted_kw = min(wanted_kw, in_step(self.max_charge_kw, now))
            return self._possible_kw(state.energy_kwh, wanted_kw, now.hours, self.capacity_kwh if is_lifted else None)
        least_kw = self.permitted_kw(state, now) - self.standby_kw
        return self._possible_kw(state.energy_kwh, max(wanted_kw, least_kw), now.hours)

    def permitted_kw(self, state: BatteryState, now: StepContext) -> float:
        most_kw = in_step(self.max_discharge_kw, now) if isinstance(self.max_discharge_kw, TimeVarying) else np.inf
        if self.max_cycles_per_day is not None:
            left_kwh = self.max_cycles_per_day * self.capacity_kwh - self.discharged_kwh(state, now.timeline, now.step)
            most_kw = min(most_kw, max(left_kwh, 0.0) / now.hours)
        return self.standby_kw - most_kw

    def filling_kw(self, state: BatteryState, now: StepContext) -> float:
        """Return the least power after which it can still be full when that is due. Below zero, it has time."""
        if not self.full_charge or not self.full_charge.is_near(state.full_s, now):
            return -np.inf
        least_kwh, kwh_per_kw = self.goal_kwh, self.losses.efficiencies[0] * now.hours

        def halfway_soc(power_kw: float) -> float:
            return (least_kwh - power_kw * kwh_per_kw / 2) / self.capacity_kwh

        for ahead, _ in reversed(shares_of(self.full_charge.steps_left(state.full_s, now.timeline, now.step) - 1)):
            power_kw = in_step(self.max_charge_kw, now, ahead + 1)
            if taper := self.tapers[0]:
                power_kw = taper.allowed_kw(power_kw, halfway_soc)
            if (least_kwh := least_kwh - power_kw * kwh_per_kw) <= self.min_kwh:
                return -np.inf
        cell_kw = (least_kwh - self._after_rest_kwh(state.energy_kwh, now.hours)) / now.hours
        return self.losses.terminal_kw(cell_kw, state.energy_kwh / self.capacity_kwh)

    def _in_mode_kw(self, state: BatteryState, wanted_kw: float, now: StepContext) -> float:
        """Return the nearer of the least power and rest, below that power, unless a least time decides."""
        assert self.modes is not None
        is_held = state.held_s > 0
        sign = state.direction if is_held else 1 if wanted_kw > 0 else -1
        least_kw, size_kw = self.modes[sign < 0].least_kw, max(wanted_kw * sign, 0.0)
        if self.is_free[sign < 0] and (is_held or size_kw >= least_kw / 2):
            size_kw = max(size_kw, least_kw)
        power_kw = self._allowed_kw(state, sign * size_kw, now)
        return power_kw if abs(power_kw) >= least_kw - ROUNDING_KW else 0.0

    def _possible_kw(self, energy_kwh: float, wanted_kw: float, hours: float, most_kwh: float | None = None) -> float:
        soc, kept_kwh = energy_kwh / self.capacity_kwh, self._after_rest_kwh(energy_kwh, hours)
        if wanted_kw >= 0:
            sign, most_kw, free_kwh = 1, self.max_charge_kw, max((most_kwh or self.max_kwh) - kept_kwh, 0.0)
        else:
            sign, most_kw, free_kwh = -1, self.max_discharge_kw, max(kept_kwh - self.min_kwh, 0.0)
        size_kw = min(sign * wanted_kw, most_kw, sign * self.losses.terminal_kw(sign * free_kwh / hours, soc))
        if taper := self.tapers[sign < 0]:

            def halfway_soc(size_kw: float) -> float:
                return (soc + self._energy_after_kwh(energy_kwh, sign * size_kw, hours) / self.capacity_kwh) / 2

            size_kw = taper.allowed_kw(size_kw, halfway_soc)
        return sign * size_kw

    def _after_rest_kwh(self, energy_kwh: float, hours: float) -> float:
        if not self.self_discharge_per_day:
            return energy_kwh
        return energy_kwh - max(energy_kwh - self.min_kwh, 0.0) * self.leaked_share(hours)

    def _energy_after_kwh(self, energy_kwh: float, power_kw: float, hours: float) -> float:
        cell_kw = self.losses.cell_kw(power_kw, energy_kwh / self.capacity_kwh)
        return self._after_rest_kwh(energy_kwh, hours) + cell_kw * hours

    def advance(self, state: BatteryState, power_kw: float, now: StepContext) -> Outcome:
        power_kw, hours = power_kw - self.standby_kw, now.hours
        energy_kwh = self._energy_after_kwh(state.energy_kwh, power_kw, hours)
        wear = max(-power_kw, 0.0) * self.wear_cost_per_kwh + power_kw**2 * self.quadratic_cost_per_kw2_hour
        costs = {"wear": wear * hours}
        layers_kwh: tuple[float, ...] = ()
        if self.ageing.is_by_depth:
            before_kwh = self._layers_kwh(state)
            layers_kwh = tuple(layers_holding(energy_kwh, tuple(before_kwh), self.capacity_kwh).tolist())
            drawn_kwh = np.maximum(before_kwh - layers_kwh, 0.0)
            costs["ageing"] = float(drawn_kwh @ self.ageing.layer_costs_per_kwh(self.capacity_kwh))
        elif self.ageing.battery_price:
            cells_kwh = abs(energy_kwh - self._after_rest_kwh(state.energy_kwh, hours))
            costs["ageing"] = cells_kwh * self.throughput_cost_per_kwh
        is_due = state.target_by_s > now.timeline.seconds(now.step + 1)
        target = (state.target_soc, state.target_by_s) if is_due else (0.0, 0.0)
        after = BatteryState(energy_kwh, layers_kwh, *self._mode_after(state, power_kw, now.timeline.step_s), *target)
        soc, tallies = energy_kwh / self.capacity_kwh, {}
        if self.max_cycles_per_day is not None:
            discharged_kwh = self.discharged_kwh(state, now.timeline, now.step) + max(-power_kw, 0.0) * hours
            after = replace(after, day=now.timeline.period_of(now.step, "day"), discharged_kwh=discharged_kwh)
        if due := self.full_charge:
            after = replace(after, full_s=due.after(state.full_s, now, is_reached=soc >= self.full_soc))
            tallies["full_charge_overdue_hours"] = hours * (due.steps_left(state.full_s, now.timeline, now.step) <= 0)
        return Outcome(after, costs, {"soc": soc}, tallies)

    @property
    def goal_kwh(self) -> float:
        """The energy that a full charge aims at."""
        return self.capacity_kwh * (1.0 if self.full_soc == _FULL_SOC else (1 + _READS_FULL_SOC) / 2)

    @property
    def full_soc(self) -> float:
        """The state of charge that counts as a full charge."""
        return _READS_FULL_SOC if self.tapers[0] and not self.tapers[0].most_kw[-1] else _FULL_SOC

    def _mode_after(self, state: BatteryState, power_kw: float, step_s: int) -> tuple[int, float]:
        """The direction, and how long it is still held."""
        if not self.modes:
            return 0, 0.0
        direction, held_s = (0 if abs(power_kw) <= ROUNDING_KW else 1 if power_kw > 0 else -1), state.held_s
        if direction and direction != state.direction:
            held_s = self.modes[direction < 0].least_time.total_seconds()
        held_s = max(held_s - step_s, 0.0)
        return direction or (state.direction if held_s else 0), held_s

    def _layers_kwh(self, state: BatteryState) -> Floats:
        return layers_holding(state.energy_kwh, state.layers_kwh, self.capacity_kwh)

    def observed(self, state: BatteryState, readings: Mapping[str, float], now: StepContext) -> BatteryState:
        if "soc" in readings:
            state = replace(state, energy_kwh=readings["soc"] * self.capacity_kwh)
            if self.full_charge and readings["soc"] >= _READS_FULL_SOC:
                state = replace(state, full_s=now.timeline.seconds(now.step))
        if "target_soc" in readings:
            soc = min(readings["target_soc"], self.max_soc)
            state = replace(state, target_soc=soc, target_by_s=readings.get("target_by_s", 0.0))
        return state

    def summary(self, state: BatteryState, log: Mapping[str, Floats], timeline: Timeline) -> dict[str, float]:
        soc = np.append(self.initial_soc, log["soc"])
        cycles = np.maximum(-np.diff(soc), 0.0)[log["kw"] < self.standby_kw].sum()
        return {"cycles": float(cycles)} | self.ageing.summary(soc, timeline.hours)
