"""The expected cost from the second step on, by stored energy, node and peak so far, worked out backwards.

In each stage the storage follows the same rule that it is sent: a band set by what its energy is worth, under a cap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers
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
    energy_kwh = np.linspace(0, storage.usable_kwh, ENERGY_LEVELS)[:, None, None]
    table = np.repeat(-worth * energy_kwh, len(lattice.probabilities), axis=1)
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
    width_kw = max(highest_kw - peak.floor_kw, 0.25 * np.max(problem.storage.max_charge_kw) * peak.weights.max())
    return peak.floor_kw + width_kw * np.linspace(0, 1, PEAK_LEVELS) ** PEAK_CROWDING


def stored_kwh(storage: StorageModel, power_kw: Floats, hours: Floats | float) -> Floats:
    """The change of stored energy at a power, which the storage's power limits bound."""
    power_kw = np.minimum(np.maximum(power_kw, -storage.max_discharge_kw), storage.max_charge_kw)
    return np.minimum(power_kw * storage.charge_efficiency, power_kw / storage.discharge_efficiency) * hours


def band_end_kw(
    storage: StorageModel, energy_kwh: Numbers, charge_to_kwh: Floats, keep_kwh: Floats, hours: float
) -> Floats:
    """The power that charges up to one level, or else discharges down to another."""
    charge_kw = np.clip((charge_to_kwh - energy_kwh) / storage.charge_efficiency / hours, 0, storage.max_charge_kw)
    discharge_kw = np.clip((energy_kwh - keep_kwh) * storage.discharge_efficiency / hours, 0, storage.max_discharge_kw)
    return np.where(charge_kw > 0, charge_kw, -discharge_kw)


def carried_out(storage: StorageModel, energy_kwh: Numbers, wanted_kw: Floats, hours: float) -> tuple[Floats, Floats]:
    """The power that the storage's limits allow, and its energy after that."""
    after_kwh = np.clip(energy_kwh + stored_kwh(storage, wanted_kw, hours), 0, storage.usable_kwh)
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


