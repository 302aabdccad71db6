"""From the cost to go to the first step's command."""

from math import inf
from typing import NamedTuple

import numpy as np

from gridkeel.model.command import feedback
from gridkeel.model.problem import Problem, StorageModel
from gridkeel.optimization.dynamic_programming.lattice import Lattice, lattice_of
from gridkeel.optimization.dynamic_programming.problem import StorageProblem, storage_problem
from gridkeel.optimization.dynamic_programming.recursion import (
    CostToGo,
    band_end_kw,
    break_even,
    carried_out,
    cost_to_go,
)
from gridkeel.optimization.terminal_value import UnavoidablePeaks, terminal_price
from gridkeel.timeseries.timeline import Floats


class FirstStage(NamedTuple):
    low_kw: float
    high_kw: float
    cap_kw: float
    expected_kw: float
    worth_per_kwh: float  # of a kWh delivered later


class ValueFunction(NamedTuple):
    """The solution of the dynamic programme: the first step's band and cap, and all that they were found from."""

    choice: FirstStage
    problem: StorageProblem
    lattice: Lattice
    ahead: CostToGo


def value_storage(model: Problem, peaks: UnavoidablePeaks) -> ValueFunction:
    """Solve the dynamic programme of a problem to which `obstacle` has no objection."""
    peaks.discount(model)
    problem = storage_problem(model)
    lattice = lattice_of(model, problem)
    ahead = cost_to_go(problem, lattice, terminal_price(model))
    return ValueFunction(_choose(problem, lattice, ahead), problem, lattice, ahead)


def _choose(problem: StorageProblem, lattice: Lattice, ahead: CostToGo) -> FirstStage:
    """Try a cap at each peak level, with the band that goes with it, on each node of the first step."""
    storage, hours, chances = problem.storage, float(lattice.hours[0]), lattice.probabilities
    table, levels_kw, peak = ahead.table, ahead.peak_levels_kw, ahead.peak
    cell_kwh, net_kw = storage.usable_kwh / (len(table) - 1), lattice.net_kw[0][:, None]
    import_price, export_price = float(chances @ lattice.import_price[0]), float(chances @ lattice.export_price[0])
    worth = np.diff(chances @ table, axis=0) / -cell_kwh  # energy levels × peak levels
    low_kw, high_kw = _power_kw(problem, worth, import_price, hours), _power_kw(problem, worth, export_price, hours)
    high_kw = np.maximum(low_kw, high_kw)
    weight, target_kw = 0.0 if peak is None else float(peak.weights[0]), float(problem.target_kw[0])
    caps_kw = levels_kw / weight - target_kw if weight else np.full(1, inf)
    caps_kw = np.minimum(caps_kw, min((float(limit.level_kw[0]) for limit in problem.limits), default=inf))
    tried = slice(len(caps_kw))
    power_kw = feedback(-net_kw, low_kw[tried], high_kw[tried], caps_kw - net_kw)
    power_kw, energy_kwh = carried_out(storage, storage.energy_kwh, power_kw, hours)
    exchange_kw, best = net_kw + power_kw, 0
    if weight:
        cost = hours * (
            np.maximum(exchange_kw * import_price, exchange_kw * export_price)
            - np.minimum(power_kw, 0) * storage.wear_cost_per_kwh
        )
        cost += _interpolated(
            table,
            energy_kwh / cell_kwh,
            np.interp((exchange_kw + target_kw) * weight, levels_kw, np.arange(len(levels_kw))),
        )
        expected = chances @ cost
        best = int((expected <= expected.min() + 1e-7 * abs(expected.min())).argmax())
    place = min(int(storage.energy_kwh / cell_kwh), len(worth) - 1)
    later = float(worth[place, best]) / storage.discharge_efficiency
    return FirstStage(
        float(low_kw[best]), float(high_kw[best]), float(caps_kw[best]), float(chances @ power_kw[:, best]), later
    )


def _power_kw(problem: StorageProblem, worth: Floats, price: float, hours: float) -> Floats:
    """Return, for each peak level, the storage's power if the whole step were at one price."""
    storage = problem.storage
    conversion_values, cell_kwh = break_even(storage, np.array(price)), storage.usable_kwh / len(worth)
    charge_to, keep = ((worth > each).sum(axis=0) * cell_kwh for each in conversion_values)
    return band_end_kw(storage, storage.energy_kwh, charge_to, keep, hours)


def _interpolated(table: Floats, energy: Floats, peak: Floats) -> Floats:
    """Return the table's nodes × anything, at fractional energy and peak levels."""
    node = np.arange(table.shape[1])[:, None]
    row, column = np.minimum(energy.astype(int), len(table) - 2), np.minimum(peak.astype(int), table.shape[2] - 2)
    up, right = energy - row, peak - column
    lower, upper = (
        table[each, node, column] * (1 - right) + table[each, node, column + 1] * right for each in (row, row + 1)
    )
    return lower * (1 - up) + upper * up


def band_shares(model: Problem, choice: FirstStage) -> dict[str, tuple[float, float]]:
    """Each storage's share of the band's two ends: by the power that it can give, or take, in this step."""
    can_kw = {name: _can_kw(storage, model.hours) for name, storage in model.storages.items()}
    totals = [sum(can[side] for can in can_kw.values()) for side in (0, 1)]
    low, high = choice.low_kw > 0, choice.high_kw > 0
    return {name: (can[low] / totals[low], can[high] / totals[high]) for name, can in can_kw.items()}


def _can_kw(storage: StorageModel, hours: float) -> tuple[float, float]:
    give_kw = storage.energy_kwh * storage.discharge_efficiency / hours
    take_kw = max(storage.usable_kwh - storage.energy_kwh, 0) / storage.charge_efficiency / hours
    return min(storage.max_discharge_kw, give_kw) + 1e-9, min(storage.max_charge_kw, take_kw) + 1e-9
