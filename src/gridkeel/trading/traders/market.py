"""Bids tomorrow's energy at gate closure."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gridkeel.trading.traders import TRADERS
from gridkeel.markets.day_ahead import delivery, gate_step
from gridkeel.markets.market import MARKET, Wholesale
from gridkeel.model.operation import State
from gridkeel.trading.bids.energy import bid_energy, scenarios_wanted
from gridkeel.optimization.plan import Plan
from gridkeel.timeseries.archive import Known
from gridkeel.timeseries.timeline import Span

if TYPE_CHECKING:
    from gridkeel.control.controller import Controller


@TRADERS.register(MARKET)
def trade(controller: Controller, known: Known, state: State) -> State:
    """A gate that is missed stays missed: a later bid could know the prices."""
    timeline = known.timeline
    tomorrow = timeline.period_of(known.now, "day") + 1
    if known.now != gate_step(timeline, tomorrow, Wholesale.among(controller.site.markets).gate_closure):
        return state
    day = delivery(timeline, tomorrow)
    if any(each.position.start == day.start for each in state.markets[MARKET].bids):
        return state
    return bid(controller, known, state, day)[0]


def bid(controller: Controller, known: Known, state: State, day: Span) -> tuple[State, Plan]:
    """The State with the day's position, and the plan behind it."""
    scenarios = scenarios_wanted(Wholesale.among(controller.site.markets), controller.planner)
    outlook = controller.forecaster.outlook(known, day.stop - known.now, scenarios)
    made, plan = bid_energy(controller.planner, known, state, outlook, day)
    return state.with_market(MARKET, state.markets[MARKET].with_bid(made, known.now)), plan
