"""Forecasts one series: its usual day, corrected by a ridge regression on how it has lately differed from that."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridkeel.forecast.history import REMEMBERED_DAYS, History, UsualDays
from gridkeel.parts.series import Signal
from gridkeel.series.archive import Known
from gridkeel.series.timeline import Floats, Ints, Timeline

REPLAYED_DAYS = 60
WINDOWS_H = (0.0, 1.0, 3.0, 8.0, 24.0, 72.0)  # the latest deviations are averaged over each; 0 is the last step
BLOCKS_PER_DAY = 8  # each part of the day has its own coefficients
REFIT_DAYS = 4
RIDGE = 0.03
LATEST_STALE_H = 3.0


class Forecast(NamedTuple):
    """From one moment. `errors` has a line for each recent day, the latest first, and NaN for one with no data."""

    point: Floats
    errors: Floats | None
    most: Floats | float = np.inf


class Regression:
    def __init__(self, signal: Signal, timeline: Timeline, *, persistence: bool = False) -> None:
        self._signal, self._timeline, self._persistence = signal, timeline, persistence
        self._per_day = timeline.steps_per_day
        self._leads = self._per_day + self._per_day // 4  # further ahead, the usual day stands uncorrected
        self._windows = np.unique([max(1, round(hours / timeline.hours)) for hours in WINDOWS_H])
        self._usual = UsualDays(signal.key, signal.shape, timeline)
        self._drivers = {each.key: UsualDays(each.key, "level", timeline) for each in signal.drivers}
        self._history: History | None = None
        self._fits: dict[tuple[int, int], Floats] = {}

    def forecast(self, known: Known, steps: int, *, with_errors: bool, base: Floats | None = None) -> Forecast | None:
        """None if the series has no past. `base` stands in for the usual day: the anchor's own forecast."""
        until = known.until(self._signal.key)
        origin = until if until >= known.now - LATEST_STALE_H / self._timeline.hours else known.now
        leads = known.now + steps - origin
        history = self._view(known, origin, leads)
        at = origin - history.start
        if np.isnan(history.scale[at : at + leads]).any():
            return None
        self._update(known, history, at)
        ahead = slice(at, at + leads)
        mean = self._mean[ahead]
        if base is not None:
            mean = np.concatenate([mean[: max(leads - steps, 0)], base[max(steps - leads, 0) :]])
        origins = at - self._per_day * np.arange(REPLAYED_DAYS + 1 if with_errors else 1)
        if self._persistence:
            return self._persisted(history, origins, leads, steps)
        corrections = self._corrections(origins, leads, self._coefficients(history, at))
        point = mean + corrections[0] * history.scale[ahead]
        errors = None
        if with_errors:
            targets = self._wrapped(origins[1:], leads, at)
            errors = (self._deviation[targets] - corrections[1:]) * self._seen[targets] * history.scale[ahead]
            errors[self._is_there[targets].mean(axis=1) < 0.8] = np.nan
        most = history.scale[ahead] * 1.05 + np.maximum(mean, 0) * (history.scale[ahead] == 0)
        return _last(Forecast(point, errors, most if self._signal.shape == "solar" else np.inf), steps)

    def _view(self, known: Known, origin: int, leads: int) -> History:
        today, history = self._usual.day_of(origin), self._history
        if history is not None and history.today == today and history.steps_ahead >= leads:
            history.refresh(known)
            return history
        ahead = max(leads, self._leads) + self._per_day // 4
        history = self._history = History(self._signal.key, self._usual, known, today, ahead)
        self._mean = history.mean.copy()
        self._deviation, self._seen, self._is_there = np.zeros((3, len(history.mean)))
        self._sums = np.zeros((2, len(history.mean) + 1))
        self._driver_means = {key: usual.over(known, history.span, today)[0] for key, usual in self._drivers.items()}
        self._outside = np.zeros((len(self._drivers), len(history.mean)))
        self._typical_square = float(np.nan_to_num(history.scale[history.midnight :][: self._per_day] ** 2).mean())
        self._fresh_from = 0
        return history

    def _update(self, known: Known, history: History, at: int) -> None:
        """Deviations from the usual, in units of its scale, and their running sums."""
        new, self._fresh_from = slice(self._fresh_from, None), history.midnight
        span = known.timeline.span(history.start + new.start, history.span.stop)
        anchor = self._signal.anchor or self._signal.forecast
        if anchor is not None:
            self._mean[new] = known.values(anchor.key, span)
        for line, (key, usual) in enumerate(self._driver_means.items()):
            self._outside[line, new] = np.nan_to_num(known.values(key, span) - usual[new])
        off, scale = history.values[new] - self._mean[new], history.scale[new]
        self._is_there[new] = is_there = np.isfinite(off + scale)
        self._seen[new] = seen = is_there & (scale > 0)
        off, scale = np.where(seen, off, 0.0), np.where(seen, scale, 0.0)
        deviation = off / np.where(seen, scale, 1.0)
        self._deviation[new] = deviation = np.clip(deviation, -1.2, 1.2) if self._signal.shape == "solar" else deviation
        weighted = np.cumsum([_tamed(deviation) * scale**2, scale**2], axis=1)
        self._sums[:, new.start + 1 :] = self._sums[:, new.start, None] + weighted

    def _wrapped(self, origins: Ints, leads: int, at: int) -> Ints:
        """The steps that followed each origin. Past the present they go on from the oldest day."""
        targets, length = origins[:, None] + np.arange(leads), REPLAYED_DAYS * self._per_day
        return targets if leads <= self._per_day else at - length + (targets - at) % length

    def _latest(self, origins: Ints) -> Floats:
        """Origins × windows: the mean deviation before each origin, which fades to zero where there is no signal."""
        sums = self._sums[:, origins, None] - self._sums[:, np.maximum(origins[:, None] - self._windows, 0)]
        return sums[0] / (sums[1] + 0.02 * self._typical_square * self._windows + 1e-300)

    def _at_targets(self, origins: Ints, leads: int) -> list[Floats]:
        """What is known about each target step itself: the day before, and the outside series."""
        targets = origins[:, None] + np.arange(leads)
        day_before = _tamed(self._deviation[targets - self._per_day]) * (np.arange(leads) < self._per_day)
        return [day_before, *(line[targets] / np.maximum(self._scale_at(targets), 1e-9) for line in self._outside)]

    def _scale_at(self, targets: Ints) -> Floats:
        assert self._history is not None
        return np.maximum(np.nan_to_num(self._history.scale[targets]), 0.1 * self._typical_square**0.5)

    def _corrections(self, origins: Ints, leads: int, coefficients: Floats) -> Floats:
        corrections, fitted = np.zeros((len(origins), leads)), min(leads, self._leads)
        if self._signal.forecast is None:
            corrections[:, :fitted] = self._latest(origins) @ coefficients[:fitted, : len(self._windows)].T
            for column, feature in enumerate(self._at_targets(origins, fitted), len(self._windows)):
                corrections[:, :fitted] += feature * coefficients[:fitted, column]
        return corrections

    def _coefficients(self, history: History, at: int) -> Floats:
        """Leads × features. Fitted on whole days before a fixed date, so that a restart changes nothing."""
        block = min((at - history.midnight) * BLOCKS_PER_DAY // self._per_day, BLOCKS_PER_DAY - 1)
        age_days = history.today % REFIT_DAYS
        if not self._is_there[: history.midnight - (age_days + 14) * self._per_day][-40 * self._per_day :].any():
            age_days = 0  # while history is short, every day counts
        if (history.today - age_days, block) not in self._fits:
            self._fits = {key: fit for key, fit in self._fits.items() if key[0] == history.today - age_days}
            end = history.midnight - age_days * self._per_day
            self._fits[history.today - age_days, block] = self._fit(history, end, block)
        return self._fits[history.today - age_days, block]

    def _fit(self, history: History, end: int, block: int) -> Floats:
        per_day, leads = self._per_day, self._leads
        places = np.unique(np.round((block + np.linspace(-0.25, 1.25, 7)) * per_day / BLOCKS_PER_DAY).astype(int))
        days = np.arange(1, REMEMBERED_DAYS - REFIT_DAYS - 4)
        origins = (end - days[:, None] * per_day + places).ravel()
        origins = origins[origins < end]
        targets = origins[:, None] + np.arange(leads)
        # Each sample counts by its scale, so that the fit is in the series' own unit.
        weights = (np.nan_to_num(history.scale[targets]) * self._seen[targets] * (targets < end)).T
        weights /= self._typical_square**0.5 or 1.0
        latest, at_targets = self._latest(origins), self._at_targets(origins, leads)
        features = np.empty((leads, len(self._windows) + len(at_targets), len(origins)))
        features[:, : len(self._windows)] = latest.T
        features[:, len(self._windows) :] = np.transpose(at_targets, (2, 0, 1))
        features *= weights[:, None, :]
        pooling = _pooling(leads)
        squares = np.tensordot(pooling, features @ features.transpose(0, 2, 1), 1)
        products = pooling @ (features @ (_tamed(self._deviation[targets]).T * weights)[..., None])[..., 0]
        # Shrink towards plain persistence of the latest deviation, the harder the fewer days there are.
        prior = np.zeros(products.shape)
        prior[:, 0] = np.exp(-(np.arange(leads) + 1) * self._timeline.hours / 1.5)
        diagonal = np.einsum("lkk->lk", squares)
        days_seen = max(self._is_there[end - len(days) * per_day : end].sum() / per_day, 0.1)
        shrink = (
            RIDGE * (len(days) / days_seen) * np.minimum((np.arange(leads)[:, None] + 1) * self._timeline.hours, 6) / 2
        )
        ridge = (
            diagonal * shrink
            + 1e-3 * diagonal.max() * (np.arange(products.shape[1]) <= len(self._windows)) * 0.01
            + 1e-12
        )
        return np.linalg.solve(
            squares + ridge[..., None] * np.eye(ridge.shape[1]), (products + ridge * prior)[..., None]
        )[..., 0]

    def _persisted(self, history: History, origins: Ints, leads: int, steps: int) -> Forecast:
        """The same time on the last day that is known."""
        values = np.where(np.isnan(history.values), history.mean, history.values)
        repeated = values[origins[:, None] - self._per_day + np.arange(leads) % self._per_day]
        errors = history.values[self._wrapped(origins[1:], leads, origins[0])] - repeated[1:]
        errors[np.isnan(errors).mean(axis=1) <= 0.2] = np.nan_to_num(errors[np.isnan(errors).mean(axis=1) <= 0.2])
        point = np.where(np.isnan(repeated[0]), history.mean[origins[0] :][:leads], repeated[0])
        return _last(Forecast(point, errors if len(errors) else None), steps)


def _tamed(deviation: Floats) -> Floats:
    """One spike must not set the coefficients."""
    return np.minimum(np.maximum(deviation, -4.0), 4.0)


def _last(forecast: Forecast, steps: int) -> Forecast:
    """The steps of the horizon that are not known, if the forecast began before it."""
    point, errors, most = forecast
    return Forecast(
        point[-steps:],
        None if errors is None else errors[:, -steps:],
        most[-steps:] if isinstance(most, np.ndarray) else most,
    )


@lru_cache(maxsize=8)
def _pooling(leads: int) -> Floats:
    """Leads × leads: neighbouring leads share their samples, more so further ahead."""
    lead = np.arange(leads)
    weights = np.maximum(1 - np.abs(lead[:, None] - lead) / (1 + 0.2 * lead[:, None]), 0)
    return weights / weights.sum(axis=1, keepdims=True)
