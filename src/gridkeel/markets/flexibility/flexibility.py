"""Capacity sold to the grid operator: requests, accepted limits, and standing limits."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np
from pydantic import Field

from gridkeel.grid.connection import Grid
from gridkeel.markets.flexibility.orders import MARKET, Order, OrderBook, Request
from gridkeel.markets.flexibility.requests import ListedRequest
from gridkeel.model.component import MARKETS, Asset, Market
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import Series, StatedPower
from gridkeel.model.settings import NonNegative
from gridkeel.timeseries.timeline import Floats, Timeline

# A limit that carries no penalty is kept all the same, at up to this many times the highest energy price.
_UNPRICED_LIMIT = 30.0


def connection_kw(markets: Mapping[str, Market], request: Request | ListedRequest) -> float:
    """What an offer is measured from. Infinite where the site file gives no limit."""
    return Grid.among(markets).limits_kw[request.export]


def lacks_connection(request: Request | ListedRequest) -> str:
    key = "max_export_kw" if request.export else "max_import_kw"
    return f"an offer is measured from the connection, and the site gives none. Add `grid: {{{key}: ...}}`."


@MARKETS.register(MARKET)
class Flexibility(Market):
    """Limits on the exchange that are agreed with the grid operator (Antoniadou-Plytaria et al.).

    revenue = price × (connection − limit); penalty = penalty_per_kw × Σ over the window's steps of the excess
    """

    requests: list[ListedRequest] = Field([], max_length=2000, description="Requests for offers, single or recurring.")
    max_import_kw: StatedPower | None = Field(
        None, description="A standing limit that depends on the time. It is kept like the connection's own."
    )
    max_export_kw: StatedPower | None = Field(None, description="The same for export.")
    operator_value_per_kw: NonNegative | None = Field(
        None, description="What the operator gains for each kW by which an order lowers the peak in its window."
    )

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterator[str]:
        for listed in self.requests:
            if connection_kw(markets, listed) == inf:
                yield lacks_connection(listed)

    def initial_state(self, timeline: Timeline, step: int) -> OrderBook:
        return OrderBook()

    def starting(self, timeline: Timeline, first: int, stop: int) -> Iterator[Request]:
        """The site file's requests whose windows start from step `first` up to `stop`."""
        for index, listed in enumerate(self.requests):
            yield from listed.starting(timeline, first, stop, f"requests.{index}")

    def due(self, timeline: Timeline, step: int, state: OrderBook) -> Iterator[tuple[Request, float]]:
        """The site file's requests that await an answer, each with the least offer that the operator takes."""
        for index, listed in enumerate(self.requests):
            notice = int(listed.notice.total_seconds()) // timeline.step_s
            first = max(step, state.answered_until + notice + 1)
            for request in listed.starting(timeline, first, step + notice + 1, f"requests.{index}"):
                yield request, listed.min_offer_kw

    def looks_until(self, state: OrderBook, timeline: Timeline, step: int) -> int:
        """Return the step up to which plans must reach to see the next day's orders."""
        tomorrow = step + timeline.steps_per_day
        return max(
            [step, *(min(order.request.stop, tomorrow) for order in state.orders if order.request.start < tomorrow)]
        )

    def build(self, model: Problem, state: OrderBook) -> None:
        if model.information.perfect_foresight:  # first, while the meter knows no limit but the connection's
            self._sell_with_perfect_foresight(model)
        model.meter.connect(_planned_kw(self.max_import_kw, model), _planned_kw(self.max_export_kw, model))
        for order in state.orders:
            _hold(model, order)

    def _sell_with_perfect_foresight(self, model: Problem) -> None:
        """The best limit for every request, even where paying the penalty is better than keeping it."""
        for request in self.starting(model.timeline, model.span.start, model.span.stop):
            window = model.meter.exchange[:, request.start - model.span.start : request.stop - model.span.start]
            most_kw = float(np.max(model.meter.max_export_kw if request.export else model.meter.max_import_kw))
            limit = model.program.variable(window.shape if request.per_step else (1, 1), upper=most_kw)
            excess = model.program.variable(window.shape)
            model.require(window * request.sign <= limit + excess)
            model.pay("flexibility", (limit - np.full(window.shape, most_kw)) * request.step_price_per_kw)
            model.pay("flexibility_penalty", excess * request.penalty_per_kw)

    def apply_limits(self, state: OrderBook, now: StepContext) -> None:
        now.max_import_kw = min(now.max_import_kw, _standing_kw(self.max_import_kw, now))
        now.max_export_kw = min(now.max_export_kw, _standing_kw(self.max_export_kw, now))

    def settle(self, state: OrderBook, metered: Metered, now: StepContext) -> Outcome:
        if not state.orders:
            return Outcome(state, shown={"offer_kw": 0.0})
        orders = [order.after(now.step, metered.grid_kw) if order.covers(now.step) else order for order in state.orders]
        running = [(order, now.step - order.request.start) for order in orders if order.covers(now.step)]
        money = [order.money(index) for order, index in running]
        ended = [order for order in orders if order.request.stop <= now.step + 1]
        return Outcome(
            state.closing(ended, [order for order in orders if order.request.stop > now.step + 1]),
            {"flexibility": -sum(each[0] for each in money), "flexibility_penalty": sum(each[1] for each in money)},
            {"offer_kw": max((order.offer_kw[index] for order, index in running), default=0.0)},
        )


def _planned_kw(series: Series | None, model: Problem) -> Floats | float:
    return inf if series is None else np.maximum(model.mean(model.series(series)), 0.0)


def _standing_kw(series: Series | None, now: StepContext) -> float:
    return inf if series is None else max(now.value(series), 0.0)


def _hold(model: Problem, order: Order) -> None:
    """The part of an order that lies inside the horizon."""
    request = order.request
    place = np.arange(model.span.start, model.span.stop) - request.start
    inside = (place >= 0) & (place < request.steps)
    if not inside.any():
        return

    def by_step(values: tuple[float, ...]) -> Floats:
        return np.array(values)[place.clip(0, request.steps - 1)] * inside

    def limit() -> None:
        highest_price = max(float(np.abs(prices).max()) for prices in model.meter.marginal_prices()) or 1.0
        name, per_kwh = "flexibility_penalty", request.penalty_per_kw / model.hours
        penalty = (name, per_kwh) if per_kwh else (None, _UNPRICED_LIMIT * highest_price)
        model.meter.limit(penalty[0], by_step(order.limit_kw), penalty[1] * inside, export=request.export)

    model.afterwards(limit)
    model.pay("flexibility", -float(by_step(order.offer_kw).sum()) * request.step_price_per_kw)