class _Recursion:
    """The stages of one billing period. All that does not depend on the cost to go is worked out for them at once.

    Energy is counted in levels, and nodes × peak levels lie flat, so that each operation is one long loop.
    """

    def __init__(
        self, problem: StorageProblem, lattice: Lattice, peak: Peak | None, levels_kw: Floats, stages: slice
    ) -> None:
        self._peak, self._levels_kw, self._nodes = peak, levels_kw, len(lattice.probabilities)
        starts, hours = lattice.starts[stages], lattice.hours[stages, None]
        storage = in_steps(problem.storage, starts[:, None])
        cell_kwh = storage.usable_kwh / (ENERGY_LEVELS - 1)
        by_node = lattice.net_kw, lattice.import_price, lattice.export_price
        net_kw, import_price, export_price = (np.repeat(each[stages], len(levels_kw), axis=1) for each in by_node)
        decay = np.exp(-DISCOUNT_PER_HOUR * (np.cumsum(lattice.hours)[stages, None] - hours + 1))
        import_price, export_price = import_price * decay, export_price * decay
        # Each hinge is a level of the exchange, and the cost of each kW above it.
        hinges = [
            (limit.level_kw[starts, None], limit.penalty_per_kwh[starts, None] * hours) for limit in problem.limits
        ]
        if peak is not None:
            weights = peak.weights[starts, None]
            at_peak_kw = levels_kw / np.maximum(weights, 1e-9) - problem.target_kw[starts, None]
            hinges.append(
                (np.tile(np.where(weights > 0, at_peak_kw, np.inf), self._nodes), weights * peak.price_per_kw)
            )
        cap_kw = reduce(np.minimum, (level_kw for level_kw, _ in hinges), np.full(net_kw.shape, np.inf))
        floor_kw = problem.floor_kw[starts, None]

        def levels_moved(power_kw: Floats) -> Floats:
            return _small(stored_kwh(storage, power_kw, hours) / cell_kwh)

        self._columns = np.arange(net_kw.shape[1])
        self._energy = _small(np.arange(ENERGY_LEVELS, dtype=float)[:, None])
        self._following, self._to_cap = levels_moved(-net_kw), levels_moved(cap_kw - net_kw)
        self._has_floor = bool(((net_kw - storage.max_discharge_kw < floor_kw) & (export_price > 0)).any())
        self._to_floor, self._floor_kw = levels_moved(floor_kw - net_kw), _small(floor_kw)
        self._least = np.maximum(self._energy + levels_moved(np.array(-np.inf))[:, None], 0)
        self._most = np.minimum(self._energy + levels_moved(np.array(np.inf))[:, None], ENERGY_LEVELS - 1.0001)
        conversion_values = np.stack([*break_evens(storage, import_price, export_price)], axis=1)
        self._break_even_slopes = _small(conversion_values[:, :, None] * -cell_kwh)
        self._level_kw = (cell_kwh / hours * [1 / storage.charge_efficiency, storage.discharge_efficiency]).tolist()
        self._level_wear = storage.wear_cost_per_kwh * storage.discharge_efficiency * cell_kwh
        self._net_kw, self._export_cost = _small(net_kw), _small(export_price * hours)
        self._import_extra = _small((import_price - export_price) * hours)
        self._hinges = [(_small(level_kw), _small(cost)) for level_kw, cost in hinges]
        self._is_concave = is_concave(storage, import_price, export_price).sum(axis=1) > 0
        self._transitions = _small(lattice.transitions[stages.start - 1 :])

    def backwards(self, table: Floats) -> tuple[Floats, list[Stage]]:
        """Return the cost before the first stage, and the stages, from the cost after the last."""
        after = _small(table - table.min()).reshape(ENERGY_LEVELS, -1)
        width, ones, stages = after.shape[1], _small(np.ones(ENERGY_LEVELS - 1)), []
        for stage in reversed(range(len(self._net_kw))):
            slopes = after[1:] - after[:-1]
            band_levels = ones @ _small(slopes < self._break_even_slopes[stage])
            lowest, highest = self._band(band_levels)
            cost = self._cost_from(stage, after, slopes, self._next_level(stage, lowest, highest))
            exports = None
            if self._is_concave[stage]:  # the ends have crossed, and the cheaper of them is held
                exporting = self._cost_from(stage, after, slopes, self._next_level(stage, highest, highest))
                cost, exports = np.minimum(cost, exporting), exporting < cost
            by_peak = cost.reshape(ENERGY_LEVELS, self._nodes, -1)
            stages.append(Stage(self._peak, self._levels_kw, by_peak, band_levels, exports))
            if self._peak is not None:  # the cap may always be raised
                by_peak = np.ascontiguousarray(np.minimum.accumulate(by_peak[:, :, ::-1], axis=2)[:, :, ::-1])
            after = (self._transitions[stage] @ by_peak).reshape(ENERGY_LEVELS, width)
        return after.reshape(ENERGY_LEVELS, self._nodes, -1), stages[::-1]

    def _band(self, band_levels: Floats) -> tuple[Floats, Floats]:
        """Return the level after a stage that is all import, and after one that is all export."""
        energy, (buy_to, cover_from, keep_to, sell_from) = self._energy, band_levels
        highest = np.minimum(np.maximum(energy, keep_to), np.maximum(sell_from, keep_to))
        lowest = np.maximum(np.minimum(energy, cover_from), buy_to)
        return lowest, highest

    def _cost_from(self, stage: int, after: Floats, slopes: Floats, level: Floats) -> Floats:
        below = np.floor(level)
        place = below.astype(np.intp) * after.shape[1] + self._columns
        return after.take(place) + slopes.take(place) * (level - below) + self._cost(stage, level - self._energy)

    def _next_level(self, stage: int, lowest: Floats, highest: Floats) -> Floats:
        energy = self._energy
        at_cap = energy + self._to_cap[stage] if self._hinges else None
        at_floor = energy + self._to_floor[stage] if self._has_floor else None
        level = feedback(energy + self._following[stage], lowest, highest, at_cap, at_floor)
        return np.minimum(np.maximum(level, self._least[stage]), self._most[stage])

    def _cost(self, stage: int, moved: Floats) -> Floats:
        charging_kw, discharging_kw = self._level_kw[stage]
        exchange_kw = np.maximum(moved * charging_kw, moved * discharging_kw) + self._net_kw[stage]
        paid_kw = np.maximum(exchange_kw, self._floor_kw[stage]) if self._has_floor else exchange_kw
        cost = paid_kw * self._export_cost[stage] + np.maximum(exchange_kw, 0) * self._import_extra[stage]
        if self._level_wear:
            cost -= np.minimum(moved, 0) * self._level_wear
        for level_kw, price in self._hinges:
            cost += np.maximum(exchange_kw - level_kw[stage], 0) * price[stage]
        return cost
