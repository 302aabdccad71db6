"""Forecasts one series: what is expected of it, corrected by a ridge regression on how it has lately strayed."""

from typing import NamedTuple

import numpy as np

from gridkeel.forecast.daily_profiles import DailyProfiles
from gridkeel.forecast.deviations import REMEMBERED_DAYS, Deviations, DrivenDeviations, winsorised
from gridkeel.forecast.errors import FAILED_SHARES, error_scale, from_like_days, under_todays_sky, with_failed_sun
from gridkeel.forecast.profiles import neighbouring_leads
from gridkeel.model.series import Signal
from gridkeel.model.series_forms import Shape
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Ints, Timeline

REPLAYED_DAYS = 60
BLOCKS_PER_DAY = 8  # each part of the day has its own coefficients
REFIT_DAYS = 4
FITTED_DAYS = REMEMBERED_DAYS - REFIT_DAYS - 5
RIDGE = 0.015
SPIKE = 2.5  # a replayed error multiplies an anchored price by at most e to this power
LATEST_STALE_H = 3.0
MARGIN, DRIVEN_MARGINS = 0.1, {"solar": 0.2, "wind": 0.05}  # of the logistic axis on which errors are carried over


class Forecast(NamedTuple):
    """A forecast from one moment. `errors` has a line for each recent day, the latest first, or NaN."""

    point: Floats
    errors: Floats | None
    least: Floats | float = -np.inf
    most: Floats | float = np.inf

    def bounded(self, paths: Floats) -> Floats:
        """Return paths within what is possible. The point forecast always is."""
        return np.minimum(np.maximum(paths, np.minimum(self.least, self.point)), np.maximum(self.most, self.point))


def lower_bound(shape: Shape) -> float:
    """Return the least that a series of some shape can be, where its past does not say otherwise."""
    return -np.inf if shape in ("price", "level") else 0.0


