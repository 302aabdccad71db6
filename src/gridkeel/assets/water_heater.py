"""A tank of hot water."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.thermal import FixedBand, Read, ThermalConditions
from gridkeel.model.component import ASSETS
from gridkeel.model.series import Measures, Series
from gridkeel.model.settings import Number, Positive, check_order

WATER_KWH_PER_LITRE_K = 4.186 / 3600


@ASSETS.register("water_heater")
class WaterHeater(FixedBand):
    """A well-mixed tank behind a mixing valve: each litre at the tap takes the heat between `cold_c` and `tap_c`."""

    litres: Positive = Field(description="The tank's volume.")
    draws_litres_per_hour: Annotated[Series, Measures("", "after", "load")] = Field(
        description="The water used, at `tap_c`."
    )
    loss_kw_per_k: Positive = Field(0.002, description="The heat that it loses for each degree above `ambient_c`.")
    cop: Annotated[Number, Field(ge=0.1, le=20)] = Field(1.0, description="The heat added for each kWh taken.")
    min_c: Number = Field(45.0, description="The lowest temperature to allow.")
    max_c: Number = Field(65.0, description="The highest temperature to allow.")
    tap_c: Number = Field(40.0, description="The temperature at which water is used.")
    cold_c: Number = Field(10.0, description="That of the mains.")
    ambient_c: Number = Field(18.0, description="That of the room around the tank.")

    @model_validator(mode="after")
    def _is_heated(self) -> Self:
        check_order(self, "cold_c", "tap_c")
        return self

    @property
    def mass(self) -> tuple[float, float]:
        return self.litres * WATER_KWH_PER_LITRE_K, self.loss_kw_per_k

    def conditions(self, read: Read) -> ThermalConditions:
        drawn_kw = np.maximum(read(self.draws_litres_per_hour), 0) * WATER_KWH_PER_LITRE_K * (self.tap_c - self.cold_c)
        return ThermalConditions(self.ambient_c, -drawn_kw, self.cop, self.min_c, self.max_c)
