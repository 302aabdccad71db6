"""Output worked out from the weather, for a plant that has few measurements or none."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from pydantic import model_validator

from gridkeel.assets.shared.profile import Renewable
from gridkeel.model.component import series_in
from gridkeel.model.series import Modelled, Series, Signal, early_track
from gridkeel.model.series_forms import LoadContext, Quantity
from gridkeel.model.settings import Conflict, Settings
from gridkeel.timeseries.timeline import Floats, Span


class WeatherModel(Settings):
    def output_kw(self, span: Span, weather: Mapping[str, Floats]) -> Floats:
        """Return the output over a span. `weather` holds each of its series that is given, by key."""
        raise NotImplementedError


class FromWeather(Renewable):
    """A plant modelled from weather: past weather stands in for `measured_kw`, and a forecast for `forecast_kw`.

    Beside measurements, the model's output is a driver, and so is calibrated on them.
    """

    from_weather: WeatherModel | None = None

    def has_power(self) -> bool:
        return self.from_weather is not None or super().has_power()

    @model_validator(mode="after")
    def _needs_the_weather(self) -> Self:
        if self.from_weather and self.measured_kw and (self.forecast_kw or self.scenarios_kw):
            raise Conflict("from_weather", "adds nothing to measurements and a forecast. Remove it, or one of those.")
        return self

    def signals(self) -> list[Signal]:
        if not super().has_power():
            return []  # the weather could not be read
        (signal,) = super().signals()
        if self.from_weather and self.measured_kw and (model := signal.forecast):
            signal = replace(signal, forecast=None, drivers=(model, *signal.drivers), estimate=model)
        return [signal]

    def loaded(self, loading: LoadContext) -> Self:
        if self.from_weather is None:
            return self
        inputs, tracks = {str(key): series for (key, *_), series in series_in(self.from_weather)}, {}
        for key, series in inputs.items():
            if (track := early_track(series, loading)) is None:
                return self
            tracks[key] = track
        form = Modelled(self.from_weather.output_kw, inputs, tracks)
        if self.measured_kw and form.published == "after":
            text = "is known only afterwards, as measured_kw is. Remove it, or give a forecast with `published`."
            raise Conflict("from_weather", text)
        is_past = form.published == "after" or self.forecast_kw or self.scenarios_kw
        output = Series(form, Quantity("kW", form.published, self.shape))
        return self.model_copy(update={"measured_kw" if is_past else "forecast_kw": output})