class Regression:
    def __init__(self, signal: Signal, timeline: Timeline, *, persistence: bool = False) -> None:
        self._signal, self._timeline, self._persistence = signal, timeline, persistence
        self._per_day = timeline.steps_per_day
        self._leads = self._per_day + self._per_day // 4  # further ahead, what is expected stands uncorrected
        self._is_driven = bool(signal.drivers) and signal.forecast is None and not persistence
        # Whether the scale is the most that it gives: the clear sky, or the top of the power curve.
        self._is_bounded = signal.forecast is None and signal.shape in ("solar", "wind" if self._is_driven else "solar")
        self._usual = DailyProfiles(signal.key, signal.shape, timeline)
        self._past: Deviations | None = None
        self._fits: dict[tuple[int, int], Floats] = {}

    def forecast(
        self, known: AsOfView, steps: int, *, with_errors: bool, base: Floats | None = None
    ) -> Forecast | None:
        """The steps of the horizon from the first that is unknown; None if the series has no past.

        `base` is the anchor, or the user's forecast, completed over the horizon.
        """
        until = known.until(self._signal.key)
        origin = until if until >= known.now - LATEST_STALE_H / self._timeline.hours else known.now
        leads = known.now + steps - origin
        past = self._view(known, origin, leads)
        at = origin - past.span.start
        expected, scale = past.expected[at : at + leads], past.scale[at : at + leads]
        if np.isnan(scale).any() or not past.has_skill:
            return None
        if base is not None:
            expected = np.concatenate([expected[: max(leads - steps, 0)], past.inward(base[max(steps - leads, 0) :])])
        origins = at - self._per_day * np.arange(REPLAYED_DAYS + 1 if with_errors else 1)
        point, errors = (self._persisted if self._persistence else self._regressed)(past, origins, expected)
        if errors is not None and self._signal.anchor is not None:
            errors = past.outward(point + np.clip(errors, -SPIKE, SPIKE)) - past.outward(point)
        most: Floats | float = np.inf
        if self._is_bounded:
            most = (scale * 1.05 + np.maximum(expected, 0) * (scale == 0))[-steps:]
        # A load that has been negative has generation behind its meter, which may give somewhat more yet.
        least = 1.2 * past.lowest if self._signal.shape == "load" else lower_bound(self._signal.shape)
        point = np.minimum(np.maximum(past.outward(point)[-steps:], least), most)
        return Forecast(point, None if errors is None else errors[:, -steps:], least, most)

    def _view(self, known: AsOfView, origin: int, leads: int) -> Deviations:
        today = self._usual.day_of(origin)
        if self._past is None or self._past.today != today or self._past.steps_ahead < leads + 2:
            ahead = max(leads, self._leads) + self._per_day // 4 + 2
            self._past = (DrivenDeviations if self._is_driven else Deviations)(
                self._signal, self._usual, known, today, ahead
            )
        self._past.update(known)
        return self._past

    def _following(self, origins: Ints, leads: int) -> Ints:
        """The steps that followed each past origin. Those that would pass the present go on from the oldest day."""
        targets, length = origins[1:, None] + np.arange(leads), REPLAYED_DAYS * self._per_day
        return targets if leads <= self._per_day else origins[0] - length + (targets - origins[0]) % length

    def _regressed(self, past: Deviations, origins: Ints, expected: Floats) -> tuple[Floats, Floats | None]:
        """The forecast from the first origin, and the errors that the same coefficients make from the others."""
        at, leads = int(origins[0]), len(expected)
        corrections, scale = np.zeros((len(origins), leads)), past.scale[at : at + leads]
        fitted = min(leads, self._leads)
        if self._signal.forecast is None:
            coefficients = self._coefficients(past, at)[:fitted]
            corrections[:, :fitted] = past.latest(origins, past.typical_scale) @ coefficients[:, : len(past.windows)].T
            for column, feature in enumerate(past.at_targets(origins, fitted), len(past.windows)):
                corrections[:, :fitted] += feature * coefficients[:, column]
        point = expected + corrections[0] * scale
        if len(origins) == 1:
            return point, None
        targets = self._following(origins, leads)
        deviation, in_scales = past.deviation.take(targets), past.in_scales.take(targets)
        errors = (deviation - corrections[1:]) * past.seen.take(targets)
        if self._is_bounded:
            margin = DRIVEN_MARGINS[self._signal.shape] if self._is_driven else MARGIN
            errors = under_todays_sky(errors, in_scales, point / np.maximum(scale, 1e-9), margin)
        elif self._signal.forecast is None and self._signal.shape == "load" and not (expected < 0).any():
            usual = in_scales - deviation
            errors *= error_scale(point, expected) / error_scale(usual + corrections[1:], usual)
        errors *= scale
        is_usable = past.is_there.take(targets).sum(axis=1) >= 0.8 * leads
        if self._is_driven and self._signal.shape == "solar":
            past_points = (in_scales - deviation + corrections[1:]) * scale
            unlikeness = np.abs(np.nansum(past_points - point, axis=1))
            errors = from_like_days(errors, unlikeness, np.flatnonzero(is_usable))
            if is_usable[-len(FAILED_SHARES) :].all():
                errors = with_failed_sun(errors, point, self._timeline)
        errors[~is_usable] = np.nan
        return point, errors

    def _persisted(self, past: Deviations, origins: Ints, expected: Floats) -> tuple[Floats, Floats | None]:
        """The same time on the last day that is known."""
        repeated = past.values[origins[:, None] - self._per_day + np.arange(len(expected)) % self._per_day]
        errors = past.values[self._following(origins, len(expected))] - repeated[1:]
        errors = np.where(np.isnan(errors).mean(axis=1, keepdims=True) > 0.2, np.nan, np.nan_to_num(errors))
        return np.where(np.isnan(repeated[0]), expected, repeated[0]), errors if len(errors) else None

    def _coefficients(self, past: Deviations, at: int) -> Floats:
        """Return leads × features, fitted on whole days before a fixed date, so that a restart changes nothing."""
        block = min((at - past.midnight) * BLOCKS_PER_DAY // self._per_day, BLOCKS_PER_DAY - 1)
        age_days = past.today % REFIT_DAYS
        older = past.midnight - (age_days + 14) * self._per_day
        if self._is_driven or not past.is_there[older - 40 * self._per_day : older].any():
            age_days = 0  # while history is short, every day counts; and deviations from drivers change daily
        key = (past.today - age_days, block)
        if key not in self._fits:
            self._fits = {other: fit for other, fit in self._fits.items() if other[0] == key[0]}
            self._fits[key] = self._fit(past, past.midnight - age_days * self._per_day, block)
        return self._fits[key]

    def _fit(self, past: Deviations, end: int, block: int) -> Floats:
        per_day, leads = self._per_day, self._leads
        places = np.unique(np.round((block + np.linspace(-0.25, 1.25, 7)) * per_day / BLOCKS_PER_DAY).astype(int))
        origins = (end - np.arange(1, FITTED_DAYS + 1)[:, None] * per_day + places).ravel()
        origins = origins[origins < end]
        targets = origins[:, None] + np.arange(leads)
        # Each sample counts by its scale, so that the fit is in the series' own unit.
        weights = (np.nan_to_num(past.scale)[targets] * past.seen[targets] * (targets + 2 < end)).T
        weights /= weights.max() or 1.0
        typical, windows = past.scale_of_day(end - per_day), len(past.windows)
        at_targets = past.at_targets(origins, leads)
        features = np.empty((leads, windows + len(at_targets), len(origins)))
        features[:, :windows] = past.latest(origins, typical).T
        features[:, windows:] = np.transpose(at_targets, (2, 0, 1))
        features *= weights[:, None, :]
        pooling = neighbouring_leads(leads, 1, 0.2)
        squares = np.tensordot(pooling, features @ features.transpose(0, 2, 1), 1)
        products = pooling @ (features @ (winsorised(past.deviation[targets]).T * weights)[..., None])[..., 0]
        # Shrink towards a plain fading of the latest deviation: harder with fewer days, and further ahead.
        lead_h = (np.arange(leads)[:, None] + 1) * self._timeline.hours
        prior = np.exp(-lead_h / 1.5) * (np.arange(features.shape[1]) == 0)
        share_seen = max(past.is_there[end - FITTED_DAYS * per_day : end].mean(), 0.002)
        diagonal = np.einsum("lkk->lk", squares)
        ridge = diagonal * RIDGE * np.minimum(lead_h, 6) / share_seen + 1e-3 * diagonal.max(axis=0) + 1e-9
        if self._is_driven and self._is_bounded:  # the weather forecast knows the later hours better
            ridge *= 100.0 ** np.minimum(lead_h / 6, 1)
        regularised = squares + ridge[..., None] * np.eye(features.shape[1])
        return np.linalg.solve(regularised, (products + ridge * prior)[..., None])[..., 0]
