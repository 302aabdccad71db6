"""A problem boiled down to one storage behind one meter, if it can be."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers, spread
from gridkeel.model.meter import Peak
from gridkeel.model.problem import Problem, StorageModel
from gridkeel.optimization.objective import FOLLOWED_LIMIT, highest_energy_price_per_kwh
from gridkeel.timeseries.timeline import Floats

_ALIKE = 0.03  # stores whose efficiencies differ by less than this are valued as one


class ImportLimit(NamedTuple):
    """A limit on import and its penalty, by step. Infinite where it does not hold."""

    level_kw: Floats
    penalty_per_kwh: Floats


@dataclass
class StorageProblem:
    """One storage behind one meter. Powers are counted from `target_kw`, where the price of energy jumps."""

    storage: StorageModel
    net_kw: Floats  # scenarios × steps
    target_kw: Floats
    import_price: Floats  # scenarios (or one) × steps
    export_price: Floats
    floor_kw: Floats  # export beyond this earns nothing
    limits: list[ImportLimit]
    peaks: list[Peak]  # one after another in time


def obstacle(model: Problem) -> str | None:
    """Return why a problem is more than one storage behind one meter, or None if it is not."""
    meter = model.meter
    if not model.storages or not model.deciders <= model.storages.keys():
        return "storage is not the only decision"
    if _as_one(list(model.storages.values())) is None:
        return "the storages differ in efficiency or wear"
    if not np.all(meter.max_import_kw):
        return "the grid is absent in some step"
    target_kw, *others = _price_jumps_kw(model)
    import_price, export_price = map(model.mean, meter.marginal_prices(target_kw))
    if any((each != target_kw).any() for each in others) or (export_price > import_price + 1e-12).any():
        return "a step's cost is not convex with one breakpoint"
    limits_export = any(knot.is_limit and np.any(knot.below_per_kwh) for knot in meter.breakpoints)
    if limits_export or any(peak.limit is not None or (peak.weights < 0).any() for peak in meter.peaks):
        return "export is limited by a contract"
    return None


def _price_jumps_kw(model: Problem) -> list[Floats]:
    jumps = (each for each in model.meter.breakpoints if np.any(each.above_per_kwh != each.below_per_kwh))
    return [_by_step(model, each.baseline_kw) for each in jumps if not each.is_limit] or [np.zeros(model.steps)]


def storage_problem(model: Problem) -> StorageProblem:
    """Return the problem as one storage behind one meter."""
    meter, storage, target_kw = model.meter, _as_one(list(model.storages.values())), _price_jumps_kw(model)[0]
    assert storage is not None
    import_price, export_price = meter.marginal_prices(target_kw)
    floor_kw = -_by_step(model, meter.max_export_kw)
    excess_price = np.full(model.steps, FOLLOWED_LIMIT * highest_energy_price_per_kwh(model))
    limits = [ImportLimit(_by_step(model, meter.max_import_kw), excess_price)]
    for knot in meter.breakpoints:
        if knot.is_limit:
            penalty = _by_step(model, knot.above_per_kwh)
            limits.append(ImportLimit(np.where(penalty > 0, _by_step(model, knot.baseline_kw), np.inf), penalty))
    if any(curtailment.sign > 0 for curtailment in meter.curtailments):  # output is cut rather than paid for
        export_price = np.where(import_price >= 0, np.maximum(export_price, 0), export_price)
    export_price = np.minimum(np.where(floor_kw >= target_kw, np.minimum(export_price, 0), export_price), import_price)
    peaks, others = _one_at_a_time(meter.peaks)
    limits += [_as_limit(peak, model.hours) for peak in others]
    net_kw = model.net_load_kw() - target_kw
    limits = [ImportLimit(each.level_kw - target_kw, each.penalty_per_kwh) for each in limits]
    reachable = [each for each in limits if each.level_kw.min() < net_kw.max() + storage.max_charge_kw]
    return StorageProblem(
        storage, net_kw, target_kw, import_price, export_price, floor_kw - target_kw, reachable, peaks
    )


def _by_step(model: Problem, values: Numbers) -> Floats:
    return spread(model.mean(np.atleast_2d(values))[0], (model.steps,))


def _as_one(storages: list[StorageModel]) -> StorageModel | None:
    table = np.array(storages)
    sizes, qualities = table[:, :4].sum(axis=0), table[:, 4:]
    if sizes[1:].min() <= 0 or (
        len(storages) > 1 and (np.ptp(qualities, axis=0) > (_ALIKE, _ALIKE, 0.2 * qualities[:, 2].max())).any()
    ):
        return None
    return StorageModel(*sizes.tolist(), *(table[:, 1] @ qualities / sizes[1]).tolist())


def _one_at_a_time(peaks: list[Peak]) -> tuple[list[Peak], list[Peak]]:
    """The most expensive peaks that do not overlap, in order of time; and the rest."""
    chosen: list[tuple[int, int, Peak]] = []
    others = []
    for peak in sorted((each for each in peaks if each.price_per_kw > 0), key=lambda each: -each.price_per_kw):
        first, last = np.flatnonzero(peak.weights)[[0, -1]]
        if any(first <= stop and start <= last for start, stop, _ in chosen):
            others.append(peak)
        else:
            chosen.append((first, last, peak))
    return [peak for _, _, peak in sorted(chosen, key=lambda each: each[0])], others


def _as_limit(peak: Peak, hours: float) -> ImportLimit:
    """Return a second peak as a limit, at the level that its period will probably reach anyway."""
    counts = peak.weights > 0
    level_kw = peak.levels_kw[len(peak.levels_kw) // 2] / np.where(counts, peak.weights, 1.0)
    # An excess that lasts for hours is paid once.
    return ImportLimit(np.where(counts, level_kw, np.inf), peak.weights * peak.price_per_kw / max(hours, 2.0))
