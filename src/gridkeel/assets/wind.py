"""A wind turbine."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.weather import FromWeather, WeatherModel
from gridkeel.model.component import ASSETS
from gridkeel.model.series import Measures, Series
from gridkeel.model.settings import Conflict, NonNegative, Positive, Share, check_one_of
from gridkeel.timeseries.timeline import Floats, Span


class Turbine(WeatherModel):
    """A turbine's power curve. Speed at the hub = speed × (hub_height_m / measured_height_m) ^ shear_exponent.

    With no power curve, power = rated_kw × (A + B v + C v²) from the cut-in to the rated speed (Firoozi et al.,
    equation 17). The parabola goes through 0 and 1 at the two, and through (v / rated speed)³ midway.
    """

    speed_m_per_s: Annotated[Series, Measures("m/s", "after", "wind")] = Field(description="The wind's speed.")
    measured_height_m: Positive = Field(10.0, description="The height at which that speed holds.")
    hub_height_m: Positive = Field(description="The hub's height.")
    shear_exponent: Share = Field(0.143, description="How the wind grows with height: less at sea, more over trees.")
    power_curve_kw: dict[NonNegative, NonNegative] | None = Field(
        None, min_length=2, description="Power by speed at the hub, in m/s. Outside the table, it stands still."
    )
    rated_kw: Positive | None = Field(None, description="In place of a curve: its full power, with the three speeds.")
    cut_in_m_per_s: NonNegative = Field(3.0, description="Where it starts.")
    rated_m_per_s: Positive = Field(12.0, description="Where it reaches full power.")
    cut_out_m_per_s: Positive = Field(25.0, description="Where it stops.")

    @model_validator(mode="after")
    def _has_one_curve(self) -> Self:
        check_one_of(self, "power_curve_kw", "rated_kw")
        if not self.cut_in_m_per_s < self.rated_m_per_s <= self.cut_out_m_per_s:
            raise Conflict("rated_m_per_s", "is not between cut_in_m_per_s and cut_out_m_per_s. Put them in order.")
        return self

    def output_kw(self, span: Span, weather: Mapping[str, Floats]) -> Floats:
        speed = weather["speed_m_per_s"] * (self.hub_height_m / self.measured_height_m) ** self.shear_exponent
        if self.power_curve_kw:
            speeds, powers_kw = zip(*sorted(self.power_curve_kw.items()), strict=True)
            return np.interp(speed, speeds, powers_kw, left=0.0, right=0.0)
        cut_in, rated = self.cut_in_m_per_s, self.rated_m_per_s
        along, midway = np.clip((speed - cut_in) / (rated - cut_in), 0, 1), ((cut_in + rated) / 2 / rated) ** 3
        share = np.clip(along * (2 * along - 1) + 4 * midway * along * (1 - along), 0, 1)
        return share * (speed < self.cut_out_m_per_s) * (self.rated_kw or 0.0)


@ASSETS.register("wind")
class Wind(FromWeather):
    """A wind turbine."""

    shape = "wind"

    from_weather: Turbine | None = Field(None, description="Works out its output from the wind and its power curve.")
