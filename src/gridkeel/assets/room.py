"""A room or a building that is heated or cooled."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.curves import COP, Cop, read_off
from gridkeel.assets.shared.thermal import (
    Read,
    StatedTemperature,
    ThermalConditions,
    ThermalState,
    Thermostatic,
    check_band,
)
from gridkeel.lp import Numbers
from gridkeel.model.component import ASSETS
from gridkeel.model.series import MeasuredPower, Temperature
from gridkeel.model.series_forms import Constant
from gridkeel.model.settings import NonNegative, Number, Positive
from gridkeel.timeseries.timeline import Timeline


@ASSETS.register("room")
class Room(Thermostatic):
    """A room or a building, with its own heat pump, heater or air conditioner, and a comfort band."""

    mode: Literal["heat", "cool", "both"] = Field(
        "heat", description="With `both`, it cools whenever the weather alone would take it above the band's middle."
    )
    capacity_kwh_per_k: Positive = Field(description="The heat that warms it by a degree.")
    loss_kw_per_k: Positive = Field(description="The heat that it loses for each degree above outdoors.")
    outdoor_c: Temperature = Field(description="The outdoor temperature.")
    gains_kw: MeasuredPower = Field(0.0, validate_default=True, description="Heat from sun, people and appliances.")
    cop: Cop = Field(1.0, validate_default=True, description=f"The heat added for each kWh taken: {COP}")
    cooling_cop: Cop = Field(3.0, validate_default=True, description=f"The heat removed for each kWh taken: {COP}")
    min_c: StatedTemperature = Field(20.0, validate_default=True, description="The comfort band's lower edge.")
    max_c: StatedTemperature = Field(23.0, validate_default=True, description="Its upper edge.")
    thermostat_margin_c: NonNegative = Field(0.5, description="How far inside the band a plain thermostat holds it.")
    initial_c: Number = Field(21.0, description="The temperature when a plan or a backtest starts.")

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        low, high = self.min_c.form, self.max_c.form
        if isinstance(low, Constant) and isinstance(high, Constant):
            check_band(low.value, high.value)
        return self

    @property
    def mass(self) -> tuple[float, float]:
        return self.capacity_kwh_per_k, self.loss_kw_per_k

    def initial_state(self, timeline: Timeline, step: int) -> ThermalState:
        return ThermalState(self.initial_c)

    def conditions(self, read: Read) -> ThermalConditions:
        outdoor_c, gains_kw, min_c, max_c = map(read, (self.outdoor_c, self.gains_kw, self.min_c, self.max_c))
        if self.mode == "heat":
            return ThermalConditions(outdoor_c, gains_kw, read_off(self.cop, outdoor_c), min_c, max_c)
        cools = (outdoor_c + gains_kw / self.loss_kw_per_k > (min_c + max_c) / 2) | (self.mode == "cool")
        cop = np.where(cools, -read_off(self.cooling_cop, outdoor_c), read_off(self.cop, outdoor_c))
        return ThermalConditions(outdoor_c, gains_kw, cop, min_c, max_c)

    def setpoint_c(self, conditions: ThermalConditions) -> Numbers:
        margin_c = self.thermostat_margin_c
        return np.where(conditions.cop > 0, conditions.min_c + margin_c, conditions.max_c - margin_c)
