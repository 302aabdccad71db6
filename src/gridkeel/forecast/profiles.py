"""The daily profile: what a series is expected to do on a day before any of it is seen, and how far it strays."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridkeel.model.series_forms import Shape
from gridkeel.timeseries.timeline import Floats, Ints

PAST_DAYS = 56
HALF_LIFE_DAYS = 10.0
CLEAR_SKY_DAYS = 21
SUNDAY = 6


class DailyProfile(NamedTuple):
    """A series' mean and scale by step of the day. Errors are proportional to `scale`."""

    mean: Floats
    scale: Floats


def daily_profile(past: Floats, weekdays: Ints, weekday: int, shape: Shape) -> DailyProfile | None:
    """Return the profile of past days × steps, oldest first. Holidays count as Sundays. None if all is NaN."""
    seen = ~np.isnan(past)
    if not seen.any():
        return None
    values = np.where(seen, past, 0.0)
    recency = 0.5 ** (np.arange(len(past))[::-1] / HALF_LIFE_DAYS)
    if shape == "solar":
        return _solar_day(values, seen, recency)
    weights = recency * (_likeness(values, seen, weekdays, weekday) if shape in ("load", "price") else 1.0)
    mean, counted = _mean(values, seen, weights), np.maximum(weights @ seen, 1e-12)
    variance = smoothed(weights @ ((values - mean) * seen) ** 2 / counted, 1.5)
    # Keep as much of the profile's fine detail as stands out from the noise of so few days.
    noise = np.mean(variance * (weights**2 @ seen) / counted**2)
    detail = mean - smoothed(mean, 1.0)
    mean = mean - detail * min(0.5 * noise / max(float(np.mean(detail**2)), 1e-18), 1.0)
    floor = 0.1 * variance.mean() + (0.02 * np.abs(mean).mean()) ** 2 + 1e-12
    return DailyProfile(mean, np.sqrt(variance + floor))


def _solar_day(values: Floats, seen: np.ndarray, recency: Floats) -> DailyProfile:
    """Return PV's profile. Its scale is the upper envelope of recent days, which holds direction and shade."""
    clear = values[-CLEAR_SKY_DAYS:].max(axis=0) if seen[-CLEAR_SKY_DAYS:].any() else values.max(axis=0)
    clear = np.maximum(smoothed(clear, 0.5), 0) * (clear > 0.002 * clear.max())
    mean = _mean(values, seen, recency)
    clearness = smoothed(mean * (clear > 0), 3.0) / np.maximum(smoothed(clear, 3.0), 1e-9)
    return DailyProfile(np.where(clear > 0, (clear * clearness + mean) / 2, mean), clear)


def _mean(values: Floats, seen: np.ndarray, weights: Floats) -> Floats:
    counted = weights @ seen
    overall = (weights @ values).sum() / counted.sum()
    return np.where(counted > 0, weights @ values / np.maximum(counted, 1e-300), overall)


def _likeness(values: Floats, seen: np.ndarray, weekdays: Ints, weekday: int) -> Floats:
    """How much each past day says of the wanted weekday: little, if their profiles differ by more than chance."""
    members = (weekdays == np.arange(7)[:, None]).astype(float)
    counts = members @ seen
    days = counts.mean(axis=1)
    is_workday = np.arange(7) < 5
    prior = np.where(is_workday == is_workday[weekday], 1.0, 0.3)
    if days[weekday] < 0.5 or days.sum() < 10:
        return prior[weekdays]
    means = members @ values / np.maximum(counts, 1)
    variance = (((values - means[weekdays]) * seen) ** 2).sum() / max(seen.sum() - (counts > 0).sum(), 1)
    chance = variance * (1 / np.maximum(days, 0.5) + 1 / days[weekday])
    excess = np.maximum(((means - means[weekday]) ** 2).mean(axis=1) - chance, 0)
    return (prior**0.5 / (1 + 4 * excess / max(variance, 1e-18)) ** 2 + 1e-6)[weekdays]


def smoothed(day: Floats, hours: float) -> Floats:
    """Return a day smoothed with a triangular window that reaches this far to each side, around midnight too."""
    reach = hours * len(day) / 24
    offsets = np.arange(-int(reach), int(reach) + 1)
    window = reach + 0.5 - np.abs(offsets)
    return day[(np.arange(len(day))[:, None] + offsets) % len(day)] @ (window / window.sum())


@lru_cache(maxsize=8)
def neighbouring_leads(leads: int, reach: float, growth: float) -> Floats:
    """Leads × leads: the weights of a triangular window, whose reach in steps grows with the lead."""
    lead = np.arange(leads)
    weights = np.maximum(1 - np.abs(lead[:, None] - lead) / (reach + growth * lead[:, None]), 0)
    return weights / weights.sum(axis=1, keepdims=True)
