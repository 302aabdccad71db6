"""Error models: from a point forecast and its past errors to scenarios."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridkeel.site.uncertainty import Errors
from gridkeel.timeseries.timeline import Floats, Ints, Timeline

Random = np.random.Generator
Z_90 = 1.2815515655446004
FAILED_SHARES = (0.6, 0.75, 0.9)
LIKE_DAYS = 15  # of the odd days, and as many of the even
PERSISTENCE_H = 4.0  # of errors about which nothing else is known


def correlated_normal(random: Random, shape: tuple[int, ...], correlation: float) -> Floats:
    """Scenarios × steps of unit variance, each step correlated with the one before."""
    noise = random.standard_normal(shape[::-1])
    for step in range(1, shape[1] if correlation else 0):
        noise[step] = correlation * noise[step - 1] + (1 - correlation**2) ** 0.5 * noise[step]
    return noise.T


def persistent_normal(random: Random, shape: tuple[int, int], timeline: Timeline) -> Floats:
    return correlated_normal(random, shape, float(np.exp(-timeline.hours / PERSISTENCE_H)))


def lead_factors(steps: int, timeline: Timeline) -> Floats:
    """A tenth of the day-ahead error in the first hour, and half up to six hours (Antoniadou-Plytaria et al.)."""
    lead_h = np.arange(steps) * timeline.hours
    return np.where(lead_h < 1 - 1e-9, 0.1, np.where(lead_h < 6 - 1e-9, 0.5, 1.0))


def gaussian(point: Floats, sigma: float, settings: Errors, count: int, timeline: Timeline, random: Random) -> Floats:
    noise = correlated_normal(random, (count, len(point)), settings.correlation)
    return point * (1 + noise * (sigma * lead_factors(len(point), timeline)))


def from_quantiles(p10: Floats, p50: Floats, p90: Floats, count: int, timeline: Timeline, random: Random) -> Floats:
    """Two half normals that meet at the median."""
    noise = persistent_normal(random, (count, len(p50)), timeline) / Z_90
    return p50 + noise * np.where(noise > 0, np.maximum(p90 - p50, 0), np.maximum(p50 - p10, 0))


def beta(point: Floats, most: Floats, sigma: Floats, uniform: Floats) -> Floats:
    """Sun as a Beta share of the clear sky: β = (1 − μ)(μ(1 − μ)/σ² − 1) and α = μβ/(1 − μ)."""
    from scipy.special import betaincinv

    most = np.maximum(most, 1e-9)
    mean = np.clip(point / most, 1e-3, 1 - 1e-3)
    variance = np.clip((sigma / most) ** 2, 1e-6, 0.9 * mean * (1 - mean))
    second = (1 - mean) * (mean * (1 - mean) / variance - 1)
    return np.where(point > 0, betaincinv(mean * second / (1 - mean), second, uniform) * most, point)


def weibull(point: Floats, sigma: Floats, uniform: Floats) -> Floats:
    """Wind with the forecast as its mean, and the shape k = (σ/μ)^−1.086."""
    from scipy.special import gamma

    shape = np.clip(sigma / np.maximum(point, 1e-9), 0.01, 2.0) ** -1.086
    return np.where(point > 0, point / gamma(1 + 1 / shape) * (-np.log1p(-uniform)) ** (1 / shape), point)


def correlated_uniform(random: Random, shape: tuple[int, int], correlation: float) -> Floats:
    from scipy.special import ndtr

    return np.clip(ndtr(correlated_normal(random, shape, correlation)), 1e-9, 1 - 1e-9)


@dataclass(frozen=True)
class Arma:
    """An ARMA process from zero error: e[t] = Σ ar[i] e[t − 1 − i] + z[t] + Σ ma[j] z[t − 1 − j]."""

    ar: tuple[float, ...]
    ma: tuple[float, ...]

    @classmethod
    def fitted(cls, errors: Floats) -> Arma:
        """ARMA(1, 1) from days × steps of errors, by the two regressions of Hannan and Rissanen."""
        order = min(6, errors.shape[1] - 3)
        if order < 1:
            return cls((), ())
        lags = np.lib.stride_tricks.sliding_window_view(errors, order + 1, axis=1)
        long_ar = np.linalg.lstsq(lags[..., :-1].reshape(-1, order), lags[..., -1].ravel(), rcond=None)[0]
        shocks, later = lags[..., -1] - lags[..., :-1] @ long_ar, errors[:, order:]
        features = np.column_stack([later[:, :-1].ravel(), shocks[:, :-1].ravel()])
        ar, ma = np.clip(np.linalg.lstsq(features, later[:, 1:].ravel(), rcond=None)[0], -0.99, 0.99)
        return cls((float(ar),), (float(ma),))

    def paths(self, random: Random, shape: tuple[int, int]) -> Floats:
        """Return random paths, scaled so that the variance they grow towards is one."""
        from scipy.signal import lfilter

        sides = [1.0, *self.ma], [1.0, *(-each for each in self.ar)]
        response = lfilter(*sides, np.eye(1, 2000)[0])
        return lfilter(*sides, random.standard_normal(shape), axis=1) / np.linalg.norm(response)


class Replay:
    """Which past days make up each scenario. All series use the same ones, so that their errors stay joint."""

    def __init__(self, days: int, count: int, random: Random | None) -> None:
        self._count, self._days = count, days
        self._mixing: Floats | None = None
        if count > days and random is not None:
            # Further scenarios blend two days, with weights whose squares add to one: the spread stays the same.
            extra = count - days
            angles, pairs = random.uniform(-0.6, 0.6, extra), random.integers(days, size=(2, extra))
            self._mixing = np.zeros((extra, days))
            self._mixing[np.arange(extra), pairs[0]] = np.cos(angles)
            self._mixing[np.arange(extra), (pairs[0] + 1 + pairs[1] % max(days - 1, 1)) % days] += np.sin(angles)

    def __call__(self, errors: Floats) -> Floats:
        return errors[: self._count] if self._mixing is None else np.concatenate([errors, self._mixing @ errors])


def under_todays_sky(errors: Floats, actual: Floats, point: Floats, margin: float) -> Floats:
    """Past errors as they would fall on today's forecast. All are shares of the clear sky, or of the wind's full power.

    They are carried over on a logistic axis, since a clear day can hardly get clearer, or a dark one darker. The axis
    ends `margin` below zero and twice that above one: the less it is, the narrower the range near those ends.
    """

    def odds(clearness: Floats) -> Floats:
        bounded = np.minimum(np.maximum(clearness, 0.0), 1.05)
        return (bounded + margin) / (1 + 2 * margin - bounded)

    carried = odds(point) * odds(actual) / odds(actual - errors)
    return ((1 + 2 * margin) * carried - margin) / (1 + carried) - point


def from_like_days(errors: Floats, unlikeness: Floats, usable: Ints) -> Floats:
    """Return past errors, with those of the half of the days that looked most like today in place of the rest.

    This is the analog ensemble of Delle Monache et al. Odd and even days stay apart, as the two halves of a set do.
    """
    errors = errors.copy()
    for days in (usable[::2], usable[1::2]):
        ranked = days[np.argsort(unlikeness[days], kind="stable")]
        errors[ranked] = errors[ranked[np.arange(len(ranked)) % LIKE_DAYS]]
    return errors


def with_failed_sun(errors: Floats, point: Floats, timeline: Timeline) -> Floats:
    """Return errors whose oldest days are ones on which the sun fails, as under fog, snow or a tripped inverter.

    That comes a few times a year, so most replays lack it, and yet it sets the month's peak. The brighter days make up
    for the loss, so that the mean stays.
    """
    lead_h = (np.arange(len(point)) + 1) * timeline.hours
    failed = -np.outer(FAILED_SHARES, point * (1 - np.exp(-lead_h / 1.5)))
    others = errors[: -len(failed)]
    is_bright = others.argsort(axis=0, kind="stable").argsort(axis=0) >= len(others) // 3
    return np.concatenate([others - is_bright * failed.sum(axis=0) / is_bright.sum(axis=0), failed])


def error_scale(forecast: Floats, usual: Floats) -> Floats:
    """The factor by which a load's errors grow when more of it is forecast than is usual."""
    return np.sqrt(np.minimum(np.maximum(forecast / np.maximum(usual, 1e-9), 0.4), 2.5))
