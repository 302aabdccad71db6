"""Shares out a feeder's room before each step, so that following the meter does not break its limits."""

from gridkeel.control.controller import Controller
from gridkeel.control.strategies import select
from gridkeel.grid.network import MARKET, Network
from gridkeel.model.operation import State
from gridkeel.timeseries.archive import AsOfView
from gridkeel.trading.traders import TRADERS


@TRADERS.register(MARKET)
def share_out(controller: Controller, known: AsOfView, state: State) -> State:
    network = Network.among(controller.site.markets)
    problem = controller.build(state, controller.forecast(known))
    plan = select(problem, controller.strategies).plan(problem)
    power_kva = network.power_kva(plan.assets, plan.markets.get(MARKET, {}))
    return state.with_market(MARKET, network.envelopes(known.now, power_kva[:, 0]))
