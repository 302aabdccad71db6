"""Shares out a feeder's room before each step, so that following the meter does not break its limits."""

from dataclasses import replace

from gridkeel.control.controller import Controller
from gridkeel.control.strategies import select
from gridkeel.grid.network import MARKET, Network
from gridkeel.model.operation import State
from gridkeel.optimization.deliverable import on_the_feeder
from gridkeel.timeseries.archive import AsOfView
from gridkeel.trading.traders import TRADERS


@TRADERS.register(MARKET)
def share_out(controller: Controller, known: AsOfView, state: State) -> State:
    network = Network.among(controller.site.markets)
    problem = controller.build(state, controller.forecast(known))
    plan = select(problem, controller.strategies).plan(problem)
    envelopes = network.envelopes(known.now, on_the_feeder(plan, 0)[:, 0])
    if plan.model.reserve_commitments:  # what is shared out is the room that a full call leaves, either way
        envelopes = replace(envelopes, most_kw=network.envelopes(known.now, on_the_feeder(plan, 1)[:, 0]).most_kw)
    return state.with_market(MARKET, envelopes)
