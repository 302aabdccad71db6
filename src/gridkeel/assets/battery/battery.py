"""A battery."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil

import numpy as np

from gridkeel.assets.battery.ageing import layers_holding
from gridkeel.assets.battery.duties import deadlines, keep_off_grid, wish_charged
from gridkeel.assets.battery.losses import Flows
from gridkeel.assets.battery.modes import Begun, share_direction, switch_modes
from gridkeel.assets.battery.sheet import BatterySheet
from gridkeel.parts.operation import ANY_POWER, ELECTRICITY, Moment, Outcome, Planned, Rule
from gridkeel.parts.part import ASSETS
from gridkeel.parts.problem import Headroom, Level, Problem, Store
from gridkeel.parts.when import Time
from gridkeel.series.timeline import Floats, Timeline

_ROUNDING_KWH = _ROUNDING_KW = 1e-6
_SIGNS = (1, -1)  # of charging, and of discharging


@dataclass(frozen=True)
class Charge:
    energy_kwh: float
    layers_kwh: tuple[float, ...] = ()  # the energy by depth of cycle, where that has a cost
    direction: int = 0  # of the last step, where it has least powers or times: +1 is charging
    held_s: float = 0.0  # how much longer that direction has to last
    target_soc: float = 0.0  # what its owner has asked for
    target_by_s: float = 0.0  # and by when, in seconds from 1970


@ASSETS.register("battery")
class Battery(BatterySheet):
    """A battery. Powers are at the grid side, and it never charges and discharges at once.

    energy change = (charge × charge_efficiency − discharge / discharge_efficiency) × hours
    """

    def initial_state(self, timeline: Timeline, step: int) -> Charge:
        return Charge(self.initial_soc * self.capacity_kwh)

    def build(self, model: Problem, state: Charge) -> None:
        charge, discharge = model.power(upper=self.max_charge_kw), model.power(upper=self.max_discharge_kw)
        least_kwh, most_kwh = min(self.min_kwh, state.energy_kwh), max(self.max_kwh, state.energy_kwh)
        energy = model.level(state.energy_kwh, least_kwh, most_kwh)
        flows = self.losses.flows(model, charge, discharge, energy)
        change = (flows.stored - flows.drawn) * model.hours
        if self.self_discharge_per_day:
            change -= (energy.before - least_kwh) * self.leaked_share(model.hours)
        model.require(energy.change() == change)
        model.consume(ELECTRICITY, charge - discharge + self.standby_kw)
        model.prefer_early(charge + discharge)
        model.show("soc", energy / self.capacity_kwh)
        model.headroom(lambda: self._headroom(flows, energy, least_kwh, most_kwh))
        self._keep_direction(model, state, flows)
        self._pay_for_use(model, state, flows, energy)
        self._limit_power(model, flows, energy)
        has_wishes = not model.stance.hindsight and self._wish(model, state, energy)
        if self.final_soc is None:
            model.leave((energy[:, -1:] - self.min_kwh) * self.losses.efficiencies[1], self.use_cost_per_kwh)
        if self._is_plain and not has_wishes:
            usable = max(state.energy_kwh - self.min_kwh, 0.0), self.max_kwh - self.min_kwh
            limits_kw = self.max_charge_kw, self.max_discharge_kw
            model.is_store(Store(*usable, *limits_kw, *self.losses.efficiencies, self.cycle_cost_per_kwh))

    def _headroom(self, flows: Flows, energy: Level, least_kwh: float, most_kwh: float) -> Headroom:
        into, out = self.losses.efficiencies
        return Headroom(
            up_kw=self.max_discharge_kw + flows.charge - flows.discharge,
            down_kw=self.max_charge_kw - flows.charge + flows.discharge,
            stored_kwh=((energy.before - least_kwh) * out, (energy - least_kwh) * out),
            room_kwh=((most_kwh - energy.before) / into, (most_kwh - energy) / into),
            cost_per_kwh=self.use_cost_per_kwh,
            round_trip=into * out,
        )

    def _keep_direction(self, model: Problem, state: Charge, flows: Flows) -> None:
        powers = flows.charge, flows.discharge
        if self.modes:
            switch_modes(model, powers, self.modes, [self._begun(model, state, side) for side in (0, 1)])
        elif model.stance.adapts and "direction" in model.stance.shared:
            share_direction(model, powers, (self.max_charge_kw, self.max_discharge_kw))
        else:
            model.never_both(*powers)

    def _begun(self, model: Problem, state: Charge, side: int) -> Begun:
        """It must go on for as many of the held steps as the plant could keep the least power."""
        assert self.modes is not None
        sign, step_s = _SIGNS[side], model.timeline.step_s
        held = ceil(state.held_s / step_s) if state.direction == sign else 0
        power_kw, forced = sign * self.modes[side].least_kw, 0
        while forced < min(held, model.steps) and self.may_use_grid[side]:
            if abs(self._possible_kw(state.energy_kwh, power_kw, model.hours) - power_kw) > _ROUNDING_KW:
                break
            state = replace(state, energy_kwh=self._energy_after_kwh(state.energy_kwh, power_kw, model.hours))
            forced += 1
        return Begun(state.direction == sign, held, forced)

    def _pay_for_use(self, model: Problem, state: Charge, flows: Flows, energy: Level) -> None:
        model.pay("wear", flows.discharge * (model.hours * self.wear_cost_per_kwh))
        if self.quadratic_cost_per_kw2_hour:
            model.pay_square("wear", flows.charge - flows.discharge, self.quadratic_cost_per_kw2_hour * model.hours)
        if self.ageing.is_by_depth:
            self.ageing.pay_by_depth(model, energy, self._layers_kwh(state), self.capacity_kwh)
        elif self.ageing.battery_price:
            model.pay("ageing", (flows.stored + flows.drawn) * (model.hours * self.throughput_cost_per_kwh))

    def _limit_power(self, model: Problem, flows: Flows, energy: Level) -> None:
        for power, sign, taper, may in zip(flows[:2], _SIGNS, self.tapers, self.may_use_grid, strict=True):
            if taper:
                taper.hold(model, power, (energy.before + energy) / (2 * self.capacity_kwh))
            if not may:
                model.afterwards(partial(keep_off_grid, model, power, sign))

    def _wish(self, model: Problem, state: Charge, energy: Level) -> bool:
        """Found outside its range, it is brought back as fast as may be. False if nothing is wished."""
        wishes = len(model.wishes)
        if state.energy_kwh < self.min_kwh - _ROUNDING_KWH:
            model.wish("below min_soc", self.min_kwh - energy)
        elif state.energy_kwh > self.max_kwh + _ROUNDING_KWH:
            model.wish("above max_soc", energy - self.max_kwh)
        if self.final_soc is not None:
            model.wish("below final_soc", self.final_soc * self.capacity_kwh - energy[:, -1:])
        if self.soc_by or state.target_soc:
            asked = [*self.soc_by.items(), (Time(int(state.target_by_s), recurs=False), state.target_soc)]
            due_kwh = [(steps, soc * self.capacity_kwh) for steps, soc in deadlines(model, asked)]
            wish_charged(model, energy, due_kwh, self.sure_charge_kw * model.hours, self.min_kwh)
        return len(model.wishes) > wishes

    @cached_property
    def _is_plain(self) -> bool:
        """Whether a few numbers describe it well. For efficiency curves, their averages do."""
        bends = self.samples or self.modes or any(self.tapers) or self.quadratic_cost_per_kw2_hour
        return not (bends or self.ageing.is_by_depth) and all(self.may_use_grid)

    def rule(self, planned: Planned) -> Rule:
        low_kw, high_kw = planned.band_kw or (planned.power_kw, planned.power_kw)
        # Kept off the grid, it starts from rest and takes up only what would pass the meter.
        low_kw = low_kw if self.charge_from_grid else min(low_kw, self.standby_kw)
        high_kw = high_kw if self.discharge_to_grid else max(high_kw, self.standby_kw)
        band_kw = (low_kw, high_kw) if planned.band_kw or low_kw < high_kw else None
        return self._rule(min(max(self.standby_kw, low_kw), high_kw), band_kw)

    def usual_rule(self, state: Charge, now: Moment) -> Rule:
        return self._rule(self.standby_kw, ANY_POWER)

    def _rule(self, power_kw: float, band_kw: tuple[float, float] | None) -> Rule:
        return Rule(power_kw, band_kw, ANY_POWER, cost_per_kwh=self.cost_rank, orders=self._bans)

    @cached_property
    def _bans(self) -> dict[str, float]:
        bans = {"never_imports": not self.charge_from_grid, "never_exports": not self.discharge_to_grid}
        return {ban: 1.0 for ban, holds in bans.items() if holds}

    def idle_rule(self, state: Charge, now: Moment) -> Rule:
        return Rule(self.standby_kw)

    def feasible_kw(self, state: Charge, wanted_kw: float, now: Moment) -> float:
        wanted_kw -= self.standby_kw
        if self.modes and not now.islanded:
            return self.standby_kw + self._in_mode_kw(state, wanted_kw, now.hours)
        return self.standby_kw + self._possible_kw(state.energy_kwh, wanted_kw, now.hours)

    def _in_mode_kw(self, state: Charge, wanted_kw: float, hours: float) -> float:
        """Below the least power it does what is nearer, that power or rest, unless a least time decides."""
        assert self.modes is not None
        is_held = state.held_s > 0
        sign = state.direction if is_held else 1 if wanted_kw > 0 else -1
        least_kw, size_kw = self.modes[sign < 0].least_kw, max(wanted_kw * sign, 0.0)
        if self.may_use_grid[sign < 0] and (is_held or size_kw >= least_kw / 2):
            size_kw = max(size_kw, least_kw)
        power_kw = self._possible_kw(state.energy_kwh, sign * size_kw, hours)
        return power_kw if abs(power_kw) >= least_kw - _ROUNDING_KW else 0.0

    def _possible_kw(self, energy_kwh: float, wanted_kw: float, hours: float) -> float:
        soc, kept_kwh = energy_kwh / self.capacity_kwh, self._after_rest_kwh(energy_kwh, hours)
        if wanted_kw >= 0:
            sign, most_kw, free_kwh = 1, self.max_charge_kw, max(self.max_kwh - kept_kwh, 0.0)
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

    def advance(self, state: Charge, power_kw: float, now: Moment) -> Outcome:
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
        after = Charge(energy_kwh, layers_kwh, *self._mode_after(state, power_kw, now.timeline.step_s), *target)
        return Outcome(after, costs, {"soc": energy_kwh / self.capacity_kwh})

    def _mode_after(self, state: Charge, power_kw: float, step_s: int) -> tuple[int, float]:
        """The direction, and how long it is still held."""
        if not self.modes:
            return 0, 0.0
        direction, held_s = (0 if abs(power_kw) <= _ROUNDING_KW else 1 if power_kw > 0 else -1), state.held_s
        if direction and direction != state.direction:
            held_s = self.modes[direction < 0].least_time.total_seconds()
        held_s = max(held_s - step_s, 0.0)
        return direction or (state.direction if held_s else 0), held_s

    def _layers_kwh(self, state: Charge) -> Floats:
        return layers_holding(state.energy_kwh, state.layers_kwh, self.capacity_kwh)

    def observed(self, state: Charge, readings: Mapping[str, float], now: Moment) -> Charge:
        if "soc" in readings:
            state = replace(state, energy_kwh=readings["soc"] * self.capacity_kwh)
        if "target_soc" in readings:
            soc = min(readings["target_soc"], self.max_soc)
            state = replace(state, target_soc=soc, target_by_s=readings.get("target_by_s", 0.0))
        return state

    def summary(self, state: Charge, log: Mapping[str, Floats], timeline: Timeline) -> dict[str, float]:
        soc = np.append(self.initial_soc, log["soc"])
        cycles = np.maximum(-np.diff(soc), 0.0)[log["kw"] < self.standby_kw].sum()
        return {"cycles": float(cycles)} | self.ageing.summary(soc, timeline.hours)
