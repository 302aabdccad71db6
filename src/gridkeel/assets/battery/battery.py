"""A battery in a plan, and the rules that it follows."""

from dataclasses import replace
from functools import cached_property, partial
from math import ceil, inf

import numpy as np

from gridkeel.assets.battery.constraints import add_charge_targets, deadlines, keep_off_grid
from gridkeel.assets.battery.contract import keep_daily_budget, most_daily_kwh, never_feed
from gridkeel.assets.battery.losses import Flows
from gridkeel.assets.battery.modes import ModeState, share_direction, switch_modes
from gridkeel.assets.battery.physics import ROUNDING_KW, ROUNDING_KWH, BatteryPhysics, BatteryState
from gridkeel.assets.shared.recurring import Rise
from gridkeel.lp import Numbers, spread
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import ANY_POWER, Planned, Rule, StepContext
from gridkeel.model.problem import Level, Problem, StorageModel
from gridkeel.model.when import Time

_SIGNS = (1, -1)  # of charging, and of discharging


@ASSETS.register("battery")
class Battery(BatteryPhysics):
    """A battery. Powers are at the grid side, and it never charges and discharges at once.

    energy change = (charge × charge_efficiency − discharge / discharge_efficiency) × hours
    """

    def build(self, model: Problem, state: BatteryState) -> None:
        limits_kw = self.limits_kw(model)
        charge, discharge = model.power(upper=limits_kw[0]), model.power(upper=limits_kw[1])
        is_due = self.full_charge is not None and self.full_charge.concerns(model, state.full_s)
        least_kwh, most_kwh = min(self.min_kwh, state.energy_kwh), max(self.max_kwh, state.energy_kwh)
        energy = model.level(state.energy_kwh, least_kwh, max(most_kwh, self.capacity_kwh * is_due))
        flows = self.losses.flows(model, charge, discharge, energy)
        change = (flows.stored - flows.drawn) * model.hours
        if self.self_discharge_per_day:
            change -= (energy.before - least_kwh) * self.leaked_share(model.hours)
        model.require(energy.change() == change)
        self.connect(model, charge, discharge, energy)
        model.headroom(
            lambda: self.headroom(
                model, flows.charge, flows.discharge, energy, least_kwh, max(most_kwh, self.capacity_kwh * is_due)
            )
        )
        self._keep_direction(model, state, flows)
        self._pay_for_use(model, state, flows, energy)
        if self._is_plain and self.final_soc is None and self.final_value_per_kwh is None and not is_due:
            self._declare(model, state, limits_kw)
        self._limit_power(model, state, flows, energy)
        self._add_targets(model, state, energy)
        if is_due:
            self._fill_when_due(model, state, energy, limits_kw[0])
        if self.final_value_per_kwh is not None:
            model.pay(None, (energy[:, -1:] - self.min_kwh) * -model.tightened(self.final_value_per_kwh, 0.0))
        elif self.final_soc is None:
            model.terminal_value((energy[:, -1:] - self.min_kwh) * self.losses.efficiencies[1], self.use_cost_per_kwh)
        elif not self.quadratic_cost_per_kw2_hour:  # which leaves no tie to break
            model.prefer_full(energy[:, -1:])

    def _declare(self, model: Problem, state: BatteryState, limits_kw: tuple[Numbers, Numbers]) -> None:
        most_kwh = max(self.max_kwh, state.energy_kwh) if self.full_charge else self.max_kwh
        usable = max(state.energy_kwh - self.min_kwh, 0.0), most_kwh - self.min_kwh
        into, out = self.losses.efficiencies
        model.declare_storage(StorageModel(*usable, *limits_kw, into, out, self.cycle_cost_per_kwh, *self.may_use_grid))

    def _keep_direction(self, model: Problem, state: BatteryState, flows: Flows) -> None:
        powers = flows.charge, flows.discharge
        if self.modes:
            switch_modes(model, powers, self.modes, [self._begun(model, state, side) for side in (0, 1)])
        elif model.information.full_recourse and "direction" in model.information.shared:
            share_direction(model, powers, (self.max_charge_kw, self.max_discharge_kw))
        else:
            model.never_both(*powers)

    def _begun(self, model: Problem, state: BatteryState, side: int) -> ModeState:
        """Return what a plan inherits: a direction goes on for as long as the plant could keep its least power."""
        assert self.modes is not None
        sign, step_s = _SIGNS[side], model.timeline.step_s
        held = ceil(state.held_s / step_s) if state.direction == sign else 0
        power_kw, forced = sign * self.modes[side].least_kw, 0
        limit_kw, left_kwh = spread(self.limits_kw(model)[side], (model.steps,)), inf
        if side and self.max_cycles_per_day is not None:
            used_kwh = self.discharged_kwh(state, model.timeline, model.span.start)
            left_kwh = self.max_cycles_per_day * self.capacity_kwh - used_kwh
        while forced < min(held, model.steps) and self.is_free[side]:
            if abs(power_kw) > min(limit_kw[forced], left_kwh / (model.hours * (forced + 1))):
                break
            if abs(self._possible_kw(state.energy_kwh, power_kw, model.hours) - power_kw) > ROUNDING_KW:
                break
            state = replace(state, energy_kwh=self._energy_after_kwh(state.energy_kwh, power_kw, model.hours))
            forced += 1
        return ModeState(state.direction == sign, held, forced)

    def _pay_for_use(self, model: Problem, state: BatteryState, flows: Flows, energy: Level) -> None:
        model.pay("wear", flows.discharge * (model.hours * self.wear_cost_per_kwh))
        if self.quadratic_cost_per_kw2_hour:
            model.pay_square("wear", flows.charge - flows.discharge, self.quadratic_cost_per_kw2_hour * model.hours)
        if self.ageing.is_by_depth:
            self.ageing.pay_by_depth(model, energy, self._layers_kwh(state), self.capacity_kwh)
        elif self.ageing.battery_price:
            model.pay("ageing", (flows.stored + flows.drawn) * (model.hours * self.throughput_cost_per_kwh))

    def _limit_power(self, model: Problem, state: BatteryState, flows: Flows, energy: Level) -> None:
        self.hold_tapers(model, flows[:2], energy)
        for power, sign, may in zip(flows[:2], _SIGNS, self.may_use_grid, strict=True):
            if not may:
                model.afterwards(partial(keep_off_grid, model, power, sign))
        if self.never_feeds:
            model.afterwards(partial(never_feed, model, flows.discharge, dict.fromkeys(self.never_feeds)))
        if self.max_cycles_per_day is not None:
            limits_kw = self.max_charge_kw, self.max_discharge_kw
            most_kwh = most_daily_kwh(model, limits_kw, 1.0, self.capacity_kwh)
            used_kwh = self.discharged_kwh(state, model.timeline, model.span.start)
            keep_daily_budget(model, flows.discharge, self.max_cycles_per_day * self.capacity_kwh, used_kwh, most_kwh)

    def _fill_when_due(self, model: Problem, state: BatteryState, energy: Level, most_kw: Numbers) -> None:
        assert self.full_charge is not None
        highest_kwh = [state.energy_kwh]
        for limit_kw in spread(most_kw, (model.steps,)).tolist():
            if highest_kwh[-1] < self.goal_kwh - ROUNDING_KWH:
                power_kw = self._possible_kw(highest_kwh[-1], limit_kw, model.hours, self.capacity_kwh)
                highest_kwh.append(self._energy_after_kwh(highest_kwh[-1], power_kw, model.hours))
            else:
                highest_kwh.append(self.goal_kwh)
        least_kwh, step_kwh = min(self.min_kwh, state.energy_kwh), self.sure_charge_kw * model.hours
        rise = Rise(self.goal_kwh, self.max_kwh, least_kwh, np.array(highest_kwh[1:]), step_kwh)
        self.full_charge.reach(model, energy, state.full_s, rise, "not full when full_charge is due", "kWh", 1.0)

    def _add_targets(self, model: Problem, state: BatteryState, energy: Level) -> None:
        """Add its targets. Found outside its range, it is brought back at once."""
        found = f"{model.owner} is at a state of charge of {state.energy_kwh / self.capacity_kwh:.3g}"
        if state.energy_kwh < self.min_kwh - ROUNDING_KWH:
            model.notes.append(f"{found}, below its min_soc of {self.min_soc:g}, so it charges first.")
            model.target("below min_soc", self.min_kwh - energy)
        elif state.energy_kwh > self.max_kwh + ROUNDING_KWH and not self.full_charge:
            model.notes.append(f"{found}, above its max_soc of {self.max_soc:g}, so it discharges first.")
            model.target("above max_soc", energy - self.max_kwh)
        if self.final_soc is not None:
            model.target("below final_soc", self.final_soc * self.capacity_kwh - energy[:, -1:])
        if self.soc_by or state.target_soc:
            asked = [*self.soc_by.items(), (Time(int(state.target_by_s), recurs=False), state.target_soc)]
            due_kwh = [(steps, soc * self.capacity_kwh) for steps, soc in deadlines(model, asked)]
            add_charge_targets(model, energy, due_kwh, self.sure_charge_kw * model.hours, self.min_kwh)

    @cached_property
    def _is_plain(self) -> bool:
        """Whether a few numbers describe it well. For efficiency curves, their averages do."""
        bends = self.samples or self.modes or self.quadratic_cost_per_kw2_hour
        return not (bends or self.ageing.is_by_depth)

    def rule(self, planned: Planned) -> Rule:
        low_kw, high_kw = planned.band_kw or (planned.power_kw, planned.power_kw)
        # Kept off the grid, it starts from rest and takes up only what would pass the meter.
        low_kw = low_kw if self.charge_from_grid else min(low_kw, self.standby_kw)
        high_kw = high_kw if self.discharge_to_grid else max(high_kw, self.standby_kw)
        band_kw = (low_kw, high_kw) if planned.band_kw or low_kw < high_kw else None
        return self._rule(min(max(planned.power_kw if planned.band_kw else self.standby_kw, low_kw), high_kw), band_kw)

    def guarded(self, rule: Rule, state: BatteryState, now: StepContext) -> Rule:
        if self.never_feeds:
            rule = rule._replace(never_feeds=tuple(self.never_feeds))
        if not self.full_charge or now.islanded or (least_kw := self.filling_kw(state, now) + self.standby_kw) == -inf:
            return rule
        if least_kw > self.standby_kw and self.modes:
            least_kw = max(least_kw, self.modes[0].least_kw + self.standby_kw)
        follow_kw = rule.follow_kw and (max(rule.follow_kw[0], least_kw), max(rule.follow_kw[1], least_kw))
        if least_kw > max(rule.power_kw, self.standby_kw) + ROUNDING_KW:
            rule = rule._replace(mode=rule.mode and "charge", defend_kw=ANY_POWER, last_resort=True)
        return rule._replace(power_kw=max(rule.power_kw, least_kw), follow_kw=follow_kw)

    def default_rule(self, state: BatteryState, now: StepContext) -> Rule:
        return self._rule(self.standby_kw, ANY_POWER)

    def _rule(self, power_kw: float, band_kw: tuple[float, float] | None) -> Rule:
        bans = {
            ban: 1.0 for ban, may in zip(("never_imports", "never_exports"), self.may_use_grid, strict=True) if not may
        }
        return Rule(power_kw, band_kw, ANY_POWER, cost_per_kwh=self.cost_rank, orders=bans)
