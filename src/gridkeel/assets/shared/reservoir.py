"""What heat stores, hydrogen tanks and flywheels share: a store that loses energy while it stands."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import Field

from gridkeel.model.operation import ANY_POWER, ELECTRICITY, Moment, Outcome, Planned, Rule
from gridkeel.model.component import Asset
from gridkeel.model.problem import Headroom, Problem
from gridkeel.model.settings import Share
from gridkeel.timeseries.timeline import Timeline


class Size(NamedTuple):
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    efficiency: float = 1.0  # each way
    idle_kw: float = 0.0  # what it takes even when empty


@dataclass(frozen=True)
class Filled:
    energy_kwh: float


class Reservoir(Asset):
    """dE/dt = charge × efficiency − discharge / efficiency − λ E, solved exactly over a step of h hours:

    E' = a E + (charge × efficiency − discharge / efficiency) (1 − a) / λ, with a = (1 − loss_per_hour)^h = exp(−λ h)
    """

    loss_per_hour: float = Field(0.0, ge=0, le=0.99, description="The share of its energy that it loses in an hour.")
    initial_soc: Share = Field(0.5, description="How full it is when a plan or a backtest starts.")
    final_soc: Share | None = Field(
        None, description="How full it must be at the horizon's end. Default: what is left is valued."
    )

    @property
    def size(self) -> Size:
        raise NotImplementedError

    @property
    def rated_kw(self) -> tuple[float, float]:
        size = self.size
        return size.idle_kw - size.max_discharge_kw, size.idle_kw + size.max_charge_kw

    @property
    def loss_rate(self) -> float:
        """λ, per hour."""
        return -math.log1p(-self.loss_per_hour)

    def _decay(self, hours: float) -> tuple[float, float]:
        """The share that outlasts a step, and the kWh that a kW adds in it."""
        rate = self.loss_rate
        return math.exp(-rate * hours), -math.expm1(-rate * hours) / rate if rate else hours

    def initial_state(self, timeline: Timeline, step: int) -> Filled:
        return Filled(self.initial_soc * self.size.capacity_kwh)

    def build(self, model: Problem, state: Filled) -> None:
        (capacity_kwh, max_charge_kw, max_discharge_kw, efficiency, idle_kw), hours = self.size, model.hours
        kept, per_kw = self._decay(hours)
        charge, discharge = model.power(upper=max_charge_kw), model.power(upper=max_discharge_kw)
        energy = model.level(state.energy_kwh, 0.0, capacity_kwh)
        model.require(energy == energy.before * kept + (charge * efficiency - discharge / efficiency) * per_kw)
        if efficiency < 1:
            model.never_both(charge, discharge)
        model.consume(self.carrier, charge - discharge + idle_kw)
        model.prefer_early(charge + discharge)
        model.show("soc", energy / capacity_kwh)
        stored_kwh = (energy.before * efficiency, energy * efficiency)
        room_kwh = ((capacity_kwh - energy.before) / efficiency, (capacity_kwh - energy) / efficiency)
        if self.carrier == ELECTRICITY:
            up_kw, down_kw = max_discharge_kw + charge - discharge, max_charge_kw - charge + discharge
            model.headroom(lambda: Headroom(up_kw, down_kw, stored_kwh, room_kwh, round_trip=efficiency**2))
        else:
            model.carriers[self.carrier].add_store(stored_kwh, room_kwh)
        if model.stance.hindsight:
            return
        if self.final_soc is not None:
            model.wish("below final_soc", self.final_soc * capacity_kwh - energy[:, -1:])
        elif self.carrier == ELECTRICITY:
            model.leave(stored_kwh[1][:, -1:] * (1 - self.loss_per_hour))
        else:
            model.carriers[self.carrier].left_kwh.append(stored_kwh[1][:, -1:])

    def rule(self, planned: Planned) -> Rule:
        follow_kw = planned.band_kw if self.carrier == ELECTRICITY else None
        return Rule(planned.power_kw, follow_kw, ANY_POWER)

    def usual_rule(self, state: Filled, now: Moment) -> Rule:
        return Rule(self.size.idle_kw, ANY_POWER, ANY_POWER)

    def idle_rule(self, state: Filled, now: Moment) -> Rule:
        return Rule(self.size.idle_kw)

    def feasible_kw(self, state: Filled, wanted_kw: float, now: Moment) -> float:
        size, (kept, per_kw) = self.size, self._decay(now.hours)
        left_kwh = max(state.energy_kwh, 0.0) * kept
        most_kw = min(size.max_charge_kw, max(size.capacity_kwh - left_kwh, 0.0) / per_kw / size.efficiency)
        least_kw = -min(size.max_discharge_kw, left_kwh / per_kw * size.efficiency)
        return min(max(wanted_kw - size.idle_kw, least_kw), most_kw) + size.idle_kw

    def advance(self, state: Filled, power_kw: float, now: Moment) -> Outcome:
        size, (kept, per_kw) = self.size, self._decay(now.hours)
        net_kw = power_kw - size.idle_kw
        gain_kw = net_kw * size.efficiency if net_kw > 0 else net_kw / size.efficiency
        energy_kwh = min(max(state.energy_kwh * kept + gain_kw * per_kw, 0.0), size.capacity_kwh)
        return Outcome(Filled(energy_kwh), shown={"soc": energy_kwh / size.capacity_kwh})

    def observed(self, state: Filled, readings: Mapping[str, float], now: Moment) -> Filled:
        return Filled(min(max(readings["soc"], 0.0), 1.0) * self.size.capacity_kwh) if "soc" in readings else state
