"""The base of every storage: batteries, vehicles, flywheels, heat stores, hydrogen tanks, and plug-ins."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from gridkeel.assets.shared.taper import PowerBySoc, Taper
from gridkeel.lp import Expr, Numbers, Operand
from gridkeel.model.adjustments import STORED_ENERGY, Leftover, leave
from gridkeel.model.component import Asset
from gridkeel.model.limits import in_step, over_horizon
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Level, Problem, StorageModel
from gridkeel.model.settings import Share
from gridkeel.timeseries.timeline import Floats, Timeline


class StorageRatings(NamedTuple):
    """The numbers that describe a storage. Powers are at its terminals."""

    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_cost_per_kwh: float = 0.0  # discharged
    loss_per_hour: float = 0.0  # as a share of its energy
    standby_kw: float = 0.0  # what it takes even when empty
    initial_soc: float = 0.5
    final_soc: float | None = None

    def stored_kw(self, power_kw: float) -> float:
        """Return the rate at which a power at the terminals changes the stored energy."""
        return power_kw * self.charge_efficiency if power_kw > 0 else power_kw / self.discharge_efficiency

    def decay(self, hours: float) -> tuple[float, float]:
        """Return the share of the energy that outlasts a step, and the kWh that a stored kW adds in it."""
        rate = -math.log1p(-self.loss_per_hour)
        return math.exp(-rate * hours), -math.expm1(-rate * hours) / rate if rate else hours


@dataclass(frozen=True)
class StoredEnergy:
    energy_kwh: float


class Storage(Asset):
    """An asset that stores energy. A subclass gives its `ratings`, and overrides only what is special about it.

    dE/dt = charge × charge_efficiency − discharge / discharge_efficiency − λ E, solved exactly over each step,
    with exp(−λ) = 1 − loss_per_hour.
    """

    @property
    def ratings(self) -> StorageRatings:
        raise NotImplementedError

    @property
    def rated_kw(self) -> tuple[float, float]:
        ratings = self.ratings
        return ratings.standby_kw - ratings.max_discharge_kw, ratings.standby_kw + ratings.max_charge_kw

    @cached_property
    def tapers(self) -> tuple[Taper | None, ...]:
        """The limits of charging and of discharging by state of charge, where it has keys for them."""
        curves = (getattr(self, f"max_{side}_kw_by_soc", None) for side in ("charge", "discharge"))
        return tuple(Taper.of(points) if points else None for points in curves)

    def limits_kw(self, model: Problem) -> tuple[Numbers, Numbers]:
        """Return the most charge and the most discharge in each step of a plan."""
        return over_horizon(self.ratings.max_charge_kw, model), over_horizon(self.ratings.max_discharge_kw, model)

    def hold_tapers(self, model: Problem, powers: tuple[Expr, Expr], energy: Level) -> None:
        for power, taper in zip(powers, self.tapers, strict=True):
            if taper:
                taper.hold(model, power, (energy.before + energy) / (2 * self.ratings.capacity_kwh))

    @property
    def storage_kwh(self) -> float:
        return self.ratings.capacity_kwh

    def initial_state(self, timeline: Timeline, step: int) -> Any:
        return StoredEnergy(self.ratings.initial_soc * self.ratings.capacity_kwh)

    def build(self, model: Problem, state: Any) -> None:
        ratings = self.ratings
        capacity_kwh, _, _, into, out, wear_per_kwh, loss_per_hour = ratings[:7]
        max_charge_kw, max_discharge_kw = self.limits_kw(model)
        kept, per_kw = ratings.decay(model.hours * model.scenario_set.repeats.get(model.owner, 1))
        charge, discharge = model.power(upper=max_charge_kw), model.power(upper=max_discharge_kw)
        energy = model.level(state.energy_kwh, 0.0, capacity_kwh)
        model.require(energy == energy.before * kept + (charge * into - discharge / out) * per_kw)
        if into * out < 1:
            model.never_both(charge, discharge)
        if wear_per_kwh:
            model.pay("wear", discharge * (wear_per_kwh * model.hours))
        self.connect(model, charge, discharge, energy)
        if ratings.final_soc is not None:
            model.target("below final_soc", ratings.final_soc * capacity_kwh - energy[:, -1:])
            model.prefer_full(energy[:, -1:])
        if self.carrier != ELECTRICITY:
            carrier, room = (
                model.carriers[self.carrier],
                self.headroom(model, charge, discharge, energy, 0.0, capacity_kwh),
            )
            assert room.stored_kwh and room.room_kwh
            carrier.first_kwh[model.owner] = energy.before[:, :1]
            if (values := model.scenario_set.values_by_level.get(model.owner)) is not None:
                carrier.seasonal_price = self._value_by_level(model, energy, values, state.energy_kwh) / out
            else:
                carrier.terminal_kwh += model.tightened([energy[:, -1:] * out] * (ratings.final_soc is None), [])
            model.balancing.add(model.owner)
            model.declare_rows()
            self.hold_tapers(model, (charge, discharge), energy)
            carrier.add_storage(room.stored_kwh, room.room_kwh)
            return
        model.headroom(lambda: self.headroom(model, charge, discharge, energy, 0.0, capacity_kwh))
        if ratings.final_soc is None:
            model.terminal_value(energy[:, -1:] * (out * (1 - loss_per_hour)), wear_per_kwh)
            if not loss_per_hour:
                model.declare_storage(
                    StorageModel(state.energy_kwh, capacity_kwh, max_charge_kw, max_discharge_kw, *ratings[3:6])
                )
        self.hold_tapers(model, (charge, discharge), energy)

    def _value_by_level(self, model: Problem, energy: Level, values: Floats, present_kwh: float) -> float:
        """Value what is left at falling prices for equal parts of the capacity, and return the present part's."""
        part_kwh = self.ratings.capacity_kwh / len(values)
        held_kwh = model.program.variable((model.shape[0], len(values)), upper=part_kwh)
        model.require(held_kwh.sum(1)[:, None] == energy[:, -1:])
        # What it holds already is no saving of this plan.
        present = values @ np.clip(present_kwh - part_kwh * np.arange(len(values)), 0, part_kwh)
        model.pay(None, present - (held_kwh * values).sum(1)[:, None])
        return float(values[min(int(present_kwh / part_kwh), len(values) - 1)])

    def connect(self, model: Problem, charge: Expr, discharge: Expr, energy: Level) -> None:
        """Put its power on its carrier's balance, and its state of charge in the plan."""
        model.consume(self.carrier, charge - discharge + self.ratings.standby_kw)
        model.prefer_early(charge + discharge)
        model.show("soc", energy / self.ratings.capacity_kwh)
        leave(model, lambda: self.holding(energy, model.hours))

    def holding(self, energy_kwh: Operand, hours: float) -> Leftover:
        """Return a stored energy as a leftover, for a plan and for the plant alike."""
        ratings = self.ratings
        name = STORED_ENERGY if self.carrier == ELECTRICITY else f"stored_{self.carrier}"
        delivered_kwh, leaked_share = energy_kwh * ratings.discharge_efficiency, 1 - ratings.decay(hours)[0]
        return Leftover(name, delivered_kwh, self.carrier, ratings.wear_cost_per_kwh, leaked_share)

    def leftover(self, state: Any, now: StepContext) -> Leftover | None:
        # A plug-in may keep a state of its own.
        return self.holding(state.energy_kwh, now.hours) if hasattr(state, "energy_kwh") else None

    def headroom(
        self, model: Problem, charge: Expr, discharge: Expr, energy: Level, least_kwh: float, most_kwh: float
    ) -> Headroom:
        ratings = self.ratings
        into, out = ratings.charge_efficiency, ratings.discharge_efficiency
        max_charge_kw, max_discharge_kw = self.limits_kw(model)
        return Headroom(
            up_kw=max_discharge_kw + charge - discharge,
            down_kw=max_charge_kw - charge + discharge,
            stored_kwh=((energy.before - least_kwh) * out, (energy - least_kwh) * out),
            room_kwh=((most_kwh - energy.before) / into, (most_kwh - energy) / into),
            cost_per_kwh=ratings.wear_cost_per_kwh,
            round_trip=into * out,
        )

    def rule(self, planned: Planned) -> Rule:
        follow_kw = planned.band_kw if self.carrier == ELECTRICITY else None
        return Rule(planned.power_kw, follow_kw, ANY_POWER, cost_per_kwh=self.ratings.wear_cost_per_kwh)

    def default_rule(self, state: Any, now: StepContext) -> Rule:
        """Return self-consumption: it takes the surplus and covers the deficit."""
        return Rule(self.ratings.standby_kw, ANY_POWER, ANY_POWER, cost_per_kwh=self.ratings.wear_cost_per_kwh)

    def idle_rule(self, state: Any, now: StepContext) -> Rule:
        return Rule(self.ratings.standby_kw)

    def feasible_kw(self, state: Any, wanted_kw: float, now: StepContext) -> float:
        ratings = self.ratings
        kept, per_kw = ratings.decay(now.hours)
        left_kwh = max(state.energy_kwh, 0.0) * kept
        room_kw = max(ratings.capacity_kwh - left_kwh, 0.0) / per_kw / ratings.charge_efficiency
        least_kw = -min(in_step(ratings.max_discharge_kw, now), left_kwh / per_kw * ratings.discharge_efficiency)
        net_kw = min(max(wanted_kw - ratings.standby_kw, least_kw), in_step(ratings.max_charge_kw, now), room_kw)
        if taper := self.tapers[net_kw < 0]:
            sign, twice_kwh = math.copysign(1.0, net_kw), 2 * ratings.capacity_kwh
            net_kw = sign * taper.allowed_kw(
                abs(net_kw),
                lambda kw: (state.energy_kwh + left_kwh + ratings.stored_kw(sign * kw) * per_kw) / twice_kwh,
            )
        return net_kw + ratings.standby_kw

    def advance(self, state: Any, power_kw: float, now: StepContext) -> Outcome:
        ratings = self.ratings
        (kept, per_kw), net_kw = ratings.decay(now.hours), power_kw - ratings.standby_kw
        energy_kwh = min(max(state.energy_kwh * kept + ratings.stored_kw(net_kw) * per_kw, 0.0), ratings.capacity_kwh)
        costs = {"wear": max(-net_kw, 0.0) * now.hours * ratings.wear_cost_per_kwh} if ratings.wear_cost_per_kwh else {}
        return Outcome(StoredEnergy(energy_kwh), costs, {"soc": energy_kwh / ratings.capacity_kwh})

    def observed(self, state: Any, readings: Mapping[str, float], now: StepContext) -> Any:
        if "soc" not in readings:
            return state
        return StoredEnergy(min(max(readings["soc"], 0.0), 1.0) * self.ratings.capacity_kwh)


class Reservoir(Storage):
    """A storage that loses energy while it stands, with the keys for that and for its two ends."""

    loss_per_hour: float = Field(0.0, ge=0, le=0.99, description="The share of its energy that it loses in an hour.")
    initial_soc: Share = Field(0.5, description="How full it is when a plan or a backtest starts.")
    final_soc: Share | None = Field(
        None, description="How full it must be at the horizon's end. Default: what is left is valued."
    )
    max_charge_kw_by_soc: PowerBySoc | None = Field(
        None, description="The most it takes by state of charge, like `{0.8: 50, 1: 10}`: linear between, level beyond."
    )
    max_discharge_kw_by_soc: PowerBySoc | None = Field(None, description="The same for what it gives.")

    def rated(self, *size: float, standby_kw: float = 0.0) -> StorageRatings:
        """Return its ratings, given the first few."""
        return StorageRatings(*size)._replace(
            loss_per_hour=self.loss_per_hour,
            standby_kw=standby_kw,
            initial_soc=self.initial_soc,
            final_soc=self.final_soc,
        )
