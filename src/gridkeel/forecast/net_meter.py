"""Forecasts a net meter: its history is split into a load and the PV behind it, and each is forecast as such.

The two go wrong in their own ways. The load follows the week and the wall clock; PV follows the sun, and lies between
nothing and a clear sky. Their sum is the meter's reading whatever the split, so a rough one is enough.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gridkeel.forecast.daily_profiles import DailyProfiles
from gridkeel.forecast.driven import DrivenRegression
from gridkeel.forecast.profiles import PAST_DAYS, smoothed
from gridkeel.forecast.regression import Forecast
from gridkeel.forecast.views import with_values
from gridkeel.model.series import Signal
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Bools, Floats, Ints, Span, Timeline

ENVELOPE_DAYS = 28  # a week more than for metered PV, since it takes a clear day with little load
HALF_LIFE_DAYS = 14.0
DARKEST, BRIGHTEST = 0.25, 1.05  # the clearness that the extreme days of those weeks are taken to have had, at least
LONGEST_DAY_H = 17.0
KEPT_DAYS = 140
WEEK = 7


class NetMeter:
    """The forecaster of an electric load that may have PV behind its meter."""

    def __init__(self, signal: Signal, timeline: Timeline) -> None:
        self._signal, self._timeline = signal, timeline
        self._wall, self._sun = (
            DailyProfiles(signal.key, "load", timeline),
            DailyProfiles(signal.key, "solar", timeline),
        )
        self._whole = DrivenRegression(signal, timeline)
        self._load = DrivenRegression(signal, timeline)
        self._pv = DrivenRegression(replace(signal, shape="solar"), timeline)
        self._splits: dict[int, Floats | None] = {}

    def forecast(
        self, known: AsOfView, steps: int, *, with_errors: bool, base: Floats | None = None
    ) -> Forecast | None:
        today = self._wall.day_of(min(known.until(self._signal.key), known.now))
        if any(self._split(known, today - age) is None for age in range(WEEK + 1)):
            return self._whole.forecast(known, steps, with_errors=with_errors)
        load, pv = (
            part.forecast(with_values(known, self._signal, partial(values, known)), steps, with_errors=with_errors)
            for part, values in ((self._load, self._load_kw), (self._pv, self._pv_kw))
        )
        if load is None or pv is None:
            return self._whole.forecast(known, steps, with_errors=with_errors)
        point, errors = load.point - pv.point, None
        if load.errors is not None and pv.errors is not None:
            errors = load.bounded(load.point + load.errors) - pv.bounded(pv.point + pv.errors) - point
        return Forecast(point, errors, load.least - pv.most)

    def _load_kw(self, known: AsOfView, span: Span) -> Floats:
        return known.values(self._signal.key, span) + self._pv_kw(known, span)

    def _pv_kw(self, known: AsOfView, span: Span) -> Floats:
        net_kw = known.values(self._signal.key, span)
        seen = np.flatnonzero(~np.isnan(net_kw))
        if not len(seen):
            return net_kw
        days, places = (each[seen] for each in self._wall.clock(span))
        first, last = int(days.min()), int(days.max())
        all_export = np.tile([[0.0], [1.0], [np.inf], [0.0]], self._timeline.steps_per_day)
        # The first week has no past of its own, and is split as the second is.
        today = self._wall.day_of(known.now)
        splits = [
            self._split(known, day + WEEK * (self._split(known, day) is None and day + WEEK <= today))
            for day in range(first, last + 1)
        ]
        table = np.array([all_export if split is None else split for split in splits])
        intercept_kw, slope, most_kw, base_kw = table[days - first, :, places].T
        estimate_kw = np.minimum(intercept_kw - slope * net_kw[seen], most_kw)
        net_kw[seen] = np.maximum(np.maximum(estimate_kw, base_kw - net_kw[seen]), 0)
        return net_kw

    def _split(self, known: AsOfView, day: int) -> Floats | None:
        """Return how a day's readings are split. It rests on the days before it alone, so it never changes."""
        if day not in self._splits:
            self._splits = {each: split for each, split in self._splits.items() if abs(each - day) < KEPT_DAYS}
            table, self._splits[day] = self._wall.table(known, day - PAST_DAYS, day), None
            if (table < 0).any():
                span = self._timeline.span(self._wall.day_start(day - PAST_DAYS), self._wall.day_start(day + 1))
                (days, by_wall), by_sun = self._wall.clock(span), self._sun.clock(span)[1]
                shifts = np.zeros(PAST_DAYS + 1, np.int64)
                shifts[np.clip(days - day + PAST_DAYS, 0, PAST_DAYS)] = by_sun - by_wall
                self._splits[day] = disaggregation(table, self._wall.weekdays(day - PAST_DAYS, day + 1) < 5, shifts)
        return self._splits[day]


