"""What use and time take from a battery's capacity, and what that costs."""

from functools import cached_property
from math import exp
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.lp import total
from gridkeel.model.problem import Level, Problem
from gridkeel.model.settings import Conflict, NonNegative, Positive, Settings, Share
from gridkeel.timeseries.timeline import HOURS_A_YEAR, Floats

LAYERS = 5
_B1, _B2 = 0.0013, 0.3534


class Ageing(Settings):
    """The loss of capacity. By default it is the throughput model of Antoniadou-Plytaria et al., 16 and 17:

    loss in per cent = 0.0013 × exp(0.3534 × c_rate) × (kWh into and out of the cells) / capacity_kwh
    cost = battery_price × loss / (1 − end_of_life)
    """

    battery_price: NonNegative = Field(
        0.0, description="What the whole battery costs. Plans pay for the life they use."
    )
    end_of_life: Share = Field(0.8, lt=1, description="The share of its capacity at which it is replaced.")
    health: Share = Field(1.0, description="The share of its capacity when new that it has left now.")
    c_rate: Annotated[NonNegative, Field(le=10)] = Field(0.3, description="Its usual power, in capacities an hour.")
    cycle_life: Positive | None = Field(
        None, description="Full cycles to the end of life, from its data sheet. Default: from `c_rate`."
    )
    depth_exponent: float = Field(
        1.0, ge=1, le=4, description="A cycle wears by its depth to this power. Above 1, deep cycles cost more a kWh."
    )
    calendar_life_years: Positive = Field(20.0, description="Years to the end of life if it is never used.")

    @model_validator(mode="after")
    def _has_one_life(self) -> Self:
        if self.cycle_life is not None and "c_rate" in self.changed_keys:
            raise Conflict("c_rate", "has no effect beside cycle_life. Keep one of the two.")
        return self

    @cached_property
    def full_cycles(self) -> float:
        """The full cycles to the end of life."""
        return self.cycle_life or 100 * (1 - self.end_of_life) / (2 * _B1 * exp(_B2 * self.c_rate))

    @cached_property
    def cycle_cost(self) -> float:
        """The cost of one full cycle."""
        return self.battery_price / self.full_cycles

    @cached_property
    def is_by_depth(self) -> bool:
        return self.depth_exponent > 1 and self.battery_price > 0

    def layer_costs_per_kwh(self, capacity_kwh: float) -> Floats:
        """Return the cost of drawing on each of equal layers, so that a cycle through the first n costs its due.

        After Xu et al., "Factoring the Cycle Aging Cost of Batteries Participating in Electricity Markets".
        """
        return np.diff(np.linspace(0, 1, LAYERS + 1) ** self.depth_exponent) * (self.cycle_cost * LAYERS / capacity_kwh)

    def pay_by_depth(self, model: Problem, energy: Level, layers_kwh: Floats, capacity_kwh: float) -> None:
        layers = [model.level(start_kwh, 0.0, max(capacity_kwh / LAYERS, start_kwh)) for start_kwh in layers_kwh]
        model.require(total(layers) == energy)
        for layer, cost_per_kwh in zip(layers, self.layer_costs_per_kwh(capacity_kwh), strict=True):
            drawn_kwh = model.power()
            model.require(drawn_kwh >= -layer.change())
            model.pay("ageing", drawn_kwh * cost_per_kwh)

    def summary(self, soc: Floats, hours: float) -> dict[str, float]:
        """Return the ageing over a backtest's states of charge. Cycles are counted by rainflow (ASTM E1049)."""
        import rainflow

        # The library drops a series' last point unless more follows it.
        cycles = rainflow.extract_cycles(np.pad(soc, 1, mode="edge").tolist())
        by_cycles = sum(count * depth**self.depth_exponent for depth, _, count, _, _ in cycles) / self.full_cycles
        years, usable = (len(soc) - 1) * hours / HOURS_A_YEAR, 1 - self.end_of_life
        lost = np.array([by_cycles, years / self.calendar_life_years]) * usable
        return {
            "capacity_lost_to_cycles_percent": float(100 * lost[0]),
            "capacity_lost_to_age_percent": float(100 * lost[1]),
            "years_of_life_left": float(max(self.health - lost.sum() - self.end_of_life, 0.0) / lost.sum() * years),
        }


def layers_holding(energy_kwh: float, before_kwh: tuple[float, ...], capacity_kwh: float) -> Floats:
    """The layers once they hold this much. Charging fills, and discharging empties, the shallowest first."""
    layers_kwh = np.array(before_kwh or (0.0,) * LAYERS)
    change_kwh = energy_kwh - layers_kwh.sum()
    free_kwh = np.maximum(capacity_kwh / LAYERS - layers_kwh, 0.0) if change_kwh > 0 else layers_kwh
    return layers_kwh + np.sign(change_kwh) * np.diff(np.minimum(np.cumsum(free_kwh), abs(change_kwh)), prepend=0.0)
