"""Forecasts PV whose history may have been curtailed, and then says only that the sun gave at least so much."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridkeel.forecast.daily_profiles import DailyProfiles
from gridkeel.forecast.deviations import REMEMBERED_DAYS
from gridkeel.forecast.driven import DrivenRegression
from gridkeel.forecast.profiles import PAST_DAYS
from gridkeel.forecast.regression import Forecast
from gridkeel.forecast.views import with_values
from gridkeel.model.series import Signal
from gridkeel.timeseries.archive import AsOfView, on_span
from gridkeel.timeseries.timeline import Bools, Floats, Span, Timeline

LEAST_SHARE = 0.03  # of the steps with output; fewer that look curtailed for an hour may be chance
BELL_EXPONENT = 1.3  # a clear day's output is about this power of a sine, from sunrise to sunset


class CurtailedPv:
    """The forecaster of PV. Where its past shows curtailment, it learns from an estimate of what was to be had."""

    def __init__(self, signal: Signal, of_site: Sequence[Signal], max_export_kw: float, timeline: Timeline) -> None:
        self._signal, self._timeline = signal, timeline
        self._powers = [each for each in of_site if each.sign]
        self._prices = [each for each in of_site if each.shape == "price"]
        self._exports_kw = {0.0, max_export_kw} - {np.inf}
        self._days = DailyProfiles(signal.key, "solar", timeline)
        self._as_measured = DrivenRegression(signal, timeline)
        self._restored: DrivenRegression | None = None
        self._today: int | None = None

    def forecast(
        self, known: AsOfView, steps: int, *, with_errors: bool, base: Floats | None = None
    ) -> Forecast | None:
        today, per_day = self._days.day_of(known.now), self._timeline.steps_per_day
        if today != self._today:
            self._today, midnight = today, self._days.day_start(today)
            self._whole = self._timeline.span(midnight - (REMEMBERED_DAYS + PAST_DAYS) * per_day, midnight + per_day)
            was_curtailed = self._was_curtailed(known, self._timeline.span(midnight - PAST_DAYS * per_day, midnight))
            self._restored = DrivenRegression(self._signal, self._timeline) if was_curtailed else None
        if self._restored is None:
            return self._as_measured.forecast(known, steps, with_errors=with_errors)
        view = with_values(known, self._signal, partial(on_span, self._whole.start, self._available_kw(known)))
        return self._restored.forecast(view, steps, with_errors=with_errors)

    def _was_curtailed(self, known: AsOfView, span: Span) -> bool:
        output_kw = known.values(self._signal.key, span).reshape(-1, self._timeline.steps_per_day)
        is_cut = self._is_curtailed(known, span, output_kw).ravel()
        lasting = is_cut & np.roll(is_cut, max(1, round(1 / self._timeline.hours)))
        return bool(lasting.sum() > LEAST_SHARE * (output_kw > 0).sum())

    def _is_curtailed(self, known: AsOfView, span: Span, output_kw: Floats) -> Bools:
        """Whether the output just met the load and the allowed export, or was off by day at a negative price."""
        peak_kw = np.fmax.reduce(output_kw[:-1], axis=None, initial=0.0)
        export_kw = -np.sum([each.sign * known.values(each.key, span) for each in self._powers], axis=0)
        is_cut, is_on = np.zeros(output_kw.shape, np.bool_), output_kw > 0.01 * peak_kw
        for allowed_kw in self._exports_kw:
            off_kw = np.abs(export_kw - allowed_kw).reshape(output_kw.shape)
            is_cut |= is_on & (off_kw < 0.02 * output_kw + 0.005 * peak_kw)
        is_off_by_day = (output_kw <= 0.01 * peak_kw) & ((output_kw > 0.1 * peak_kw).mean(axis=0) > 0.25)
        for each in self._prices:
            is_cut |= is_off_by_day & (known.values(each.key, span) < 0).reshape(output_kw.shape)
        return is_cut

    def _available_kw(self, known: AsOfView) -> Floats:
        """Return the output, with each curtailed step as sunny as the rest of its day was."""
        shape = -1, self._timeline.steps_per_day
        output_kw = known.values(self._signal.key, self._whole).reshape(shape)
        is_cut = self._is_curtailed(known, self._whole, output_kw)
        is_cut[:, :-1] |= is_cut[:, 1:]  # it began within the step before
        free_kw = np.where(is_cut, np.nan, output_kw)
        suns = [
            _bell(output_kw),
            *(known.values(each.key, self._whole).reshape(shape) for each in self._signal.drivers),
        ]
        # Of the shapes of the sun, take the one that best fits the steps that were not curtailed.
        fits = [_scaled_by_day(np.where(np.isnan(sun), 0.0, sun), free_kw) for sun in suns]
        best_kw = min(fits, key=lambda fit: np.nansum((fit - free_kw)[:-1] ** 2))
        return np.where(is_cut, np.maximum(output_kw, best_kw), output_kw).ravel()


def _bell(output_kw: Floats) -> Floats:
    """Return the shape of a clear day for each of days × steps, from the daylight of the week before."""
    is_light = output_kw > 0.01 * np.fmax.reduce(output_kw[:-1], axis=None, initial=0.0)
    age = np.arange(len(is_light))[:, None] - np.arange(len(is_light))
    is_day = ((age > 0) & (age <= 7)).astype(float) @ is_light > 0
    along = (is_day.cumsum(axis=1) - 0.5) / np.maximum(is_day.sum(axis=1, keepdims=True), 1)
    return np.sin(np.pi * along * is_day) ** BELL_EXPONENT


def _scaled_by_day(sun: Floats, output_kw: Floats) -> Floats:
    """Return a shape fitted to each day's output. A day with little to go by takes the scale of all days."""
    is_seen = ~np.isnan(output_kw)
    products, squares = np.nansum(sun * output_kw, axis=1), (sun**2 * is_seen).sum(axis=1)
    overall, prior = products[:-1].sum() / (squares[:-1].sum() or 1.0), 0.05 * squares[:-1].mean() + 1e-300
    return sun * ((products + prior * overall) / (squares + prior))[:, None]
