"""Shares out a feeder's room before each step, so that following the meter does not break its limits."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gridkeel.control.traders import TRADERS
from gridkeel.markets.network import MARKET, Network
from gridkeel.parts.operation import State
from gridkeel.planning.feeder_check import planned_kva
from gridkeel.series.archive import Known

if TYPE_CHECKING:
    from gridkeel.control.controller import Controller


@TRADERS.register(MARKET)
def share_out(controller: Controller, known: Known, state: State) -> State:
    network = controller.site.markets[MARKET]
    assert isinstance(network, Network)
    plan = controller.planner.plan(state, controller.outlook(known))
    return state.with_market(MARKET, network.envelopes(known.now, planned_kva(plan, network)[:, 0]))
