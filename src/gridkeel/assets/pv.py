"""Solar panels."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.weather import FromWeather, WeatherModel
from gridkeel.model.component import ASSETS
from gridkeel.model.series import Measures, Series, Temperature
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, Number, Positive, Share
from gridkeel.timeseries.timeline import Floats, Span

Irradiance = Annotated[Series, Measures("W/m2", "after", "solar")]
_PER_KELVIN = -0.0037  # of the power of crystalline silicon


class Panels(WeatherModel):
    """A PV model, by pvlib: Erbs's split of irradiance, Hay and Davies's sky, Faiman's cell temperature, PVWatts.

    power = peak_kw × irradiance on the panels / 1000 W/m² × (1 − 0.0037 (cell temperature − 25 °C)) × (1 − losses)
    """

    peak_kw: Positive = Field(description="The panels' rated power.")
    latitude: Annotated[Number, Field(ge=-90, le=90)] = Field(description="Degrees north.")
    longitude: Annotated[Number, Field(ge=-180, le=180)] = Field(description="Degrees east.")
    tilt_deg: Annotated[Number, Field(ge=0, le=90)] = Field(30.0, description="From the horizontal.")
    azimuth_deg: Number | None = Field(
        None, ge=0, le=360, description="Where they face: 90 is east and 180 south. Default: the equator."
    )
    losses: Share = Field(0.14, description="The share lost in wiring, dirt and the inverter.")
    inverter_kw: Positive | None = Field(None, description="The most that the inverter gives. Default: no limit.")
    ghi_w_per_m2: Irradiance | None = Field(None, description="Global horizontal irradiance. Default: see `clearness`.")
    dni_w_per_m2: Irradiance | None = Field(None, description="Direct normal irradiance. Default: from the global.")
    clearness: Share = Field(0.7, description="With no irradiance given: the share of a clear sky's that arrives.")
    outdoor_c: Temperature = Field(15.0, validate_default=True, description="The air's temperature.")

    @model_validator(mode="after")
    def _has_the_global(self) -> Self:
        if self.dni_w_per_m2 and not self.ghi_w_per_m2:
            raise Conflict("dni_w_per_m2", "needs ghi_w_per_m2 beside it. Add that.")
        return self

    def output_kw(self, span: Span, weather: Mapping[str, Floats]) -> Floats:
        import pandas as pd
        from pvlib import clearsky, irradiance, pvsystem, solarposition, temperature

        middles = span.index() + pd.Timedelta(seconds=span.timeline.step_s / 2)
        sun, day = (
            solarposition.get_solarposition(middles, self.latitude, self.longitude),
            middles.day_of_year.to_numpy(),
        )
        zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        clear = clearsky.haurwitz(sun["apparent_zenith"])["ghi"].to_numpy()
        ghi = np.maximum(weather.get("ghi_w_per_m2", clear * self.clearness), 0)
        dni = np.maximum(weather.get("dni_w_per_m2", irradiance.erbs(ghi, zenith, day)["dni"]), 0) * (zenith < 90)
        dhi = np.maximum(ghi - dni * np.cos(np.radians(zenith)), 0)
        facing = 180.0 * (self.latitude >= 0) if self.azimuth_deg is None else self.azimuth_deg
        on_panels = irradiance.get_total_irradiance(
            self.tilt_deg,
            facing,
            zenith,
            azimuth,
            dni,
            ghi,
            dhi,
            irradiance.get_extra_radiation(day),
            model="haydavies",
        )["poa_global"]
        cell_c = temperature.faiman(on_panels, weather["outdoor_c"])
        power_kw = pvsystem.pvwatts_dc(on_panels, cell_c, self.peak_kw, _PER_KELVIN) * (1 - self.losses)
        return np.clip(power_kw, 0, self.inverter_kw or np.inf)


@ASSETS.register("pv")
class Pv(FromWeather):
    """Solar panels."""

    shape = "solar"

    from_weather: Panels | None = Field(None, description="Works out its output from its place, size and the weather.")

    def loaded(self, loading: LoadContext) -> Self:
        if self.from_weather and self.from_weather.ghi_w_per_m2 is None:
            loading.notes.append(
                f"from_weather has no ghi_w_per_m2, so it takes {self.from_weather.clearness:g} of a clear sky on "
                "every day. Give it a forecast of the irradiance."
            )
        return super().loaded(loading)
