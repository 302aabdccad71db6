"""From the cost to go to the first step's band and cap."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers
from gridkeel.model.command import feedback
from gridkeel.model.problem import Problem, StorageModel
from gridkeel.optimization.dynamic_programming.lattice import Lattice, for_short_history, lattice_of
from gridkeel.optimization.dynamic_programming.problem import StorageProblem, as_one, in_steps
from gridkeel.optimization.dynamic_programming.recursion import (
    CostToGo,
    band_end_kw,
    break_evens,
    carried_out,
    cost_to_go,
    is_concave,
)
from gridkeel.timeseries.timeline import Floats

_SET_POINTS = 21


class FirstStage(NamedTuple):
    """The storage's rule for the first step."""

    low_kw: float
    high_kw: float
    cap_kw: float
    expected_kw: float
    worth_per_kwh: float  # of a kWh delivered later


@dataclass
class ValueFunction:
    """The solution of the dynamic programme, from which any rule for the first step can be priced."""

    problem: StorageProblem
    lattice: Lattice
    ahead: CostToGo

    @classmethod
    def of(cls, model: Problem, problem: StorageProblem) -> "ValueFunction":
        lattice = for_short_history(lattice_of(model, problem), model)
        return cls(problem, lattice, cost_to_go(problem, lattice, model.terminal_price()))

    def __post_init__(self) -> None:
        lattice, peak = self.lattice, self.ahead.peak
        self._storage, self._hours = in_steps(self.problem.storage, 0), float(lattice.hours[0])
        self._cell_kwh, self._net_kw = (
            self._storage.usable_kwh / (len(self.ahead.table) - 1),
            lattice.net_kw[0][:, None],
        )
        self._prices = lattice.probabilities @ lattice.import_price[0], lattice.probabilities @ lattice.export_price[0]
        self._weight = 0.0 if peak is None else float(peak.weights[0])

    def best(self) -> FirstStage:
        """Try a cap at each peak level, with the band that goes with it, on each node of the first step."""
        storage, chances = self._storage, self.lattice.probabilities
        expected = chances @ self.ahead.table
        worth = (expected[1:] - expected[:-1]) / -self._cell_kwh  # energy levels × peak levels
        limit_kw = min((float(limit.level_kw[0]) for limit in self.problem.limits), default=inf)
        caps_kw = np.array([limit_kw])
        if self._weight:
            caps_kw = np.minimum(self.ahead.peak_levels_kw / self._weight - self.problem.target_kw[0], limit_kw)
        pays = worth[:, : len(caps_kw)] > np.array(break_evens(storage, *self._prices))[:, None, None]
        levels_kwh = pays.sum(axis=1) * self._cell_kwh  # up to which it charges and down to which it discharges, twice
        low_kw, high_kw = band_end_kw(storage, storage.energy_kwh, levels_kwh[::2], levels_kwh[1::2], self._hours)
        tried = np.array([low_kw, np.maximum(low_kw, high_kw), caps_kw])
        if is_concave(storage, *self._prices):
            held_kw = np.linspace(-storage.max_discharge_kw, storage.max_charge_kw * storage.may_import, _SET_POINTS)
            held_kw = np.concatenate([np.unique([0.0, *low_kw, *high_kw]), held_kw])
            held_kw, held_caps_kw = (each.ravel() for each in np.meshgrid(held_kw, caps_kw))
            tried = np.hstack([tried, [held_kw, held_kw, held_caps_kw]])
        best = 0
        if tried.shape[1] > 1:
            costs = self.expected_costs(*tried)
            best = int((costs <= costs.min() + 1e-7 * abs(costs.min())).argmax())
        low, high, cap = tried[:, best].tolist()
        place = min(int(storage.energy_kwh / self._cell_kwh), len(worth) - 1), int(caps_kw.searchsorted(cap))
        expected_kw = float(chances @ self._carried_out(low, high, cap)[0][:, 0])
        return FirstStage(low, high, cap, expected_kw, float(worth[place]) / storage.discharge_efficiency)

    def expected_costs(self, low_kw: Numbers, high_kw: Numbers, cap_kw: Numbers) -> Floats:
        """Return the cost from now on of each of some rules for the first step, less a constant."""
        problem, levels_kw = self.problem, self.ahead.peak_levels_kw
        power_kw, energy_kwh = self._carried_out(low_kw, high_kw, cap_kw)
        exchange_kw = self._net_kw + power_kw
        paid_kw = np.maximum(exchange_kw, problem.floor_kw[0])
        cost = (
            paid_kw * np.where(paid_kw > 0, *self._prices) - np.minimum(power_kw, 0) * self._storage.wear_cost_per_kwh
        )
        for limit in problem.limits:
            cost += np.maximum(exchange_kw - limit.level_kw[0], 0) * limit.penalty_per_kwh[0]
        peak_kw = (exchange_kw + problem.target_kw[0]) * self._weight
        peak = np.interp(peak_kw, levels_kw, np.arange(len(levels_kw)))
        later = _interpolated(self.ahead.table, energy_kwh / self._cell_kwh, peak)
        if self.ahead.peak is not None:  # the table ends at the highest peak that following the meter can set
            later += np.maximum(peak_kw - levels_kw[-1], 0) * self.ahead.peak.price_per_kw
        return self.lattice.probabilities @ (cost * self._hours + later)

    def _carried_out(self, low_kw: Numbers, high_kw: Numbers, cap_kw: Numbers) -> tuple[Floats, Floats]:
        wanted_kw = feedback(-self._net_kw, low_kw, high_kw, cap_kw - self._net_kw)
        return carried_out(self._storage, self._storage.energy_kwh, wanted_kw, self._hours)


def _interpolated(table: Floats, energy: Floats, peak: Floats) -> Floats:
    """Return the table's nodes × anything, at fractional energy and peak levels."""
    node = np.arange(table.shape[1])[:, None]
    row, column = np.minimum(energy.astype(int), len(table) - 2), peak.astype(int)
    up, right, beside = energy - row, peak - column, np.minimum(column + 1, table.shape[2] - 1)
    lower, upper = (
        table[each, node, column] * (1 - right) + table[each, node, beside] * right for each in (row, row + 1)
    )
    return lower * (1 - up) + upper * up


def shares(model: Problem, storages: Mapping[str, StorageModel]) -> dict[str, tuple[float, float]]:
    """Return each storage's share of discharging and of charging: by the power that it can move in this step."""
    if len(storages) == 1:
        return dict.fromkeys(storages, (1.0, 1.0))
    can_kw = np.array([_can_kw(in_steps(as_one(model, [each]), 0), model.hours) for each in storages.values()])
    return {
        name: (give, take) for name, (give, take) in zip(storages, (can_kw / can_kw.sum(axis=0)).tolist(), strict=True)
    }


def _can_kw(storage: StorageModel, hours: float) -> Floats:
    give_kw = storage.energy_kwh * storage.discharge_efficiency / hours
    take_kw = max(storage.usable_kwh - storage.energy_kwh, 0) / storage.charge_efficiency / hours
    return np.minimum(np.array([storage.max_discharge_kw, storage.max_charge_kw]), [give_kw, take_kw]) + 1e-9
