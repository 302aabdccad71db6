"""Bids tomorrow's energy at gate closure."""

from gridkeel.control.controller import Controller
from gridkeel.markets.day_ahead import delivery, gate_step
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
    timeline = known.timeline
    tomorrow = timeline.period_of(known.now, "day") + 1
    if known.now != gate_step(timeline, tomorrow, Wholesale.among(controller.site.markets).gate_closure):
        return state
    day = delivery(timeline, tomorrow)
    if any(each.position.start == day.start for each in state.markets[MARKET].bids):
        return state
    return bid(controller, known, state, day)[0]


def bid(controller: Controller, known: AsOfView, state: State, day: Span) -> tuple[State, Plan]:
    """The State with the day's position, and the plan behind it."""
    scenarios = scenarios_wanted(Wholesale.among(controller.site.markets), controller.planner)
    scenario_set = controller.forecaster.scenario_set(known, day.stop - known.now, scenarios)
    made, plan = bid_energy(controller.planner, known, state, scenario_set, day)
    return state.with_market(MARKET, state.markets[MARKET].with_bid(made, known.now)), plan
