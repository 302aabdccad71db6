"""Series that hold a share: of the capacity that is called, or of a bid that is accepted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Annotated

import numpy as np

from gridkeel.errors import InputError
from gridkeel.markets.day_ahead import block_means, block_numbers
from gridkeel.model.series import Measures, Series
from gridkeel.model.series_forms import Form, LoadContext, Quantity
from gridkeel.timeseries.archive import Pattern, Published, Recorded, Track
from gridkeel.timeseries.resampling import Readings
from gridkeel.timeseries.timeline import Floats, Span

AcceptedShare = Annotated[Series, Measures("")]
ACCEPTED_KEY = (
    "In a backtest or a simulation, the share of each bid that clears, from 0 to 1. It is learnt after the gate. "
    "Default: all of it."
)


def checked_share(accepted: Series | None) -> Series | None:
    """Return an `accepted_share` that refuses values outside 0 to 1."""
    return accepted and Series(Converted(accepted.form, Within(0.0, "the bid")), accepted.quantity)


def accepted_shares(accepted: Series, day: Span, block: timedelta) -> Floats:
    """Return the share that clears by step: one for each block, and 1 where the series says nothing."""
    return block_means(np.nan_to_num(accepted.given(day), nan=1.0).clip(0, 1), block_numbers(day, block))


@dataclass(frozen=True)
class Within:
    """A series that refuses what is no share of the capacity."""

    least: float
    whole: str = "the capacity sold"

    def __call__(self, shares: Floats) -> Floats:
        if (is_odd := (shares < self.least - 1e-6) | (shares > 1 + 1e-6)).any():
            raise InputError(
                f"holds {shares[is_odd][0]:g}, which is no share from {self.least:g} to 1 of {self.whole}. "
                "Convert it with `scale`."
            )
        return shares


@dataclass(frozen=True)
class Converted:
    """A series whose readings are converted before they are averaged into steps: a mean frequency hides every dip."""

    form: Form
    convert: Callable[[Floats], Floats]

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        convert = self.convert

        class Converting(LoadContext):
            def record(self, readings: Readings, published: Published) -> Recorded:
                return loading.record(replace(readings, values=convert(readings.values)), published)

        track = self.form.track(quantity, Converting(**vars(loading)))
        if not isinstance(track, Pattern):
            return track
        converted = Pattern(_ConvertedPattern(track, convert))
        converted.values(loading.timeline.span(0, loading.timeline.steps_per_day))  # so that it is refused now
        return converted


@dataclass(frozen=True)
class _ConvertedPattern:
    pattern: Pattern
    convert: Callable[[Floats], Floats]

    def __call__(self, span: Span) -> Floats:
        return self.convert(self.pattern.values(span))
