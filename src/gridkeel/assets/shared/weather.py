"""Output worked out from the weather, for a plant that has no measurements."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from gridkeel.assets.shared.profile import Renewable
from gridkeel.errors import InputError
from gridkeel.model.component import series_in
from gridkeel.model.series import Series, Signal, early_track
from gridkeel.model.series_forms import LoadContext, Quantity
from gridkeel.model.settings import Conflict, Settings
from gridkeel.timeseries.archive import Pattern, Published, Recorded, Track
from gridkeel.timeseries.blocks import Blocks
from gridkeel.timeseries.resampling import Resampled
from gridkeel.timeseries.timeline import Floats, Span


class WeatherModel(Settings):
    def output_kw(self, span: Span, weather: Mapping[str, Floats]) -> Floats:
        """Return the output over a span. `weather` holds each of its series that is given, by key."""
        raise NotImplementedError


@dataclass
class Modelled:
    """A form of series: a model's output. It covers what all its inputs cover, and is known when the last is."""

    model: WeatherModel
    inputs: Mapping[str, Track]

    @property
    def records(self) -> list[Recorded]:
        return [track for track in self.inputs.values() if isinstance(track, Recorded)]

    @property
    def published(self) -> Published:
        times = [track.published for track in self.records]
        return "after" if "after" in times else max((each for each in times if isinstance(each, int)), default="always")

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        timeline, records = loading.timeline, self.records
        if not records:
            return Pattern(Blocks(self._output_kw).over)
        span = timeline.span(max(track.start for track in records), min(track.stop for track in records))
        if span.stop <= span.start:
            raise InputError("the series of from_weather share no time. Give them for one period.")
        # An hourly reading is known only when its hour is over, whatever the site's step.
        nows = np.arange(span.start, span.stop + timeline.steps_per_day)
        known_until = [min(track.known_until(now) for track in records) for now in nows.tolist()]
        known_from = span.start + np.searchsorted(known_until, nows[: len(span)], side="right")
        complete_s = known_from * timeline.step_s + timeline.origin_s
        return Recorded(Resampled(span.start, self._output_kw(span), complete_s), self.published, timeline)

    def _output_kw(self, span: Span) -> Floats:
        weather = {key: track.values(span) for key, track in self.inputs.items()}
        is_gap = np.isnan(sum(weather.values(), np.zeros(len(span))))
        output_kw = self.model.output_kw(span, {key: np.nan_to_num(values) for key, values in weather.items()})
        return np.where(is_gap, np.nan, output_kw)


class FromWeather(Renewable):
    """A plant modelled from weather: past weather stands in for `measured_kw`, and a forecast for `forecast_kw`."""

    from_weather: WeatherModel | None = None

    def has_power(self) -> bool:
        return self.from_weather is not None or super().has_power()

    @model_validator(mode="after")
    def _needs_the_weather(self) -> Self:
        if self.from_weather and self.measured_kw and (self.forecast_kw or self.scenarios_kw):
            raise Conflict("from_weather", "adds nothing to measurements and a forecast. Remove it, or one of those.")
        return self

    def signals(self) -> list[Signal]:
        return super().signals() if super().has_power() else []  # none where the weather could not be read

    def loaded(self, loading: LoadContext) -> Self:
        if self.from_weather is None:
            return self
        inputs = {}
        for (key, *_), series in series_in(self.from_weather):
            if (track := early_track(series, loading)) is None:
                return self
            inputs[str(key)] = track
        form = Modelled(self.from_weather, inputs)
        if self.measured_kw and form.published == "after":
            text = "is known only afterwards, as measured_kw is. Remove it, or give a forecast with `published`."
            raise Conflict("from_weather", text)
        is_past = form.published == "after" or self.forecast_kw or self.scenarios_kw
        output = Series(form, Quantity("kW", form.published, self.shape))
        return self.model_copy(update={"measured_kw" if is_past else "forecast_kw": output})
