"""The expected cost from the second step on, by stored energy, node and peak so far, worked out backwards.

In each stage the storage follows the same rule that it is sent: a band set by what its energy is worth, under a cap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers, clip
from gridkeel.model.command import feedback
from gridkeel.model.meter import Peak
from gridkeel.model.problem import StorageModel
from gridkeel.model.settings import LARGEST
from gridkeel.optimization.dynamic_programming.lattice import Lattice
from gridkeel.optimization.dynamic_programming.problem import StorageProblem, in_steps
from gridkeel.timeseries.timeline import Bools, Floats

ENERGY_LEVELS = 25
PEAK_LEVELS = 10
PEAK_CROWDING = 1.6  # the levels crowd just above the peak so far
_PEAK_SHARES = np.linspace(0, 1, PEAK_LEVELS) ** PEAK_CROWDING
# A saving now is sure and one later is not. This also settles ties.
DISCOUNT_PER_HOUR = 1e-4


class Stage(NamedTuple):
    """How the storage acts in one stage."""

    peak: Peak | None
    peak_levels_kw: Floats
    costs: Floats  # energy levels × nodes × peak levels: from here on, with the cap at that peak level
    band_levels: Floats  # 4 × (nodes × peak levels): charge up to and discharge down to, at the import and export price
    exports: Bools | None  # energy levels × (nodes × peak levels), where export pays more: whether it holds that end


@dataclass
class CostToGo:
    table: Floats  # energy levels × nodes × peak levels, after the first step
    peak_levels_kw: Floats
    peak: Peak | None
    stages: list[Stage]  # from the second on


def cost_to_go(problem: StorageProblem, lattice: Lattice, terminal_price: float) -> CostToGo:
    storage = problem.storage
    worth = max(terminal_price - storage.wear_cost_per_kwh, 0.01 * terminal_price) * storage.discharge_efficiency
    energy_kwh = np.arange(ENERGY_LEVELS)[:, None, None] * (storage.usable_kwh / (ENERGY_LEVELS - 1))
    table = (-worth * energy_kwh).repeat(len(lattice.probabilities), axis=1)
    stop, levels_kw, peak, stages = len(lattice.starts), np.zeros(1), None, list[Stage]()
    peaks: Sequence[Peak | None] = problem.peaks or [None]
    for index, peak in reversed(list(enumerate(peaks))):
        first = 0
        if peak is not None:
            first = int(np.searchsorted(lattice.starts, np.flatnonzero(peak.weights)[0])) if index else 0
            levels_kw = _peak_levels_kw(peak, problem)
            table = table[:, :, :1] + np.maximum(levels_kw[:, None] - peak.levels_kw, 0) @ peak.prices_per_kw
        table, earlier = _Recursion(problem, lattice, peak, levels_kw, slice(max(first, 1), stop)).backwards(table)
        stop, stages = first, earlier + stages
    return CostToGo(table.astype(float), levels_kw, peak, stages)


def _peak_levels_kw(peak: Peak, problem: StorageProblem) -> Floats:
    highest_kw = max(((problem.net_kw.max(axis=0) + problem.target_kw) * peak.weights).max(), peak.levels_kw.max())
    width_kw = max(
        highest_kw - peak.floor_kw, 0.25 * np.asarray(problem.storage.max_charge_kw).max() * peak.weights.max()
    )
    return peak.floor_kw + width_kw * _PEAK_SHARES


def stored_kwh(storage: StorageModel, power_kw: Floats, hours: Floats | float) -> Floats:
    """The change of stored energy at a power, which the storage's power limits bound."""
    power_kw = clip(power_kw, -storage.max_discharge_kw, storage.max_charge_kw)
    return np.minimum(power_kw * storage.charge_efficiency, power_kw / storage.discharge_efficiency) * hours


def band_end_kw(
    storage: StorageModel, energy_kwh: Numbers, charge_to_kwh: Floats, keep_kwh: Floats, hours: float
) -> Floats:
    """The power that charges up to one level, or else discharges down to another."""
    charge_kw = clip((charge_to_kwh - energy_kwh) / storage.charge_efficiency / hours, 0, storage.max_charge_kw)
    discharge_kw = clip((energy_kwh - keep_kwh) * storage.discharge_efficiency / hours, 0, storage.max_discharge_kw)
    return np.where(charge_kw > 0, charge_kw, -discharge_kw)


