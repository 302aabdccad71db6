"""Answers the grid operator's requests for capacity."""

from dataclasses import replace
from statistics import fmean

from gridkeel.control.controller import Controller
from gridkeel.markets.flexibility import Flexibility, Request, accept, book
from gridkeel.markets.flexibility.orders import MARKET
from gridkeel.model.operation import State
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.trading.offers.offer import Offer, OfferContext
from gridkeel.trading.traders import TRADERS


def with_flexibility(site: Site) -> Site:
    """The site, able to take orders even if its file has no `flexibility` block."""
    return site if MARKET in site.markets else replace(site, markets={**site.markets, MARKET: Flexibility()})


def offer_for(controller: Controller, known: AsOfView, state: State, request: Request) -> Offer:
    """The best offer now, given the orders already taken. It changes nothing: `accept` does."""
    return OfferContext(controller.site, controller.forecaster, known, state, request.stop).offer(request)


@TRADERS.register(MARKET)
def answer_requests(controller: Controller, known: AsOfView, state: State) -> State:
    """Offer on each request of the site file that has come, if that pays. The operator decides at once."""
    market = Flexibility.among(controller.site.markets)
    for request, min_offer_kw in list(market.due(known.timeline, known.now, book(state))):
        order, before = offer_for(controller, known, state, request).paying_order(), book(state)
        requests, offers = before.requests + 1, before.offers + (order is not None)
        state = state.with_market(MARKET, replace(before, answered_until=known.now, requests=requests, offers=offers))
        if order and fmean(order.offer_kw) >= min_offer_kw:
            state = accept(state, order)
    return state
