"""A battery."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.lp import Expr
from gridkeel.parts.operation import ANY_POWER, ELECTRICITY, Moment, Outcome, Planned, Rule
from gridkeel.parts.part import ASSETS, Asset
from gridkeel.parts.problem import Headroom, Level, Problem, Store
from gridkeel.parts.settings import Conflict, Efficiency, NonNegative, Positive, Share
from gridkeel.series.timeline import Floats, Timeline

_ROUNDING_KWH = 1e-6


@dataclass(frozen=True)
class Charge:
    energy_kwh: float


@ASSETS.register("battery")
class Battery(Asset):
    """A battery. Powers are at the grid side, and it never charges and discharges at once.

    energy change = (charge × charge_efficiency − discharge / discharge_efficiency) × hours
    """

    capacity_kwh: Positive = Field(description="The energy between a state of charge of 0 and 1.")
    max_charge_kw: NonNegative = Field(description="The most it takes.")
    max_discharge_kw: NonNegative = Field(description="The most it gives.")
    charge_efficiency: Efficiency = Field(0.95, description="The share of the energy taken that is stored.")
    discharge_efficiency: Efficiency = Field(0.95, description="The share of the energy drawn that is delivered.")
    min_soc: Share = Field(0.0, description="The lowest state of charge to use.")
    max_soc: Share = Field(1.0, description="The highest state of charge to use.")
    initial_soc: Share = Field(0.5, description="The state of charge when a plan or a backtest starts.")
    final_soc: Share | None = Field(
        None, description="The least state of charge at the horizon's end. Default: what is left is valued."
    )
    wear_cost_per_kwh: NonNegative = Field(0.0, description="The cost of each kWh discharged.")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_soc > self.max_soc:
            raise Conflict("min_soc", f"is above max_soc ({self.max_soc:g}). Lower it, or raise max_soc.")
        return self

    @property
    def min_kwh(self) -> float:
        return self.min_soc * self.capacity_kwh

    @property
    def max_kwh(self) -> float:
        return self.max_soc * self.capacity_kwh

    def initial_state(self, timeline: Timeline, step: int) -> Charge:
        return Charge(self.initial_soc * self.capacity_kwh)

    def build(self, model: Problem, state: Charge) -> None:
        charge, discharge = model.power(upper=self.max_charge_kw), model.power(upper=self.max_discharge_kw)
        energy = self._energy(model, state)
        stored_kw = charge * self.charge_efficiency - discharge / self.discharge_efficiency
        model.require(energy.change() == stored_kw * model.hours)
        model.never_both(charge, discharge)
        model.consume(ELECTRICITY, charge - discharge)
        model.pay("wear", discharge * (model.hours * self.wear_cost_per_kwh))
        model.prefer_early(charge + discharge)
        model.show("soc", energy / self.capacity_kwh)
        least_kwh, most_kwh = min(self.min_kwh, state.energy_kwh), max(self.max_kwh, state.energy_kwh)
        model.headroom(
            lambda: Headroom(
                up_kw=self.max_discharge_kw + charge - discharge,
                down_kw=self.max_charge_kw - charge + discharge,
                stored_kwh=_both_ends((energy.before - least_kwh, energy - least_kwh), self.discharge_efficiency),
                room_kwh=_both_ends((most_kwh - energy.before, most_kwh - energy), 1 / self.charge_efficiency),
                cost_per_kwh=self.wear_cost_per_kwh,
            )
        )
        if self.final_soc is None:
            model.leave((energy[:, -1:] - self.min_kwh) * self.discharge_efficiency, self.wear_cost_per_kwh)
        elif not model.stance.hindsight:
            model.wish("below final_soc", self.final_soc * self.capacity_kwh - energy[:, -1:])
        if self.final_soc is None and self._is_in_range(state):
            model.is_store(self._as_store(state))

    def _is_in_range(self, state: Charge) -> bool:
        return self.min_kwh - _ROUNDING_KWH <= state.energy_kwh <= self.max_kwh + _ROUNDING_KWH

    def _energy(self, model: Problem, state: Charge) -> Level:
        """Found outside its range, it is brought back as fast as may be, and never taken further out."""
        start_kwh = state.energy_kwh
        energy = model.level(start_kwh, min(self.min_kwh, start_kwh), max(self.max_kwh, start_kwh))
        if not self._is_in_range(state) and not model.stance.hindsight:
            if start_kwh < self.min_kwh:
                model.wish("below min_soc", self.min_kwh - energy)
            else:
                model.wish("above max_soc", energy - self.max_kwh)
        return energy

    def _as_store(self, state: Charge) -> Store:
        return Store(
            max(state.energy_kwh - self.min_kwh, 0.0),
            self.max_kwh - self.min_kwh,
            self.max_charge_kw,
            self.max_discharge_kw,
            self.charge_efficiency,
            self.discharge_efficiency,
            self.wear_cost_per_kwh,
        )

    def rule(self, planned: Planned) -> Rule:
        if planned.band_kw is None:
            return Rule(planned.power_kw, defend_kw=ANY_POWER, cost_per_kwh=self._cost_rank)
        low_kw, high_kw = planned.band_kw
        return Rule(min(max(0.0, low_kw), high_kw), planned.band_kw, ANY_POWER, cost_per_kwh=self._cost_rank)

    def usual_rule(self, state: Charge, now: Moment) -> Rule:
        return Rule(0.0, ANY_POWER, ANY_POWER, cost_per_kwh=self._cost_rank)

    def idle_rule(self, state: Charge, now: Moment) -> Rule:
        return Rule(0.0)

    @property
    def _cost_rank(self) -> float:
        """Wear, and a little for losses, so that of two batteries the cheaper follows first."""
        return self.wear_cost_per_kwh + 0.1 * (1 - self.charge_efficiency * self.discharge_efficiency)

    def feasible_kw(self, state: Charge, wanted_kw: float, now: Moment) -> float:
        if wanted_kw >= 0:
            room_kwh = max(self.max_kwh - state.energy_kwh, 0.0)
            return min(wanted_kw, self.max_charge_kw, room_kwh / self.charge_efficiency / now.hours)
        stored_kwh = max(state.energy_kwh - self.min_kwh, 0.0)
        return -min(-wanted_kw, self.max_discharge_kw, stored_kwh * self.discharge_efficiency / now.hours)

    def advance(self, state: Charge, power_kw: float, now: Moment) -> Outcome:
        stored_kw = power_kw * self.charge_efficiency if power_kw > 0 else power_kw / self.discharge_efficiency
        energy_kwh = state.energy_kwh + stored_kw * now.hours
        wear = max(-power_kw, 0.0) * now.hours * self.wear_cost_per_kwh
        return Outcome(Charge(energy_kwh), {"wear": wear}, {"soc": energy_kwh / self.capacity_kwh})

    def observed(self, state: Charge, readings: Mapping[str, float], now: Moment) -> Charge:
        return Charge(readings["soc"] * self.capacity_kwh) if "soc" in readings else state

    def summary(self, state: Charge, log: Mapping[str, Floats], timeline: Timeline) -> dict[str, float]:
        drawn_kwh = np.maximum(-log["kw"], 0).sum() * timeline.hours / self.discharge_efficiency
        return {"cycles": float(drawn_kwh / self.capacity_kwh)}


def _both_ends(ends: tuple[Expr, Expr], factor: float) -> tuple[Expr, Expr]:
    return ends[0] * factor, ends[1] * factor
