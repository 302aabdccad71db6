"""Unit commitment on an island, by backward recursion over the stored energy, the running units and the net load.

An action is made before the stage's net load is seen: which units run, and how hard. Storage takes the difference,
and further units start in merit order where it cannot. Load following and cycle charging are both among the actions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers
from gridkeel.lp.expression import Array
from gridkeel.model.problem import Problem, StorageModel, UnitsModel
from gridkeel.optimization.dynamic_programming.lattice import lattice_of
from gridkeel.optimization.dynamic_programming.problem import StorageProblem, in_steps
from gridkeel.optimization.dynamic_programming.recursion import ENERGY_LEVELS
from gridkeel.timeseries.timeline import Bools, Floats, Ints

MOST_COMMITMENTS = 24
LOADINGS = np.array([0.0, 0.5, 1.0])  # from the running units' least output to their most
_SHED_WITHOUT_PRICE = 100.0  # times the most expensive unit's cost, where no load states what its loss costs


class Action(NamedTuple):
    running: dict[str, int]
    loading: float
    worth_per_kwh: float  # of a kWh delivered later


def commitment_count(units: Mapping[str, UnitsModel]) -> int:
    return prod(each.units + 1 for each in units.values())


def best_action(model: Problem, storage: StorageModel, units: Mapping[str, UnitsModel], others_kw: Numbers) -> Action:
    """Return the first step's action with the least expected cost."""
    none = np.zeros((1, model.steps))  # an island has no prices
    lattice = lattice_of(
        model, StorageProblem(storage, model.net_load_kw() + others_kw, none[0], none, none, none[0], [], [])
    )
    starts, hours, net_kw, chances = lattice.starts, lattice.hours, lattice.net_kw, lattice.probabilities
    fleet = _Fleet.of(model, list(units.values()), starts, hours, np.maximum(net_kw, 0))
    prices = [each.cost_per_kwh for each in model.meter.curtailments if each.sign < 0]
    shed_price = min(prices, default=_SHED_WITHOUT_PRICE * max(fleet.cost_per_kwh.max(), fleet.fixed_cost.max(), 1e-6))
    stage = _Stage(storage, fleet, shed_price, starts, hours, net_kw)
    energy_kwh = np.linspace(0, storage.usable_kwh, ENERGY_LEVELS)
    worth = max(model.terminal_price() - storage.wear_cost_per_kwh, 0.0) * storage.discharge_efficiency
    # Nodes of the stage before × energy levels × commitments.
    table: Array = np.tile(-worth * energy_kwh[:, None], (len(chances), 1, len(fleet.counts))).astype(np.float32)
    outcomes = stage.outcomes(slice(1, None), energy_kwh)
    for index in reversed(range(len(starts) - 1)):
        costs = _costs(table, fleet, *(each[index] for each in outcomes))
        table = (
            (lattice.transitions[index].astype(np.float32) @ costs.reshape(len(chances), -1))
            .reshape(costs.shape)
            .min(axis=2)
        )
    first = stage.outcomes(slice(1), np.array([min(storage.energy_kwh, storage.usable_kwh)]))
    expected = chances @ _costs(table, fleet, *(each[0] for each in first))[:, 0, :, fleet.present]
    expected[~np.repeat(fleet.is_possible, len(LOADINGS))] = np.inf
    commitment, loading = divmod(int((expected <= expected.min() + 1e-6 * abs(expected.min())).argmax()), len(LOADINGS))
    slopes = -np.diff(chances @ table[:, :, commitment]) / energy_kwh[1]
    later = slopes[min(int(storage.energy_kwh / energy_kwh[1]), len(slopes) - 1)] / storage.discharge_efficiency
    return Action(
        dict(zip(units, fleet.counts[commitment].tolist(), strict=True)), float(LOADINGS[loading]), float(later)
    )


def _costs(table: Array, fleet: "_Fleet", cost: Array, level: Array, running: Array) -> Array:
    """Return a stage's cost with all that follows, as nodes × energies × actions × the commitment before it."""
    below, (nodes, levels, commitments) = level.astype(np.intp), table.shape
    place = (np.arange(nodes)[:, None, None] * levels + below) * commitments + running
    lower = table.take(place)
    after = lower + (table.take(place + commitments) - lower) * (level - below.astype(np.float32))
    return (cost + after)[..., None] + fleet.start_cost.take(running, axis=0)


