"""Keys whose value changes with time: what they measure, and how they are forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import ValidationInfo
from pydantic_core import CoreSchema, core_schema

from gridkeel.errors import InputError
from gridkeel.model.series_forms import Form, LoadContext, Quantity, Shape, parse_form
from gridkeel.timeseries.archive import Published, Recorded, Track
from gridkeel.timeseries.derived import Function, derived, published_last
from gridkeel.timeseries.durations import parse_clock
from gridkeel.timeseries.timeline import Floats, Span


@dataclass(eq=False)
class Series:
    """A series as the site file gives it. Its values are in the archive, under `key`."""

    form: Form
    quantity: Quantity
    key: str = ""  # set when the site is loaded
    track: Track | None = field(default=None, repr=False)  # the archive's, and while the site runs its latest

    def given(self, span: Span) -> Floats:
        """Return the values of a series that holds where it is given, and is never forecast; NaN elsewhere."""
        return np.full(len(span), np.nan) if self.track is None else self.track.values(span)


def early_track(series: Series | None, loading: LoadContext) -> Track | None:
    """Return the track of a series that a component reads itself. None at a fault, which the loader reports."""
    try:
        return None if series is None else series.form.track(series.quantity, loading)
    except InputError:
        return None


@dataclass(eq=False)
class Modelled:
    """A form of series: a model's output. It covers what all its inputs cover, and is known when the last is."""

    function: Function
    inputs: Mapping[str, Series]
    tracks: Mapping[str, Track]  # of the inputs

    @property
    def published(self) -> Published:
        return published_last(self.tracks)

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        track = derived(self.function, self.tracks, loading.timeline)
        records = [each for each in self.tracks.values() if isinstance(each, Recorded)]
        if isinstance(track, Recorded) and track.stop == track.start and all(e.stop > e.start for e in records):
            raise InputError("the series of from_weather share no time. Give them for one period.")
        return track


@dataclass(frozen=True)
class Measures:
    """Marks a field as a series: `Annotated[Series, Measures("degC")]`."""

    unit: str
    published: str = "after"  # unless the file says otherwise
    shape: Shape = "level"

    def __get_pydantic_core_schema__(self, *_: Any) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(self.parse)

    def __get_pydantic_json_schema__(self, *_: Any) -> dict[str, Any]:
        return {"x-kind": "series"}

    @property
    def quantity(self) -> Quantity:
        if self.published in ("after", "always"):
            return Quantity(self.unit, "after" if self.published == "after" else "always", self.shape)
        return Quantity(self.unit, parse_clock(self.published), self.shape)

    def parse(self, written: object, info: ValidationInfo) -> Series:
        return Series(parse_form(written, info.context), self.quantity)


MeasuredPower = Annotated[Series, Measures("kW", "after", "load")]
StatedPower = Annotated[Series, Measures("kW", "always", "load")]
TariffPrice = Annotated[Series, Measures("currency/kWh", "13:00", "price")]
RealTimePrice = Annotated[Series, Measures("currency/kWh", "after", "price")]
Temperature = Annotated[Series, Measures("degC")]


@dataclass(frozen=True)
class Signal:
    """Something that a plan needs the future of, and all that the site file says about it.

    It is read, in a plan and in the plant, through `series`.
    """

    series: Series  # what happens, as far as it is known
    shape: Shape
    forecast: Series | None = None  # the user's own, taken as it is
    quantiles: tuple[Series, Series] | None = None  # P10 and P90 around that forecast
    scenarios: tuple[Series, ...] = ()  # the user's own, taken as they are
    anchor: Series | None = None  # an earlier estimate that it deviates from, as real-time prices from day-ahead
    drivers: tuple[Series, ...] = ()  # outside series that help to forecast it
    sign: int = 0  # +1 for electric load and −1 for generation: together they are the net load
    estimate: Series | None = None  # the driver that is a physical model's output, and stands in for lack of history

    @property
    def key(self) -> str:
        return self.series.key
