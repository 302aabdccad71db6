"""Draws the scenarios of one scenario set, by the site's error model."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from gridkeel.forecast import errors as models
from gridkeel.forecast.regression import Forecast
from gridkeel.model.series import Signal
from gridkeel.site.uncertainty import Uncertainty
from gridkeel.timeseries.timeline import Bools, Floats, Ints, Timeline

ENOUGH_DAYS = 14
# With no past errors at all, a forecast may be off by this share of itself.
BLIND_ERROR = {"load": 0.4, "solar": 0.5, "wind": 0.7, "price": 0.25, "level": 0.15}


class UncertainSignal(NamedTuple):
    """A signal whose future is not known."""

    signal: Signal
    forecast: Forecast
    is_open: Bools
    quantiles: tuple[Floats, Floats] | None = None


class ScenarioSampler:
    def __init__(
        self,
        settings: Uncertainty,
        timeline: Timeline,
        count: int,
        opens: list[UncertainSignal],
        now: int,
        half: int | None,
    ) -> None:
        self._settings, self._timeline, self._count, self._opens = settings, timeline, count, opens
        self._seed = [settings.seed, now, 2 if half is None else half]
        self._short: dict[int, list[str]] = {}  # the series with too few past errors, by how many days they have
        days = _shared_days(opens)
        self._days = days if half is None else days[half::2]
        self._share = 1.0 if half is None else 0.5

    @property
    def notes(self) -> list[str]:
        return [
            f"With {days} days of past errors, the uncertainty is widened for {', '.join(keys)}."
            for days, keys in self._short.items()
        ]

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    @cached_property
    def _replay(self) -> models.Replay:
        return models.Replay(len(self._days), self._count, self._random if self._count > len(self._days) else None)

    def paths(self) -> dict[str, Floats]:
        paths = {}
        for each in self._opens:
            drawn = each.forecast.bounded(self._drawn(each))
            paths[each.signal.key] = drawn if each.is_open.all() else np.where(each.is_open, drawn, each.forecast.point)
        return paths

    def _drawn(self, each: UncertainSignal) -> Floats:
        settings, shape, point = self._settings.errors, each.signal.shape, each.forecast.point
        if each.quantiles:
            p10, p90 = each.quantiles
            return models.from_quantiles(p10, point, p90, self._count, self._timeline, self._random)
        if settings.model == "replay" or shape in ("price", "level"):
            return point + self._replayed(each)
        sigma = settings.load_sigma if shape == "load" else settings.generation_sigma
        if settings.model == "gaussian":
            return models.gaussian(point, sigma, settings, self._count, self._timeline, self._random)
        past = _whole_days(each.forecast.errors)
        spread = np.abs(point) * sigma if past is None else np.sqrt((past**2).mean(axis=0))
        if settings.model == "beta_weibull":
            return self._by_distribution(each, spread)
        if settings.ar is not None or settings.ma is not None:
            given = models.Arma(tuple(settings.ar or ()), tuple(settings.ma or ()))
            return point + np.abs(point) * sigma * given.paths(self._random, (self._count, len(point)))
        arma = models.Arma((0.9,), ()) if past is None else models.Arma.fitted(past / np.maximum(spread, 1e-9))
        noise = arma.paths(self._random, (self._count, len(point)))
        return point + spread * noise / (noise.std(axis=0) if self._count > 2 else 1.0)

    def _by_distribution(self, each: UncertainSignal, spread: Floats) -> Floats:
        (point, _, _, most), correlation = each.forecast, self._settings.errors.correlation
        uniform = models.correlated_uniform(self._random, (self._count, len(point)), correlation)
        if each.signal.shape == "solar":
            return models.beta(point, most if isinstance(most, np.ndarray) else point + 3 * spread, spread, uniform)
        if each.signal.shape == "wind":
            return models.weibull(point, spread, uniform)
        return point + spread * models.correlated_normal(self._random, uniform.shape, correlation)

    def _replayed(self, each: UncertainSignal) -> Floats:
        """Whole error paths of recent days. The fewer there are, the more made-up error is added."""
        point, past = each.forecast.point, each.forecast.errors
        days, errors = 0.0, np.zeros((self._count, len(point)))
        if past is not None and len(self._days):
            past = past[self._days]
            missing = np.count_nonzero(np.isnan(past[:, -1]))
            days = (len(past) - missing) / self._share
            errors = self._replay(np.nan_to_num(past) if missing else past)
        if days >= ENOUGH_DAYS:
            return errors
        self._short.setdefault(round(days), []).append(each.signal.key)
        size = np.abs(point) if each.signal.shape == "solar" else (np.abs(point) + np.abs(point).mean()) / 2
        if not size.any() and each.signal.shape == "load":
            size = np.ones(len(point))
        noise = models.persistent_normal(self._random, errors.shape, self._timeline)
        return errors + noise * size * BLIND_ERROR[each.signal.shape] * (1 - days / ENOUGH_DAYS)


def _shared_days(opens: list[UncertainSignal]) -> Ints:
    """The past days that have errors of every series. One with little history must not take the others' days away."""
    usable = [~np.isnan(each.forecast.errors[:, -1]) for each in opens if each.forecast.errors is not None]
    if not usable:
        return np.empty(0, np.int64)
    long = [each for each in usable if np.count_nonzero(each) >= ENOUGH_DAYS]
    if long and len(in_all := reduce(np.logical_and, long).nonzero()[0]):
        return in_all
    return np.flatnonzero(np.any(usable, axis=0))


def _whole_days(errors: Floats | None) -> Floats | None:
    """Those without a gap, if there are enough to fit to."""
    whole = np.empty((0, 0)) if errors is None else errors[~np.isnan(errors).any(axis=1)]
    return whole if len(whole) >= 3 else None
