"""How much of the assets' free power can reach the meter, through cables, inverters and the feeder."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from gridkeel.grid.network import MARKET, Network
from gridkeel.lp import Operand
from gridkeel.model.problem import Problem
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

Powers = Mapping[str, Floats]  # by asset and step
_SIGNS = (-1.0, 1.0)  # of a move up, which is less consumption, and of one down


class SolvedPlan(Protocol):
    """A plan, as far as its powers go."""

    site: Site
    model: Problem

    @property
    def assets(self) -> Mapping[str, Mapping[str, Floats]]: ...

    @property
    def markets(self) -> Mapping[str, Mapping[str, Floats]]: ...

    def mean(self, values: Operand) -> Floats: ...


def deliverable_kw(plan: SolvedPlan, free_kw: Powers, side: int) -> dict[str, Floats]:
    """Return the part of each asset's free power, up (0) or down (1), that all of them can give at once.

    It comes on top of a full call on the reserves that are held.
    """
    free_kw = within_circuits(plan, free_kw, side)
    if not plan.model.is_on_feeder:
        return free_kw
    network, called_kva = Network.among(plan.site.markets), on_the_feeder(plan, side)
    moves_kw = np.array([free_kw.get(name, np.zeros(plan.model.steps)) for name in network.buses]) * _SIGNS[side]
    share = network.share_that_fits(called_kva, moves_kw)
    return {name: each * share for name, each in free_kw.items()}


def within_circuits(plan: SolvedPlan, free_kw: Powers, side: int) -> dict[str, Floats]:
    """Return the free powers, cut in proportion behind each circuit that is too small, from the innermost on."""
    free_kw = dict(free_kw)
    for circuit in sorted(plan.model.circuits, key=lambda each: len(each.assets)):
        carried_kw = sum(
            (plan.assets[name]["power_kw"] + _full_call_kw(plan, name, side)) * circuit.share(name)
            for name in circuit.assets
        )
        limit_kw = plan.model.mean(np.atleast_2d(circuit.most_kw if side else circuit.least_kw))[0]
        room_kw = np.maximum((limit_kw - carried_kw) * _SIGNS[side], 0.0)
        behind = [name for name in circuit.assets if name in free_kw]
        wanted_kw = sum(free_kw[name] * circuit.share(name) for name in behind)
        share = np.minimum(room_kw / np.maximum(wanted_kw, 1e-9), 1.0)
        free_kw |= {name: free_kw[name] * share for name in behind}
    return free_kw


def on_the_feeder(plan: SolvedPlan, side: int) -> np.ndarray:
    """Return the complex power of each connection and step, under a full call up (0) or down (1)."""
    network = Network.among(plan.site.markets)
    calls_kw = np.array([_full_call_kw(plan, name, side) for name in network.buses])
    return network.power_kva(plan.assets, plan.markets.get(MARKET, {})) + calls_kw


def _full_call_kw(plan: SolvedPlan, asset: str, side: int) -> Floats:
    commitment = plan.model.reserve_commitments.get(asset)
    return plan.mean(commitment.full_call_kw[side] if commitment else 0.0)
