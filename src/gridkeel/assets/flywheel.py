"""A flywheel."""

import math
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from gridkeel.assets.shared.storage import Reservoir, StorageRatings
from gridkeel.model.component import ASSETS
from gridkeel.model.limits import PositiveRatedPower
from gridkeel.model.settings import Conflict, Efficiency, NonNegative, Positive

_JOULES_PER_KWH = 3.6e6


@ASSETS.register("flywheel")
class Flywheel(Reservoir):
    """A flywheel: E = ½ m r² ω² for a rim (Firoozi et al., equation 4), and half of that for a disc.

    Its state of charge runs from its lowest speed to its highest. It always takes what holds the lowest.
    """

    mass_kg: Positive = Field(description="The rotor's mass.")
    radius_m: Positive = Field(description="Its radius.")
    rotor: Literal["rim", "disc"] = Field("rim", description="Whether the mass is all at the radius, or spread evenly.")
    min_rpm: NonNegative = Field(0.0, description="The lowest speed.")
    max_rpm: Positive = Field(description="The highest speed.")
    max_kw: PositiveRatedPower = Field(description="The most it takes or gives.")
    efficiency: Efficiency = Field(0.95, description="Of charging, and of discharging.")
    loss_per_hour: float = Field(0.05, ge=0, le=0.99, description="The share of its energy that it loses in an hour.")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_rpm >= self.max_rpm:
            raise Conflict("min_rpm", f"is not below max_rpm ({self.max_rpm:g}). Lower it, or raise max_rpm.")
        return self

    def energy_kwh(self, rpm: float) -> float:
        inertia = self.mass_kg * self.radius_m**2 * (1.0 if self.rotor == "rim" else 0.5)
        return inertia * (rpm * math.tau / 60) ** 2 / 2 / _JOULES_PER_KWH

    @cached_property
    def ratings(self) -> StorageRatings:
        least_kwh = self.energy_kwh(self.min_rpm)
        idle_kw = -math.log1p(-self.loss_per_hour) * least_kwh / self.efficiency
        return self.rated(
            self.energy_kwh(self.max_rpm) - least_kwh,
            self.max_kw,
            self.max_kw,
            self.efficiency,
            self.efficiency,
            standby_kw=idle_kw,
        )