def carried_out(storage: StorageModel, energy_kwh: Numbers, wanted_kw: Floats, hours: float) -> tuple[Floats, Floats]:
    """The power that the storage's limits allow, and its energy after that."""
    after_kwh = clip(energy_kwh + stored_kwh(storage, wanted_kw, hours), 0, storage.usable_kwh)
    moved_kwh = after_kwh - energy_kwh
    return np.maximum(
        moved_kwh / storage.charge_efficiency, moved_kwh * storage.discharge_efficiency
    ) / hours, after_kwh


def break_even(storage: StorageModel, price: Floats) -> tuple[Floats, Floats]:
    """The worth of a stored kWh above which charging pays at a price, and above which discharging does not."""
    return price / storage.charge_efficiency, (price - storage.wear_cost_per_kwh) * storage.discharge_efficiency


def break_evens(storage: StorageModel, import_price: Floats, export_price: Floats) -> tuple[Floats, ...]:
    """Return `break_even` at the import price and then at the export price. What is banned never pays."""
    (buy, cover), (keep, sell) = break_even(storage, import_price), break_even(storage, export_price)
    return buy if storage.may_import else buy + LARGEST, cover, keep, sell if storage.may_export else sell - LARGEST


def is_concave(storage: StorageModel, import_price: Floats, export_price: Floats) -> Bools:
    """Return where export pays more than import costs, so that a set-point is better than following the meter."""
    return (export_price > import_price + 1e-12) & storage.may_export


def _small(array: Floats) -> Floats:
    return array.astype(np.float32)


def _by_stage(terms: Sequence[Floats], shape: tuple[int, ...]) -> Floats:
    """Return stages × terms × 1 × columns, from terms that each fit the shape stages × columns."""
    stacked: Floats = np.empty((shape[0], len(terms), 1, shape[1]), np.float32)
    for index, term in enumerate(terms):
        stacked[:, index, 0] = term
    return stacked


def _at_each_level(terms: Floats) -> list[Floats]:
    repeated = terms.repeat(ENERGY_LEVELS, axis=1)
    return [repeated[index] for index in range(len(terms))]  # an array's own iterator is slow to stop


class _Grid(NamedTuple):
    """Constants of the shape energy levels × columns."""

    energy: Floats
    column: Floats
    empty: Floats
    full: Floats  # just below the top, so that there is a slope above it
    width: Floats


@lru_cache(maxsize=4)
def _grid(width: int) -> _Grid:
    energy, column = map(_small, np.indices((ENERGY_LEVELS, width), float))
    return _Grid(energy, column, *(np.full_like(energy, each) for each in (0, ENERGY_LEVELS - 1.0001, width)))


