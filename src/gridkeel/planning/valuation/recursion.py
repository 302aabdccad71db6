"""The expected cost from the second step on, by stored energy, node and peak so far, worked out backwards.

In each stage the store follows the same rule that it is sent: a band set by what its energy is worth, under a cap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridkeel.parts.meter import Peak
from gridkeel.parts.problem import Store
from gridkeel.planning.valuation.lattice import Lattice
from gridkeel.planning.valuation.terms import Terms
from gridkeel.series.timeline import Floats

ENERGY_LEVELS = 25
PEAK_LEVELS = 12
PEAK_CROWDING = 1.6  # the levels crowd just above the peak so far
# A saving now is sure and one later is not. This also settles ties.
DISCOUNT_PER_HOUR = 1e-4


@dataclass
class CostToGo:
    table: Floats  # energy levels × nodes × peak levels
    peak_levels_kw: Floats
    peak: Peak | None


def cost_to_go(terms: Terms, lattice: Lattice, left_energy_price: float) -> CostToGo:
    store = terms.store
    worth = max(left_energy_price - store.wear_cost_per_kwh, 0.01 * left_energy_price) * store.discharge_efficiency
    table = np.repeat(
        -worth * np.linspace(0, store.usable_kwh, ENERGY_LEVELS)[:, None, None], len(lattice.probabilities), 1
    )
    stop, levels_kw, peak = len(lattice.starts), np.zeros(1), None
    for index, peak in reversed(list(enumerate(terms.peaks or [None]))):
        first = 0
        if peak is not None:
            first = int(np.searchsorted(lattice.starts, np.flatnonzero(peak.weights)[0])) if index else 0
            levels_kw = _peak_levels_kw(peak, terms)
            table = table[:, :, :1] + np.maximum(levels_kw[:, None] - peak.levels_kw, 0) @ peak.prices_per_kw
        table = _backwards(terms, lattice, peak, levels_kw, table, slice(max(first, 1), stop))
        stop = first
    return CostToGo(table.astype(float), levels_kw, peak)


def _peak_levels_kw(peak: Peak, terms: Terms) -> Floats:
    highest_kw = max(((terms.net_kw.max(axis=0) + terms.target_kw) * peak.weights).max(), peak.levels_kw.max())
    width_kw = max(highest_kw - peak.floor_kw, 0.25 * terms.store.max_charge_kw * peak.weights.max())
    return peak.floor_kw + width_kw * np.linspace(0, 1, PEAK_LEVELS) ** PEAK_CROWDING


def stored_kwh(store: Store, power_kw: Floats, hours: Floats | float) -> Floats:
    """The change of stored energy at a power, which the store's power limits bound."""
    power_kw = np.minimum(np.maximum(power_kw, -store.max_discharge_kw), store.max_charge_kw)
    return np.minimum(power_kw * store.charge_efficiency, power_kw / store.discharge_efficiency) * hours


def break_even(store: Store, price: Floats) -> tuple[Floats, Floats]:
    """The worth of a stored kWh above which charging pays at a price, and above which discharging does not."""
    return price / store.charge_efficiency, (price - store.wear_cost_per_kwh) * store.discharge_efficiency


