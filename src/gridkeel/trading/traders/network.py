"""Shares out a feeder's room before each step, so that following the meter does not break its limits."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gridkeel.trading.traders import TRADERS
from gridkeel.grid.network import MARKET, Network
from gridkeel.model.operation import State
from gridkeel.timeseries.archive import Known

if TYPE_CHECKING:
    from gridkeel.control.controller import Controller


@TRADERS.register(MARKET)
def share_out(controller: Controller, known: Known, state: State) -> State:
    network = Network.among(controller.site.markets)
    plan = controller.planner.plan(state, controller.outlook(known))
    power_kva = network.power_kva(plan.assets, plan.markets.get(MARKET, {}))
    return state.with_market(MARKET, network.envelopes(known.now, power_kva[:, 0]))
