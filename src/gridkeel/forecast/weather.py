"""What a series does in a given weather, learnt from its drivers: PV's calibration, a power curve, a load's response.

This is model output statistics (Glahn and Lowry): a regression of what was measured on what had been forecast, which
needs no units and takes in the forecast's own bias. Arrays are days × steps, and drivers × days × steps.
"""

from itertools import pairwise

import numpy as np

from gridkeel.forecast.profiles import HALF_LIFE_DAYS
from gridkeel.model.series_forms import Shape
from gridkeel.timeseries.timeline import Bools, Floats

LEAST_DAYS = 5
LEAST_SKILL, LEAST_LOAD_SKILL = (
    0.12,
    0.04,
)  # the share of the daily profile's squared error that the drivers have to remove
CALIBRATION_HALF_LIFE_DAYS = 6.0
RIDGE_DAYS = {"solar": 0.005, "wind": 0.15}
LOAD_RIDGE_DAYS = 0.1
OUTLIER = 0.1  # of the clear sky
CARRIED = 0.85  # of a load's deviation, from one day into the next


class WeatherRegression:
    """A ridge regression on drivers, fitted on the days before `today`. Each past day is predicted from the others."""

    def __init__(self, shape: Shape, values: Floats, usual: Floats, scale: Floats, drivers: Floats, today: int) -> None:
        self._shape, self._values, self._usual, self._scale = shape, values, usual, np.nan_to_num(scale)
        drivers = np.where(np.arange(len(values))[:, None] < today, drivers, np.nan)
        self._seen = seen = np.isfinite(values + usual + drivers.sum(axis=0))
        if shape in RIDGE_DAYS:  # a plant that has given nothing yet was not there
            seen &= np.logical_or.accumulate((values > 0).any(axis=1))[:, None]
        self.has_skill = False
        if seen.sum() < LEAST_DAYS * values.shape[1] or not self._scale[seen].any():
            return
        self._samples = drivers[:, seen]
        self._knots = np.quantile(self._samples, np.linspace(0.02, 0.98, 5 if shape == "wind" else 3), axis=1).T
        self._ratios = [self._ratio(each) if shape == "solar" else None for each in drivers]
        base, features, unit = self._design(drivers)
        # What a load did yesterday foretells much of today anyway, so drivers count for what they add to that.
        carried = 0.0 if shape in RIDGE_DAYS else CARRIED
        news, target = (
            _less_yesterday(features, seen[..., None], carried),
            _less_yesterday(values - base, seen, carried),
        )
        ridge = RIDGE_DAYS.get(shape, LOAD_RIDGE_DAYS) * values.shape[1] * np.mean(unit[seen] ** 2)
        coefficients = _fitted_without_each_day(news, target, np.ones(target.shape), ridge)
        for _ in range(2 if shape == "solar" else 0):  # Huber's weights, so that snow or an outage bends little
            off = np.abs(target - (news @ coefficients)[..., 0]) / np.fmax(OUTLIER * unit, 1e-12)
            coefficients = _fitted_without_each_day(news, target, 1 / np.maximum(off, 1), ridge)
        self._coefficients = coefficients[-1, :, 0]
        self.past = np.where(seen, base + (features @ coefficients)[..., 0], np.nan)[:today]
        left = np.sum((target - (news @ coefficients)[..., 0]) ** 2)
        before = np.sum(_less_yesterday(values - usual, seen, carried) ** 2)
        if shape == "wind":  # whose daily profile may well be worse than its plain mean
            before = min(before, values[seen].var() * seen.sum())
        self.has_skill = bool(left < (1 - (LEAST_SKILL if shape in RIDGE_DAYS else LEAST_LOAD_SKILL)) * before)

    def predict(self, drivers: Floats) -> Floats:
        """Return the expected values; NaN where a driver is not known."""
        base, features, _ = self._design(drivers)
        return np.where(np.isnan(drivers.sum(axis=0)), np.nan, base + features @ self._coefficients)

    def _design(self, drivers: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a first estimate, the features that correct it, and their usual size."""
        design = {"solar": self._sun, "wind": self._power_curve}.get(self._shape, self._response)
        base, features, unit = design(drivers)
        return base, np.stack(features, axis=-1), unit

    def _ratio(self, driver: Floats) -> Floats | None:
        """Return PV's output for each unit of irradiance, or None if the driver is not dark at night.

        It is fitted for each time of day on the days around, so it holds the panels' direction, shade and season.
        """
        sun, output = np.where(self._seen, driver, 0.0), np.where(self._seen, self._values, 0.0)
        if np.abs(sun[self._scale == 0]).sum() >= 0.05 * sun.sum():
            return None
        distance = np.abs(np.arange(len(sun))[:, None] - np.arange(len(sun)))
        weights = 0.5 ** (distance / CALIBRATION_HALF_LIFE_DAYS) * (distance > 0)
        products, squares = weights @ (sun * output), weights @ sun**2
        overall = products.sum(axis=1, keepdims=True) / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)
        prior = 0.002 * squares.max(axis=1, keepdims=True) + 1e-300
        return (products + prior * overall) / (squares + prior)

    def _sun(self, drivers: Floats) -> tuple[Floats, list[Floats], Floats]:
        pairs = list(zip(drivers, self._ratios, self._samples, strict=True))
        calibrated = [np.maximum(each * ratio, 0) for each, ratio, _ in pairs if ratio is not None]
        base = np.mean(calibrated, axis=0) if calibrated else self._usual
        clear = np.maximum(self._scale, base)
        slope = _mean(base, 1, 0) - _mean(base, 0, 1)  # lets the forecast run early or late
        features = [clear, self._usual - base, 2 * slope]
        for each in calibrated:  # a cloud is seldom forecast for its very hour
            features += [each, *(clear * _around(each, h) / np.maximum(_around(clear, h), 1e-12) for h in (2, 6))]
        for each, ratio, samples in pairs:
            if ratio is None:
                score = np.clip((each - samples.mean()) / (samples.std() or 1.0), -4, 4) / 3
                features += [clear * _around(score, hours) for hours in (0, 3, 8)]
        return base, features, clear

    def _power_curve(self, drivers: Floats) -> tuple[Floats, list[Floats], Floats]:
        features = [np.ones_like(self._usual)]
        for each, knots in zip(drivers, self._knots, strict=True):
            features += [*_ramps(each, knots, open_ends=False), *_ramps(_around(each, 3), knots, open_ends=False)]
        return np.zeros_like(self._usual), features, features[0]

    def _response(self, drivers: Floats) -> tuple[Floats, list[Floats], Floats]:
        """The daily profile already holds the weather of the last weeks, so only the difference from that counts."""
        age = np.arange(drivers.shape[1])[:, None] - np.arange(drivers.shape[1])
        recency = 0.5 ** (np.abs(age) / HALF_LIFE_DAYS) * (age > 0)
        features = []
        unit = np.full(self._scale.shape, self._scale[self._seen].mean())
        for each, knots in zip(drivers, self._knots, strict=True):
            is_known = ~np.isnan(each)
            counted = np.maximum(recency @ is_known, 1e-300)
            # A building answers to the day before too.
            for ramp in [*_ramps(each, knots, open_ends=True), *_ramps(_mean(each, 24, 0), knots, open_ends=True)]:
                features.append((ramp - recency @ np.where(is_known, ramp, 0.0) / counted) * unit)
        return self._usual, features, unit


def _fitted_without_each_day(features: Floats, target: Floats, weights: Floats, ridge: float) -> Floats:
    """Return days × features × 1: for each day, the coefficients that fit all the others."""
    weighted = (features * weights[..., None]).transpose(0, 2, 1)
    squares, products = weighted @ features, weighted @ target[..., None]
    total = squares.sum(axis=0) + ridge * np.eye(features.shape[2])
    return np.linalg.solve(total - squares, products.sum(axis=0) - products)


def _less_yesterday(values: Floats, seen: Bools, share: float) -> Floats:
    """Return values less a share of the day before's (Cochrane and Orcutt), and zero where either is not seen."""
    if not share:
        return np.where(seen, values, 0.0)
    return np.where(seen & np.roll(seen, 1, axis=0), values - share * np.roll(values, 1, axis=0), 0.0)


def _ramps(values: Floats, knots: Floats, *, open_ends: bool) -> list[Floats]:
    """Return the basis of a broken line: each ramp rises by one between two knots. Open ends go on beyond them."""
    ramps = []
    for place, (low, high) in enumerate(pairwise(knots)):
        least = -3 if open_ends and place == 0 else 0
        most = 4 if open_ends and place == len(knots) - 2 else 1
        width = max(high - low, 0.1 * (knots[-1] - knots[0])) or np.inf
        ramps.append(np.clip((values - low) / width, least, most))
    return ramps


def _around(values: Floats, hours: float) -> Floats:
    return _mean(_mean(values, hours, 0), 0, hours)


def _mean(values: Floats, hours_before: float, hours_after: float) -> Floats:
    """Return the moving average of what is known, from day into day."""
    is_known: Bools = ~np.isnan(values.ravel())
    sums = np.zeros((2, values.size + 1))
    np.cumsum([np.where(is_known, values.ravel(), 0.0), is_known], axis=1, out=sums[:, 1:])
    steps, per_hour = np.arange(values.size), values.shape[1] / 24
    first = np.maximum(steps - round(hours_before * per_hour), 0)
    total, count = sums[:, np.minimum(steps + 1 + round(hours_after * per_hour), values.size)] - sums[:, first]
    return np.where(is_known, total / np.maximum(count, 1), np.nan).reshape(values.shape)