def _backwards(
    terms: Terms, lattice: Lattice, peak: Peak | None, levels_kw: Floats, table: Floats, stages: slice
) -> Floats:
    """From the cost after the last of some stages to the cost after the one before their first.

    Energy is counted in levels, and nodes × peak levels lie flat, so that each operation is one long loop.
    """
    store, starts = terms.store, lattice.starts[stages]
    nodes, width = len(lattice.probabilities), len(lattice.probabilities) * len(levels_kw)
    cell_kwh, hours = store.usable_kwh / (ENERGY_LEVELS - 1), lattice.hours[stages, None]

    def flat(by_node: Floats) -> Floats:
        return by_node if by_node.shape[1] == width else np.repeat(by_node, len(levels_kw), axis=1)

    def small(*arrays: Floats) -> list[Floats]:
        return [array.astype(np.float32) for array in arrays]

    net_kw, more, less = (flat(each[stages]) for each in (lattice.net_kw, lattice.import_price, lattice.export_price))
    decay = np.exp(-DISCOUNT_PER_HOUR * (np.cumsum(lattice.hours)[stages, None] - hours + 1))
    more, less = more * decay, less * decay
    # Each hinge is a level of the exchange, and the cost of each kW above it.
    hinges = [(limit.level_kw[starts, None], limit.penalty_per_kwh[starts, None] * hours) for limit in terms.limits]
    if peak is not None:
        weights = peak.weights[starts, None]
        peak_cap_kw = np.where(
            weights > 0, levels_kw / np.maximum(weights, 1e-9) - terms.target_kw[starts, None], np.inf
        )
        hinges.append((np.tile(peak_cap_kw, nodes), weights * peak.price_per_kw))
    cap_kw = np.minimum.reduce(
        [np.full(net_kw.shape, np.inf), *(level + np.zeros(net_kw.shape) for level, _ in hinges)]
    )
    floor_kw = terms.floor_kw[starts, None]
    has_floor = bool(((net_kw - store.max_discharge_kw < floor_kw) & (less > 0)).any())
    following, to_cap, to_floor = small(
        *(stored_kwh(store, level - net_kw, hours) / cell_kwh for level in (0.0, cap_kw, floor_kw))
    )
    energy = np.arange(ENERGY_LEVELS, dtype=np.float32)[:, None]
    least, most = (stored_kwh(store, np.array(power), hours)[:, :, None] / cell_kwh for power in (-np.inf, np.inf))
    least, most = small(np.maximum(energy + least, 0), np.minimum(energy + most, ENERGY_LEVELS - 1.0001))
    thresholds = (np.stack([*break_even(store, more), *break_even(store, less)], axis=1) * -cell_kwh)[:, :, None]
    charging_kw, discharging_kw = (
        cell_kwh / hours / store.charge_efficiency,
        cell_kwh / hours * store.discharge_efficiency,
    )
    wear = store.wear_cost_per_kwh * store.discharge_efficiency * cell_kwh
    thresholds, net_kw, floor_kw, export_cost, import_extra, transitions = small(
        thresholds, net_kw, floor_kw, less * hours, (more - less) * hours, lattice.transitions
    )
    hinges = [(level.astype(np.float32), cost.astype(np.float32)) for level, cost in hinges]
    columns, ones = np.arange(width), np.ones(ENERGY_LEVELS - 1, np.float32)
    after = (table - table.min()).astype(np.float32).reshape(ENERGY_LEVELS, width)
    for stage in reversed(range(len(starts))):
        slopes = after[1:] - after[:-1]
        buy_to, cover_from, keep_to, sell_from = ones @ (slopes < thresholds[stage]).astype(np.float32)
        level = np.minimum(
            energy + following[stage], np.minimum(np.maximum(energy, keep_to), np.maximum(sell_from, keep_to))
        )
        level = np.maximum(level, np.maximum(np.minimum(energy, cover_from), buy_to))
        if has_floor:
            level = np.maximum(level, energy + to_floor[stage])
        if hinges:
            level = np.minimum(level, energy + to_cap[stage])
        level = np.minimum(np.maximum(level, least[stage]), most[stage])
        moved = level - energy
        exchange = (
            np.maximum(moved * float(charging_kw[stage, 0]), moved * float(discharging_kw[stage, 0])) + net_kw[stage]
        )
        below = np.floor(level)
        place = below.astype(np.intp) * width + columns
        cost = after.take(place) + slopes.take(place) * (level - below)
        cost += (np.maximum(exchange, floor_kw[stage]) if has_floor else exchange) * export_cost[stage]
        cost += np.maximum(exchange, 0) * import_extra[stage]
        if wear:
            cost -= np.minimum(moved, 0) * wear
        for hinge_kw, price in hinges:
            cost += np.maximum(exchange - hinge_kw[stage], 0) * price[stage]
        by_peak = cost.reshape(ENERGY_LEVELS, nodes, -1)
        if peak is not None:  # the cap may always be raised
            by_peak = np.minimum.accumulate(by_peak[:, :, ::-1], axis=2)[:, :, ::-1]
        after = (transitions[stages.start + stage - 1] @ np.ascontiguousarray(by_peak)).reshape(ENERGY_LEVELS, width)
    return after.reshape(ENERGY_LEVELS, nodes, -1)
