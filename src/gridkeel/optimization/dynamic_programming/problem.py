"""A problem boiled down to one store behind one meter, if it can be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers, spread
from gridkeel.model.meter import Peak
from gridkeel.model.problem import Problem, Store
from gridkeel.optimization.objective import FOLLOWED_LIMIT, dearest_energy_per_kwh
from gridkeel.timeseries.timeline import Floats

_ALIKE = 0.03  # stores whose efficiencies differ by less than this are valued as one


class Limit(NamedTuple):
    """By step. Infinite where it does not hold."""

    level_kw: Floats
    penalty_per_kwh: Floats


@dataclass
class Terms:
    """Powers are counted from `target_kw`, where the price of energy jumps."""

    store: Store
    net_kw: Floats  # scenarios × steps
    target_kw: Floats
    import_price: Floats  # scenarios (or one) × steps
    export_price: Floats
    floor_kw: Floats  # export beyond this earns nothing
    limits: list[Limit]
    peaks: list[Peak]  # one after another in time


def terms_of(model: Problem) -> Terms | None:
    """None where the problem holds more than these terms can say."""
    meter, store = model.meter, _as_one(list(model.stores.values()))
    if store is None or not np.all(meter.max_import_kw):
        return None
    prices = [kink for kink in meter.kinks if not kink.is_limit]
    baselines = [
        _by_step(model, each.baseline_kw) for each in prices if np.any(each.above_per_kwh != each.below_per_kwh)
    ]
    target_kw = baselines[0] if baselines else np.zeros(model.steps)
    more, less = meter.marginal_prices(target_kw)
    if any((each != target_kw).any() for each in baselines) or (model.mean(less) > model.mean(more) + 1e-12).any():
        return None
    if any(peak.limit is not None or (peak.weights < 0).any() for peak in meter.peaks):
        return None
    floor_kw = -_by_step(model, meter.max_export_kw)
    limits = [
        Limit(
            _by_step(model, meter.max_import_kw), np.full(model.steps, FOLLOWED_LIMIT * dearest_energy_per_kwh(model))
        )
    ]
    for kink in meter.kinks:
        if kink.is_limit:
            if np.any(kink.below_per_kwh):
                return None
            penalty = _by_step(model, kink.above_per_kwh)
            limits.append(Limit(np.where(penalty > 0, _by_step(model, kink.baseline_kw), np.inf), penalty))
    if any(relief.sign > 0 for relief in meter.reliefs):  # output is cut rather than paid for
        less = np.where(more >= 0, np.maximum(less, 0), less)
    less = np.where(floor_kw >= target_kw, np.minimum(less, 0), less)
    peaks, others = _one_at_a_time(meter.peaks)
    limits += [_as_limit(peak, model.hours) for peak in others]
    net_kw = model.net_load_kw() - target_kw
    highest_kw = net_kw.max() + store.max_charge_kw
    limits = [Limit(each.level_kw - target_kw, each.penalty_per_kwh) for each in limits]
    reachable = [each for each in limits if each.level_kw.min() < highest_kw]
    return Terms(store, net_kw, target_kw, more, np.minimum(less, more), floor_kw - target_kw, reachable, peaks)


def _by_step(model: Problem, values: Numbers) -> Floats:
    if not isinstance(values, np.ndarray) or not values.ndim:
        return np.full(model.steps, float(values))
    return spread(model.mean(np.atleast_2d(values))[0], (model.steps,))


def _as_one(stores: list[Store]) -> Store | None:
    table = np.array(stores)
    sizes, qualities = table[:, :4].sum(axis=0), table[:, 4:]
    if sizes[1:].min() <= 0 or (
        len(stores) > 1 and (np.ptp(qualities, axis=0) > (_ALIKE, _ALIKE, 0.2 * qualities[:, 2].max())).any()
    ):
        return None
    return Store(*sizes.tolist(), *(table[:, 1] @ qualities / sizes[1]).tolist())


def _one_at_a_time(peaks: list[Peak]) -> tuple[list[Peak], list[Peak]]:
    """The dearest peaks that do not overlap, in order of time; and the rest."""
    chosen: list[tuple[int, int, Peak]] = []
    others = []
    for peak in sorted((each for each in peaks if each.price_per_kw > 0), key=lambda each: -each.price_per_kw):
        first, last = np.flatnonzero(peak.weights)[[0, -1]]
        if any(first <= stop and start <= last for start, stop, _ in chosen):
            others.append(peak)
        else:
            chosen.append((first, last, peak))
    return [peak for _, _, peak in sorted(chosen, key=lambda each: each[0])], others


def _as_limit(peak: Peak, hours: float) -> Limit:
    """A second peak is held at the level that its period will probably reach anyway."""
    counts = peak.weights > 0
    level_kw = peak.levels_kw[len(peak.levels_kw) // 2] / np.where(counts, peak.weights, 1.0)
    # An excess that lasts for hours is paid once.
    return Limit(np.where(counts, level_kw, np.inf), peak.weights * peak.price_per_kw / max(hours, 2.0))
