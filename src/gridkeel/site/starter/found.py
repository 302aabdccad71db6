"""A series that was found in a user's file, and what its values show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.text.zones import offset_at, zone_named
from gridkeel.readers.values.convert import to_readings
from gridkeel.readers.values.file_series import FileSeries
from gridkeel.site.starter.dialogue import Role
from gridkeel.timeseries.resampling import Readings
from gridkeel.timeseries.timeline import DAY_S, Floats, Ints

_MOST_COMPARED = 50_000  # intervals


@dataclass(frozen=True, eq=False)
class Found:
    """`name` tells it from the others in its file. Its role is None while nothing has shown it."""

    name: str
    role: Role | None
    source: FileSource
    series: FileSeries
    assumed: tuple[str, ...] = ()
    is_simulated: bool = False
    is_chosen: bool = False  # the user gave its role

    @property
    def file(self) -> str:
        return self.source.file if isinstance(self.source.file, str) else ", ".join(self.source.file)

    @property
    def place(self) -> str:
        return f"{self.file}, '{self.name}'"

    @cached_property
    def power(self) -> Readings:
        return to_readings(self.series, "kW", "")

    @cached_property
    def step_s(self) -> float:
        series, some = self.series, slice(_MOST_COMPARED)
        lengths_s = np.diff(series.start_s[some]) if series.is_meter else series.end_s[some] - series.start_s[some]
        return float(np.median(lengths_s)) if len(lengths_s) else 3600.0

    def period(self, zone: str) -> str:
        edges_s = (self.series.start_s[0], self.series.end_s[-1] - 1)
        return " to ".join(f"{datetime.fromtimestamp(edge_s, zone_named(zone)):%Y-%m-%d}" for edge_s in edges_s)

    def assuming(self, *assumptions: str) -> Found:
        return replace(self, assumed=(*self.assumed, *assumptions))

    def read_again(self, files: Files, **keys: Any) -> Found:
        source = self.source.model_copy(update=keys)
        wanted = "currency/kWh" if self.role in ("price", "export-price") else ""
        return replace(self, source=source, series=files.as_written(source, wanted))


def hours_of(power: Readings) -> float:
    return float(power.end_s.sum() - power.start_s.sum()) / 3600


def side_by_side(found: Sequence[Found]) -> Floats:
    """Mean powers, a row for each series, over the intervals of the coarsest that all of them cover."""
    coarsest = max(found, key=lambda each: each.step_s).power
    first = int(np.searchsorted(coarsest.start_s, max(each.power.start_s[0] for each in found)))
    start_s, end_s = (edges_s[first : first + _MOST_COMPARED] for edges_s in (coarsest.start_s, coarsest.end_s))
    means = np.array([_means(each.power, start_s, end_s) for each in found])
    return means[:, np.isfinite(means).all(axis=0)]


def _means(power: Readings, start_s: Ints, end_s: Ints) -> Floats:
    if not len(start_s):
        return np.empty(0)
    near = slice(np.searchsorted(power.end_s, start_s[0]), np.searchsorted(power.start_s, end_s[-1]) + 1)
    edges_s = np.column_stack([power.start_s[near], power.end_s[near]]).ravel()
    if not len(edges_s):
        return np.full(len(start_s), np.nan)
    lengths_s = power.end_s[near] - power.start_s[near]

    def within(amounts: np.ndarray) -> Floats:
        totals = np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
        return np.interp(end_s, edges_s, totals) - np.interp(start_s, edges_s, totals)

    is_covered = within(lengths_s) > 0.99 * (end_s - start_s)
    return np.where(is_covered, within(power.values[near] * lengths_s) / (end_s - start_s), np.nan)


def is_sum_of(total: Found, parts: Sequence[Found]) -> bool:
    """Whether `total` is the sum of `parts` where they all have values. With one part: whether they are the same."""
    whole, *each = side_by_side([total, *parts])
    # Two like inverters come close to each other, so only a conversion or a sum may be a little off.
    is_copy = len(parts) == 1 and (total.step_s, total.series.is_meter) == (parts[0].step_s, parts[0].series.is_meter)
    tolerance = 0.005 if is_copy else 0.03
    return bool(whole.any() and np.abs(whole - np.sum(each, axis=0)).sum() <= tolerance * np.abs(whole).sum())


def follows_the_sun(found: Found, zone: str) -> bool:
    """Whether there is output by day, and next to none in the six hours around some midnight."""
    power, some = found.power, slice(_MOST_COMPARED)
    start_s, size = power.start_s[some], np.abs(power.values[some])
    if found.step_s > 2 * 3600 or start_s[-1] - start_s[0] < DAY_S / 2 or not size.any():
        return False
    hour = (start_s + offset_at(zone_named(zone), float(start_s[0]))) % DAY_S // 3600
    by_hour = np.bincount(hour, size, 24) / size.sum()
    if zone == "UTC":  # the place is not known, so noon is wherever the output is
        by_hour = np.roll(by_hour, 12 - int(by_hour.argmax()))
    if by_hour.max() < 3 * by_hour[by_hour > 0].min():  # a register that counts by day has no dawn
        return False
    return bool(by_hour[[22, 23, 0, 1, 2, 3]].sum() < 0.005 and by_hour[9:17].sum() > 0.55 and by_hour.max() < 0.4)


def falls_to_zero_with(taken: Found, generation: Found) -> bool:
    """Whether `taken` vanishes when there is much generation, as the import of a meter with that behind it does."""
    load, made = np.abs(side_by_side([taken, generation]))
    if len(load) < 12 or not made.any():
        return False
    is_low, is_sunny = load < 0.05 * load.mean(), made >= np.quantile(made[made > 0], 0.6)
    is_dark = made <= 0.02 * made.max()
    return bool(is_low[is_sunny].mean() > 0.4 and is_dark.any() and is_low[is_dark].mean() < 0.2)