def disaggregation(net_kw: Floats, is_workday: Bools, shifts: Ints) -> Floats | None:
    """Return the line that gives PV from a day's readings, or None where past days × steps show no PV.

    By step of the day: PV = intercept − slope × reading, at most the third row, and at least what leaves the fourth as
    the load. The line is the least-squares estimate of one of two independent terms from their sum. `is_workday` and
    `shifts`, the steps from the wall clock to the sun's, have one more entry for the day itself.
    """
    steps = net_kw.shape[1]
    by_sun = (np.arange(steps) + shifts[:, None]) % steps
    sunny = np.empty_like(net_kw)
    np.put_along_axis(sunny, by_sun[:-1], net_kw, axis=1)
    whole = np.flatnonzero(np.isnan(net_kw).mean(axis=1) < 0.1)
    if len(whole) < WEEK or (found := _clear_sky(sunny[whole])) is None:
        return None
    (clear_kw, base_kw), kinds = found, is_workday[whole].astype(int)
    clear_kw, today_kw = clear_kw[by_sun[whole]], clear_kw[by_sun[-1]]
    # The load, if each day had been of middling clearness; then each day's clearness, from how it strays from that.
    load_kw = net_kw[whole] + 0.6 * clear_kw
    load_kw = np.where(np.isnan(load_kw), np.nansum(load_kw, axis=0) / len(whole), load_kw)
    recency = 0.5 ** ((whole[-1] - whole) / HALF_LIFE_DAYS)
    weights = recency * np.where(kinds == np.arange(2)[:, None], 1.0, 1e-4)
    usual_kw = weights @ load_kw / weights.sum(axis=1, keepdims=True)
    off_kw = load_kw - usual_kw[kinds]
    clearness = -(off_kw * clear_kw).sum(axis=1) / (today_kw @ today_kw)
    darkest, brightest = np.quantile(clearness[-ENVELOPE_DAYS:], [0.03, 0.97])
    mean_clearness = np.clip(max(DARKEST - darkest, BRIGHTEST - brightest), 0.2, 1.2)
    variance = recency @ off_kw**2 / recency.sum()
    of_load = np.quantile(variance[today_kw < 0.15 * today_kw.max()], 0.8)
    of_pv = max(np.maximum(variance - of_load, 0) @ today_kw**2 / (today_kw**4).sum(), 0.01) * today_kw**2
    slope = of_pv / (of_pv + of_load + 1e-12)
    intercept_kw = mean_clearness * today_kw + slope * (usual_kw[int(is_workday[-1])] - 0.6 * today_kw)
    return np.array([intercept_kw, slope, 1.3 * today_kw, np.where(today_kw > 0, max(base_kw, 0.0), -np.inf)])


def _clear_sky(net_kw: Floats) -> tuple[Floats, float] | None:
    """Return the PV of a clear day and the night's lowest load, or None unless export gathers around one hour.

    PV is how far the lowest readings of the last weeks lie below those of the night, so it follows the seasons.
    """
    steps = net_kw.shape[1]
    export_kw = np.nansum(np.maximum(-net_kw, 0), axis=0)
    phases = np.exp(2j * np.pi * np.arange(steps) / steps)
    noon = export_kw @ phases
    if abs(noon) <= 0.5 * export_kw.sum():
        return None
    is_night = np.abs(np.angle(phases / noon)) >= np.pi * LONGEST_DAY_H / 24
    lowest_kw = np.fmin.reduce(net_kw[-ENVELOPE_DAYS:], axis=0)
    if np.isnan(lowest_kw[is_night]).all():
        return None
    base_kw = float(np.nanmedian(lowest_kw[is_night]))
    clear_kw = smoothed(np.fmax(base_kw - lowest_kw, 0), 0.5) * ~is_night
    return (clear_kw * (clear_kw > 0.02 * clear_kw.max()), base_kw) if clear_kw.any() else None
