"""Bids tomorrow's reserves as their gates close, and owns up to capacity that could not be held."""

from collections.abc import Sequence
from dataclasses import replace

from gridkeel.control.controller import Controller
from gridkeel.markets.day_ahead import due_day, has_just_closed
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
    due: dict[tuple[int, int], list[str]] = {}  # by the day's steps
    for name, product in Reserves.among(controller.site.markets).products.items():
        if product.accepted_share and has_just_closed(known.timeline, known.now, product.gate_closure):
            controller.is_stale = True
        day = due_day(known.timeline, known.now, product.gate_closure, controller.site.live.bidding.lead_s)
        if day and not any((sale.product, sale.capacity.start) == (name, day.start) for sale in book.sales):
            due.setdefault((day.start, day.stop), []).append(name)
    for steps, names in sorted(due.items()):
        state = bid(controller, known, state, known.timeline.span(*steps), names)[0]
    return state


def bid(controller: Controller, known: AsOfView, state: State, day: Span, names: Sequence[str]) -> tuple[State, Plan]:
    """The State with these products sold for the day, and the plan behind that."""
    sales, plan = bid_reserves(controller.planner, state, controller.forecast(known, day.stop - known.now), day, names)
    return state.with_market(MARKET, state.markets[MARKET].with_sales(sales, known.now)), plan
