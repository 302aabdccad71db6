"""From the cost to go to the first step's command."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from gridkeel.model.operation import Planned
from gridkeel.model.problem import Problem, Store
from gridkeel.control import decision
from gridkeel.model.command import Command
from gridkeel.optimization.terminal_value import ForcedPeaks, left_energy_price
from gridkeel.optimization.dynamic_programming.lattice import Lattice, lattice_of
from gridkeel.optimization.dynamic_programming.recursion import CostToGo, band_end_kw, break_even, carried_out, cost_to_go
from gridkeel.optimization.dynamic_programming.problem import Terms, terms_of
from gridkeel.timeseries.timeline import Floats
from gridkeel.site.site import Site


class Choice(NamedTuple):
    low_kw: float
    high_kw: float
    cap_kw: float
    expected_kw: float
    worth_per_kwh: float  # of a kWh delivered later


class Valued(NamedTuple):
    """The first command, and all that it was found from."""

    command: Command
    choice: Choice
    terms: Terms
    lattice: Lattice
    ahead: CostToGo


def valued_command(site: Site, model: Problem, forced: ForcedPeaks) -> Valued | None:
    """None where the problem is more than stores behind a meter."""
    if not model.stores or not model.deciders <= model.stores.keys():
        return None
    forced.discount(model)
    if (terms := terms_of(model)) is None:
        return None
    lattice = lattice_of(model, terms)
    ahead = cost_to_go(terms, lattice, left_energy_price(model))
    choice = _choose(terms, lattice, ahead)
    target_kw, more, less = decision.target_and_prices(model, 0)
    floor_kw, limit_kw = decision.limits_kw(model, 0)
    shares = _shares(model, choice)
    made = {}
    for name, asset in site.assets.items():
        low, high = shares.get(name, (0.0, 0.0))
        band_kw = (choice.low_kw * low, choice.high_kw * high) if name in shares else None
        made[name] = asset.rule(Planned(choice.expected_kw * low, band_kw, more, less, {}))
    cap_kw = min(choice.cap_kw + target_kw, limit_kw)
    command = Command(made, target_kw, cap_kw, floor_kw, _reason(choice, more, less, site.currency))
    return Valued(command, choice, terms, lattice, ahead)


def _choose(terms: Terms, lattice: Lattice, ahead: CostToGo) -> Choice:
    """Try a cap at each peak level, with the band that goes with it, on each node of the first step."""
    store, hours, chances = terms.store, float(lattice.hours[0]), lattice.probabilities
    table, levels_kw, peak = ahead.table, ahead.peak_levels_kw, ahead.peak
    cell_kwh, net_kw = store.usable_kwh / (len(table) - 1), lattice.net_kw[0][:, None]
    more, less = float(chances @ lattice.import_price[0]), float(chances @ lattice.export_price[0])
    worth = np.diff(chances @ table, axis=0) / -cell_kwh  # energy levels × peak levels
    low_kw, high_kw = _power_kw(terms, worth, more, hours), _power_kw(terms, worth, less, hours)
    high_kw = np.maximum(low_kw, high_kw)
    weight, target_kw = 0.0 if peak is None else float(peak.weights[0]), float(terms.target_kw[0])
    caps_kw = levels_kw / weight - target_kw if weight else np.full(1, inf)
    caps_kw = np.minimum(caps_kw, min((float(limit.level_kw[0]) for limit in terms.limits), default=inf))
    tried = slice(len(caps_kw))
    power_kw = np.minimum(np.clip(-net_kw, low_kw[tried], high_kw[tried]), caps_kw - net_kw)
    power_kw, energy_kwh = carried_out(store, store.energy_kwh, power_kw, hours)
    exchange_kw, best = net_kw + power_kw, 0
    if weight:
        cost = hours * (
            np.maximum(exchange_kw * more, exchange_kw * less) - np.minimum(power_kw, 0) * store.wear_cost_per_kwh
        )
        cost += _interpolated(
            table,
            energy_kwh / cell_kwh,
            np.interp((exchange_kw + target_kw) * weight, levels_kw, np.arange(len(levels_kw))),
        )
        expected = chances @ cost
        best = int((expected <= expected.min() + 1e-7 * abs(expected.min())).argmax())
    place = min(int(store.energy_kwh / cell_kwh), len(worth) - 1)
    later = float(worth[place, best]) / store.discharge_efficiency
    return Choice(
        float(low_kw[best]), float(high_kw[best]), float(caps_kw[best]), float(chances @ power_kw[:, best]), later
    )


def _power_kw(terms: Terms, worth: Floats, price: float, hours: float) -> Floats:
    """For each peak level, the store's power if the whole step were at one price."""
    store = terms.store
    worths, cell_kwh = break_even(store, np.array(price)), store.usable_kwh / len(worth)
    charge_to, keep = ((worth > each).sum(axis=0) * cell_kwh for each in worths)
    return band_end_kw(store, store.energy_kwh, charge_to, keep, hours)


def _interpolated(table: Floats, energy: Floats, peak: Floats) -> Floats:
    """Nodes × anything, at fractional energy and peak levels."""
    node = np.arange(table.shape[1])[:, None]
    row, column = np.minimum(energy.astype(int), len(table) - 2), np.minimum(peak.astype(int), table.shape[2] - 2)
    up, right = energy - row, peak - column
    lower, upper = (
        table[each, node, column] * (1 - right) + table[each, node, column + 1] * right for each in (row, row + 1)
    )
    return lower * (1 - up) + upper * up


def _shares(model: Problem, choice: Choice) -> dict[str, tuple[float, float]]:
    """Each store's share of the band's two ends: by the power that it can give, or take, in this step."""
    can_kw = {name: _can_kw(store, model.hours) for name, store in model.stores.items()}
    totals = [sum(can[side] for can in can_kw.values()) for side in (0, 1)]
    low, high = choice.low_kw > 0, choice.high_kw > 0
    return {name: (can[low] / totals[low], can[high] / totals[high]) for name, can in can_kw.items()}


def _can_kw(store: Store, hours: float) -> tuple[float, float]:
    give_kw = store.energy_kwh * store.discharge_efficiency / hours
    take_kw = max(store.usable_kwh - store.energy_kwh, 0) / store.charge_efficiency / hours
    return min(store.max_discharge_kw, give_kw) + 1e-9, min(store.max_charge_kw, take_kw) + 1e-9


def _reason(choice: Choice, more: float, less: float, currency: str) -> str:
    worth = f"A stored kWh is worth {choice.worth_per_kwh:.3f} {currency} later"
    if choice.low_kw > 0:
        return f"{worth}, more than the {more:.3f} that it costs now, so the store charges."
    if choice.high_kw < 0:
        return f"{worth}, less than the {less:.3f} that export earns now, so the store discharges."
    if choice.low_kw < 0:
        surplus = "takes any surplus" if choice.high_kw > 0 else "lets any surplus go to the grid"
        return f"{worth}, and import costs {more:.3f} now, so the store covers the load and {surplus}."
    return f"{worth}, and import costs {more:.3f} now, so the store keeps its energy."