@dataclass
class _Fleet:
    """Every commitment: a number of running units of each kind. Figures for its output are stages × commitments."""

    counts: Ints  # commitments × kinds
    present: int
    is_possible: Bools  # in the first step
    next_larger: Ints  # after the start of one more unit, in merit order
    start_cost: Floats  # to each commitment, from each
    least_kw: Floats
    most_kw: Floats
    fixed_cost: Floats  # for an hour at the least output
    cost_per_kwh: Floats  # above that

    @classmethod
    def of(cls, model: Problem, kinds: list[UnitsModel], starts: Ints, hours: Floats, demand_kw: Floats) -> "_Fleet":
        listed = list(product(*(range(each.units + 1) for each in kinds)))
        counts, order = np.array(listed), sorted(range(len(kinds)), key=lambda kind: kinds[kind].cost_per_kwh)

        def larger(running: tuple[int, ...]) -> int:
            kind = next((kind for kind in order if running[kind] < kinds[kind].units), None)
            return listed.index(tuple(on + (place == kind) for place, on in enumerate(running)))

        def column(name: str) -> Floats:
            return np.array([getattr(each, name) for each in kinds], dtype=float)

        max_kw = np.array([np.broadcast_to(np.ravel(each.max_kw), model.steps)[starts] for each in kinds]).T
        # Fuel in a tank is taken to go to the first demand that comes.
        wanted_kwh = np.minimum(demand_kw.mean(axis=1)[:, None], max_kw * column("units")) * hours[:, None]
        left_kwh = np.maximum(column("fuel_kwh") - (wanted_kwh.cumsum(axis=0) - wanted_kwh), 0)
        max_kw = np.minimum(max_kw, left_kwh / column("units") / hours[:, None])
        is_available = max_kw >= np.maximum(column("min_kw"), 1e-9)
        min_kw, range_kw = column("min_kw") * is_available, (max_kw - column("min_kw")) * is_available
        fixed = min_kw * column("cost_per_kwh") + column("running_cost_per_hour") * is_available
        is_possible = (counts >= column("must_run")) & (
            counts <= np.maximum(column("may_run") * is_available[0], column("must_run"))
        )
        return cls(
            counts,
            listed.index(tuple(each.running for each in kinds)),
            is_possible.all(axis=1),
            np.array([larger(each) for each in listed]),
            (np.maximum(counts[:, None] - counts, 0) @ column("start_cost")).astype(np.float32),
            min_kw @ counts.T,
            (min_kw + range_kw) @ counts.T,
            fixed @ counts.T,
            (range_kw * column("cost_per_kwh")) @ counts.T / np.maximum(range_kw @ counts.T, 1e-9),
        )


@dataclass
class _Stage:
    """What the plant makes of each action, which does not depend on the cost to go."""

    storage: StorageModel
    fleet: _Fleet
    shed_price: float
    starts: Ints
    hours: Array
    net_kw: Array  # stages × nodes

    def outcomes(self, stages: slice, energy_kwh: Array) -> tuple[Array, Array, Array]:
        """Return the cost, the energy level and the commitment, as stages × nodes × energies × actions."""
        fleet, storage = self.fleet, in_steps(self.storage, self.starts[stages, None, None, None])
        into, out, count = storage.charge_efficiency, storage.discharge_efficiency, len(fleet.counts)
        hours, net_kw, energy_kwh = (
            self.hours[stages, None, None, None],
            self.net_kw[stages, :, None, None],
            energy_kwh[:, None],
        )
        give_kw = np.minimum(storage.max_discharge_kw, energy_kwh * out / hours)
        take_kw = np.minimum(storage.max_charge_kw, (storage.usable_kwh - energy_kwh) / into / hours)
        needed_kw, row = net_kw - give_kw, np.arange(len(hours))[:, None, None, None] * count
        running = np.broadcast_to(np.arange(count), (*needed_kw.shape[:3], count))
        for _ in range(fleet.counts[-1].sum()):
            running = np.where(
                needed_kw > fleet.most_kw[stages].take(row + running) + 1e-6, fleet.next_larger[running], running
            )
        tables = fleet.least_kw, fleet.most_kw, fleet.fixed_cost, fleet.cost_per_kwh
        least_kw, most_kw, fixed, price = (
            each[stages].astype(np.float32).take(row + running)[..., None] for each in tables
        )
        needed_kw, net_kw, take_kw, hours, energy_kwh = (
            each.astype(np.float32)[..., None] for each in (needed_kw, net_kw, take_kw, hours, energy_kwh)
        )
        wanted_kw = np.maximum(
            np.minimum(least_kw + (most_kw - least_kw) * LOADINGS.astype(np.float32), net_kw + take_kw), needed_kw
        )
        output_kw = np.minimum(np.maximum(wanted_kw, least_kw), most_kw)
        shed_kw = np.maximum(needed_kw - most_kw, 0)
        power_kw = np.minimum(output_kw + shed_kw - net_kw, take_kw)
        cost = (
            fixed
            + (output_kw - least_kw) * price
            + shed_kw * float(self.shed_price)
            - np.minimum(power_kw, 0) * storage.wear_cost_per_kwh
        )
        after_kwh = energy_kwh + np.minimum(power_kw * into, power_kw / out) * hours
        level = np.clip(after_kwh * ((ENERGY_LEVELS - 1) / storage.usable_kwh), 0, ENERGY_LEVELS - 1.0001)
        shape = (*running.shape[:3], -1)
        return (cost * hours).reshape(shape), level.reshape(shape), np.repeat(running, len(LOADINGS), axis=3)