class _Recursion:
    """The stages of one billing period. All that does not depend on the cost to go is worked out for them at once.

    Energy is counted in levels, and nodes × peak levels lie flat, and all operands have one shape, so that each
    operation is one long loop. Broadcasting would take twice as long.
    """

    def __init__(
        self, problem: StorageProblem, lattice: Lattice, peak: Peak | None, levels_kw: Floats, stages: slice
    ) -> None:
        self._peak, self._levels_kw, self._nodes = peak, levels_kw, len(lattice.probabilities)
        starts, hours = lattice.starts[stages], lattice.hours[stages, None]
        storage = in_steps(problem.storage, starts[:, None])
        cell_kwh = storage.usable_kwh / (ENERGY_LEVELS - 1)
        by_node = lattice.net_kw, lattice.import_price, lattice.export_price
        net_kw, import_price, export_price = (each[stages].repeat(len(levels_kw), axis=1) for each in by_node)
        decay = np.exp(-DISCOUNT_PER_HOUR * (lattice.hours.cumsum()[stages, None] - hours + 1))
        import_price, export_price = import_price * decay, export_price * decay
        # Each hinge is a level of the exchange, and the cost of each kW above it.
        hinges = [
            (limit.level_kw[starts, None], limit.penalty_per_kwh[starts, None] * hours) for limit in problem.limits
        ]
        if peak is not None:
            weights = peak.weights[starts, None]
            at_peak_kw = (
                np.concatenate([levels_kw] * self._nodes) / np.maximum(weights, 1e-9) - problem.target_kw[starts, None]
            )
            hinges.append((np.where(weights > 0, at_peak_kw, np.inf), weights * peak.price_per_kw))
        cap_kw = reduce(np.minimum, (level_kw for level_kw, _ in hinges), np.array(np.inf))
        floor_kw = problem.floor_kw[starts, None]
        self._has_floor = bool(((net_kw - storage.max_discharge_kw < floor_kw) & (export_price > 0)).any())
        # The exchanges that the rule aims at. Where there is no cap or no floor, the power limits take their place.
        aims_kw = np.empty((3, *net_kw.shape))
        aims_kw[0], aims_kw[1], aims_kw[2] = 0.0, cap_kw, floor_kw if self._has_floor else -np.inf
        terms = [
            *stored_kwh(storage, aims_kw - net_kw, hours) / cell_kwh,
            cell_kwh / hours * (1 / storage.charge_efficiency),
            cell_kwh / hours * storage.discharge_efficiency,
            net_kw,
            floor_kw,
            export_price * hours,
            (import_price - export_price) * hours,
            *chain.from_iterable(hinges),
        ]
        self._terms = _by_stage(terms, net_kw.shape)
        slopes = [each * -cell_kwh for each in break_evens(storage, import_price, export_price)]
        self._break_even_slopes = _by_stage(slopes, net_kw.shape)
        self._level_wear = np.float32(storage.wear_cost_per_kwh * storage.discharge_efficiency * cell_kwh)
        self._is_concave = (is_concave(storage, import_price, export_price).sum(axis=1) > 0).tolist()
        self._transitions = _small(lattice.transitions[stages.start - 1 :])
        self._grid = _grid(net_kw.shape[1])

    def backwards(self, table: Floats) -> tuple[Floats, list[Stage]]:
        """Return the cost before the first stage, and the stages, from the cost after the last."""
        after, energy = _small(table - table.min()), self._grid.energy
        ones, least, stages = np.ones(ENERGY_LEVELS - 1, np.float32), np.empty(after.shape, np.float32), []
        falling_caps = list(pairwise(least.reshape(-1, len(self._levels_kw)).T[::-1]))
        for stage in reversed(range(len(self._terms))):
            after = after.reshape(energy.shape)
            slopes = after[1:] - after[:-1]
            band_levels = ones @ _small(slopes < self._break_even_slopes[stage])
            buy_to, cover_from, keep_to, sell_from = _at_each_level(band_levels[:, None])
            lowest = np.maximum(np.minimum(energy, cover_from), buy_to)  # after a stage that is all import
            highest = np.maximum(np.minimum(energy, sell_from), keep_to)  # and after one that is all export
            terms = _at_each_level(self._terms[stage])
            cost, exports = self._cost_from(terms, after, slopes, lowest, highest), None
            if self._is_concave[stage]:  # the ends have crossed, and the cheaper of them is held
                exporting = self._cost_from(terms, after, slopes, highest, highest)
                cost, exports = np.minimum(cost, exporting), exporting < cost
            least[:] = by_peak = cost.reshape(least.shape)
            stages.append(Stage(self._peak, self._levels_kw, by_peak, band_levels, exports))
            for higher, lower in falling_caps:  # the cap may always be raised
                np.fmin(higher, lower, lower)
            after = self._transitions[stage] @ least
        return after, stages[::-1]

    def _cost_from(self, terms: list[Floats], after: Floats, slopes: Floats, lowest: Floats, highest: Floats) -> Floats:
        """Return the cost of a stage and of all that follow, for a band of levels."""
        (energy, column, empty, full, width), (following, to_cap, to_floor) = self._grid, terms[:3]
        level = feedback(energy + following, lowest, highest, energy + to_cap, energy + to_floor)
        level = clip(level, empty, full)
        below = np.floor(level)
        place = (below * width + column).astype(np.intp)
        later = after.take(place, mode="wrap") + slopes.take(place, mode="wrap") * (level - below)  # the quickest mode
        return later + self._cost(terms[3:], level - energy)

    def _cost(self, terms: list[Floats], moved: Floats) -> Floats:
        charging_kw, discharging_kw, net_kw, floor_kw, export_cost, import_extra, *hinges = terms
        exchange_kw, zero = np.maximum(moved * charging_kw, moved * discharging_kw) + net_kw, self._grid.empty
        paid_kw = np.maximum(exchange_kw, floor_kw) if self._has_floor else exchange_kw
        cost = paid_kw * export_cost + np.maximum(exchange_kw, zero) * import_extra
        if self._level_wear:
            cost -= np.minimum(moved, zero) * self._level_wear
        while hinges:
            level_kw, price, *hinges = hinges
            cost += np.maximum(exchange_kw - level_kw, zero) * price
        return cost
