"""Bids tomorrow's energy at gate closure."""

from gridkeel.control.controller import Controller
from gridkeel.markets.day_ahead import due_day, has_just_closed
from gridkeel.markets.market import MARKET, Wholesale
from gridkeel.model.operation import State
from gridkeel.optimization.plan import Plan
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Span
from gridkeel.trading.bids.energy import bid_energy, scenarios_wanted
from gridkeel.trading.traders import TRADERS


@TRADERS.register(MARKET)
def trade(controller: Controller, known: AsOfView, state: State) -> State:
    """A gate that is missed stays missed: a later bid could know the prices."""
    market = Wholesale.among(controller.site.markets)
    if market.accepted_share and has_just_closed(known.timeline, known.now, market.gate_closure):
        controller.is_stale = True
    day = due_day(known.timeline, known.now, market.gate_closure, controller.site.live.bidding.lead_s)
    if day is None or any(each.position.start == day.start for each in state.markets[MARKET].bids):
        return state
    return bid(controller, known, state, day)[0]


def bid(controller: Controller, known: AsOfView, state: State, day: Span) -> tuple[State, Plan]:
    """The State with the day's position, and the plan behind it."""
    scenarios = scenarios_wanted(Wholesale.among(controller.site.markets), controller.planner)
    scenario_set = controller.forecaster.scenario_set(known, day.stop - known.now, scenarios)
    made, plan = bid_energy(controller.planner, known, state, scenario_set, day)
    return state.with_market(MARKET, state.markets[MARKET].with_bid(made, known.now)), plan
