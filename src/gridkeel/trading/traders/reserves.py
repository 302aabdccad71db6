"""Bids tomorrow's reserves as their gates close, and owns up to capacity that could not be held."""

from collections.abc import Sequence
from dataclasses import replace

from gridkeel.control.controller import Controller
from gridkeel.markets.day_ahead import delivery, gate_step
from gridkeel.markets.reserves import MARKET, Reserves
from gridkeel.markets.reserves.book import ReserveBook
from gridkeel.model.operation import State
from gridkeel.optimization.plan import Plan
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Span
from gridkeel.trading.bids.reserves import bid_reserves, lapses
from gridkeel.trading.traders import TRADERS


@TRADERS.register(MARKET)
def trade(controller: Controller, known: AsOfView, state: State) -> State:
    book: ReserveBook = state.markets[MARKET]
    if not book.takes_part:
        state = state.with_market(MARKET, replace(book, takes_part=True))
    elif (plan := controller.plan()) is not None and (missed := lapses(plan, book, known.now - 1)):
        state = state.with_market(MARKET, replace(book, lapses=missed))
    timeline = known.timeline
    tomorrow = timeline.period_of(known.now, "day") + 1
    products = Reserves.among(controller.site.markets).products
    due = [name for name, each in products.items() if gate_step(timeline, tomorrow, each.gate_closure) == known.now]
    if not due:
        return state
    day = delivery(timeline, tomorrow)
    done = {sale.product for sale in book.sales if sale.capacity.start == day.start}
    due = [name for name in due if name not in done]
    return bid(controller, known, state, day, due)[0] if due else state


def bid(controller: Controller, known: AsOfView, state: State, day: Span, names: Sequence[str]) -> tuple[State, Plan]:
    """The State with these products sold for the day, and the plan behind that."""
    sales, plan = bid_reserves(controller.planner, state, controller.forecast(known, day.stop - known.now), day, names)
    return state.with_market(MARKET, state.markets[MARKET].with_sales(sales, known.now)), plan
