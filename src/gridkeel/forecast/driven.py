"""Forecasts a series from its drivers where they are known and have proved useful, and from its own past elsewhere."""

from dataclasses import replace

import numpy as np

from gridkeel.forecast.regression import Forecast, Regression
from gridkeel.model.series import Signal
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Timeline


class DrivenRegression:
    """Two regressions of one series, with its drivers and without."""

    def __init__(self, signal: Signal, timeline: Timeline) -> None:
        self._signal, self._timeline = signal, timeline
        self._plain = Regression(replace(signal, drivers=()), timeline)
        self._driven: tuple[Signal, Regression] | None = None

    def forecast(
        self, known: AsOfView, steps: int, *, with_errors: bool, base: Floats | None = None
    ) -> Forecast | None:
        driven = self._with_drivers(known)
        first = None if driven is None else driven.forecast(known, steps, with_errors=with_errors, base=base)
        if first is not None and not np.isnan(first.point if first.errors is None else first.errors).any():
            return first
        plain = self._plain.forecast(known, steps, with_errors=with_errors, base=base)
        return plain if first is None or plain is None else _spliced(first, plain)

    def _with_drivers(self, known: AsOfView) -> Regression | None:
        """Return the regression on the drivers that reach into the future, so that one that has ended spoils none."""
        drivers = tuple(each for each in self._signal.drivers if known.until(each.key) > known.now)
        if not drivers:
            return None
        if self._driven is None or self._driven[0].drivers != drivers:
            signal = replace(self._signal, drivers=drivers)
            self._driven = signal, Regression(signal, self._timeline)
        return self._driven[1]


def _spliced(first: Forecast, second: Forecast) -> Forecast:
    """Return the first forecast, with the steps and the past days that it lacks from the second."""
    is_lacking = np.isnan(first.point)
    errors = None
    if first.errors is not None and second.errors is not None:
        errors = np.where(np.isnan(first.errors) | is_lacking, second.errors, first.errors)
    point, least, most = (
        np.where(is_lacking, other, own)
        for own, other in ((first.point, second.point), (first.least, second.least), (first.most, second.most))
    )
    return Forecast(point, errors, least, most)
