"""A problem boiled down to one storage behind one meter, if it can be."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers, spread
from gridkeel.model.meter import Peak
from gridkeel.model.problem import Problem, StorageModel
from gridkeel.optimization.objective import FOLLOWED_LIMIT, highest_energy_price_per_kwh
from gridkeel.timeseries.timeline import Floats, Ints

_ALIKE = 0.03  # stores whose efficiencies differ by less than this are valued as one


class ImportLimit(NamedTuple):
    """A limit on import and its penalty, by step. Infinite where it does not hold."""

    level_kw: Floats
    penalty_per_kwh: Floats


@dataclass
class StorageProblem:
    """One storage behind one meter. Powers are counted from `target_kw`, where the price of energy jumps."""

    storage: StorageModel  # with its power limits by step
    net_kw: Floats  # scenarios × steps
    target_kw: Floats
    import_price: Floats  # scenarios (or one) × steps
    export_price: Floats
    floor_kw: Floats  # export beyond this earns nothing
    limits: list[ImportLimit]
    peaks: list[Peak]  # one after another in time


def fast_storages(model: Problem) -> dict[str, StorageModel]:
    """Return the storages that are valued as one: the largest, and those like it."""
    free = {name: each for name, each in model.storages.items() if min(each.usable_kwh, *map(_most, each[2:4])) > 0}
    if len(free) < 2:
        return free
    largest = max(free.values(), key=lambda each: each.usable_kwh)
    within = (_ALIKE, _ALIKE, 0.2 * largest.wear_cost_per_kwh, 0, 0)
    return {name: each for name, each in free.items() if (np.abs(np.subtract(each[4:], largest[4:])) <= within).all()}


def _most(limit_kw: Numbers) -> float:
    return float(limit_kw.max() if isinstance(limit_kw, np.ndarray) else limit_kw)


def obstacle(model: Problem) -> str | None:
    """Return why a problem's meter is more than the dynamic programme can state, or None if it is not."""
    meter = model.meter
    if not np.asarray(meter.max_import_kw).all():
        return "the grid is absent in some step"
    target_kw, *others = _price_jumps_kw(model)
    if any((each != target_kw).any() for each in others):
        return "the price of energy changes at more than one exchange"
    limits_export = any(knot.is_limit and np.any(knot.below_per_kwh) for knot in meter.breakpoints)
    if limits_export or any(peak.limit is not None or (peak.weights < 0).any() for peak in meter.peaks):
        return "export is limited by a contract"
    return None


def _price_jumps_kw(model: Problem) -> list[Floats]:
    jumps = (each for each in model.meter.breakpoints if np.count_nonzero(each.above_per_kwh != each.below_per_kwh))
    return [_by_step(model, each.baseline_kw) for each in jumps if not each.is_limit] or [np.zeros(model.steps)]


def storage_problem(model: Problem, storages: Iterable[StorageModel], others_kw: Numbers = 0.0) -> StorageProblem:
    """Return the problem as one storage behind one meter, against the net load and the other assets' schedules."""
    meter, storage, target_kw = model.meter, as_one(model, storages), _price_jumps_kw(model)[0]
    import_price, export_price = meter.marginal_prices(target_kw)
    floor_kw = -_by_step(model, meter.max_export_kw)
    excess_price = _by_step(model, FOLLOWED_LIMIT * highest_energy_price_per_kwh(model))
    limits = [ImportLimit(_by_step(model, meter.max_import_kw), excess_price)]
    for knot in meter.breakpoints:
        if knot.is_limit:
            penalty = _by_step(model, knot.above_per_kwh)
            limits.append(ImportLimit(np.where(penalty > 0, _by_step(model, knot.baseline_kw), np.inf), penalty))
    if any(curtailment.sign > 0 for curtailment in meter.curtailments):  # output is cut rather than paid for
        export_price = np.where(import_price >= 0, np.maximum(export_price, 0), export_price)
    export_price = np.where(floor_kw >= target_kw, np.minimum(np.minimum(export_price, 0), import_price), export_price)
    peaks, others = _one_at_a_time(meter.peaks)
    limits += [_as_limit(peak, model.hours) for peak in others]
    net_kw = model.net_load_kw() + (others_kw - target_kw)
    limits = [ImportLimit(each.level_kw - target_kw, each.penalty_per_kwh) for each in limits]
    highest_kw = net_kw.max() + _most(storage.max_charge_kw)
    reachable = [each for each in limits if each.level_kw.min() < highest_kw]
    return StorageProblem(
        storage, net_kw, target_kw, import_price, export_price, floor_kw - target_kw, reachable, peaks
    )


def _by_step(model: Problem, values: Numbers) -> Floats:
    if not isinstance(values, np.ndarray):
        return spread(values, (model.steps,))
    return spread(model.mean(np.atleast_2d(values))[0], (model.steps,))


def as_one(model: Problem, storages: Iterable[StorageModel]) -> StorageModel:
    """Return the sum of like storages, with its power limits by step."""
    first, *rest = alike = list(storages)
    limits_kw = [sum(_by_step(model, each[place]) for each in alike) for place in (2, 3)]
    if rest:
        table = np.array([(*each[:2], *each[4:7]) for each in alike])
        energy_kwh, usable_kwh = table[:, :2].sum(axis=0).tolist()
        into, out, wear = (table[:, 1] @ table[:, 2:] / usable_kwh).tolist()
        first = StorageModel(energy_kwh, usable_kwh, 0.0, 0.0, into, out, wear, first.may_import, first.may_export)
    return first._replace(max_charge_kw=limits_kw[0], max_discharge_kw=limits_kw[1])


def in_steps(storage: StorageModel, steps: int | Ints) -> StorageModel:
    """Return a storage with the power limits of one step, or of an array of steps."""
    charge_kw, discharge_kw = np.asarray(storage.max_charge_kw), np.asarray(storage.max_discharge_kw)
    return storage._replace(max_charge_kw=charge_kw[steps], max_discharge_kw=discharge_kw[steps])


def _one_at_a_time(peaks: list[Peak]) -> tuple[list[Peak], list[Peak]]:
    """The most expensive peaks that do not overlap, in order of time; and the rest."""
    chosen: list[tuple[int, int, Peak]] = []
    others = []
    for peak in sorted((each for each in peaks if each.price_per_kw > 0), key=lambda each: -each.price_per_kw):
        first, last = peak.weights.nonzero()[0][[0, -1]]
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
