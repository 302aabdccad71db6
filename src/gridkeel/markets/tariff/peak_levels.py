"""Levels that a plan aims at, where a peak is the mean of several days or is priced in bands."""

from collections.abc import Sequence

import numpy as np

from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats

_RECENT_DAYS = 28


def free_height_kw(top_kw: Sequence[float], mean_kw: float) -> float:
    """The height that any number of further days may reach before the mean of the highest passes `mean_kw`."""
    levels_kw = [(mean_kw * len(top_kw) - sum(top_kw[:kept])) / (len(top_kw) - kept) for kept in range(len(top_kw))]
    return max(min(levels_kw), top_kw[-1])


def days_to_come_kw(model: Problem, weights: Floats, days: int) -> list[float]:
    """Heights that the storages can hold on so many days, if those are spread as the last weeks' were."""
    recent_kw, stores = model.scenario_set.recent_net_kw, model.storages.values()
    if recent_kw is None or not len(recent_kw) or days < 1:
        return []
    by_time = model.span.highest_by_time_of_day(weights)
    falling_kw = -np.sort(-recent_kw[-_RECENT_DAYS:] * by_time)
    power_kw = sum(np.max(store.max_discharge_kw) for store in stores) * weights.max()
    energy = sum(store.usable_kwh * store.discharge_efficiency for store in stores) * weights.max() / model.hours
    # One filling, spread over a day's highest steps, brings them down to a common level.
    levels_kw = (falling_kw.cumsum(axis=1) - energy) / np.arange(1, len(by_time) + 1)
    held_kw = np.maximum(levels_kw.max(axis=1), falling_kw[:, 0] - power_kw)
    return np.quantile(held_kw, np.arange(1, days + 1) / (days + 1)).tolist()
