"""The cycle of a capacity limit as plain data: a request, the order that it becomes, and its settlement."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import fmean

from gridkeel.model.operation import State

MARKET = "flexibility"
DEFAULT_RELIABILITY = 0.9
KEPT_WITHIN_KW = 1e-3
SETTLED_REMEMBERED = 200


@dataclass(frozen=True)
class Request:
    """How far below its connection will the site stay, from step `start` up to step `stop`, at this price?"""

    id: str
    start: int
    stop: int
    price_per_kw: float = 0.0  # once for the window; with `per_step`, for each step
    penalty_per_kw: float = 0.0  # on the excess of each step
    reliability: float | None = DEFAULT_RELIABILITY  # None: the bid at the expected peak
    per_step: bool = False
    export: bool = False

    @property
    def steps(self) -> int:
        return self.stop - self.start

    @property
    def sign(self) -> int:
        """The factor that turns the exchange into what is limited."""
        return -1 if self.export else 1

    @property
    def step_price_per_kw(self) -> float:
        """What a kW earns in each step of the window."""
        return self.price_per_kw if self.per_step else self.price_per_kw / self.steps


@dataclass(frozen=True)
class Order:
    """A limit that the site is bound to, and how it has gone so far. Once settled, it is the settlement record."""

    request: Request
    limit_kw: tuple[float, ...]  # for each step of the window; never negative, for export too
    offer_kw: tuple[float, ...]  # what is paid for, in each step
    metered_kw: tuple[float | None, ...] = ()  # import or export, by step so far; None for a step that was not metered
    revoked: bool = False

    @property
    def id(self) -> str:
        return self.request.id

    @property
    def excess_kw(self) -> list[float]:
        """The excess over the limit, for each step so far."""
        return [self._excess_kw(index) for index in range(len(self.metered_kw))]

    @property
    def kept(self) -> bool:
        return not any(self.excess_kw)

    @property
    def revenue(self) -> float:
        """What it has earned so far."""
        return sum(self.money(index)[0] for index in range(len(self.metered_kw)))

    @property
    def penalty(self) -> float:
        return sum(self.excess_kw) * self.request.penalty_per_kw

    def money(self, index: int) -> tuple[float, float]:
        """The revenue and the penalty of one step of the window. A step that was not metered has neither."""
        if self.metered_kw[index] is None:
            return 0.0, 0.0
        request = self.request
        return self.offer_kw[index] * request.step_price_per_kw, self._excess_kw(index) * request.penalty_per_kw

    def _excess_kw(self, index: int) -> float:
        excess_kw = (self.metered_kw[index] or 0.0) - self.limit_kw[index]
        return excess_kw if excess_kw > KEPT_WITHIN_KW else 0.0

    def covers(self, step: int) -> bool:
        return self.request.start <= step < self.request.stop

    def after(self, step: int, grid_kw: float) -> Order:
        """Return the order with one more step of its window metered."""
        index = step - self.request.start
        missed = (None,) * (index - len(self.metered_kw))
        return replace(self, metered_kw=(*self.metered_kw[:index], *missed, grid_kw * self.request.sign))


@dataclass(frozen=True)
class OrderBook:
    """The state of the `flexibility` market."""

    orders: tuple[Order, ...] = ()
    settled: tuple[Order, ...] = ()  # the latest ones, oldest first
    answered_until: int = -1  # the site file's requests that came up to this step have had their answer
    requests: int = 0  # of the site file, so far
    offers: int = 0  # made on those
    settled_count: int = 0  # of all orders so far, remembered or not
    kept_count: int = 0
    summed_limits_kw: float = 0.0

    def closing(self, ended: list[Order], still_open: list[Order]) -> OrderBook:
        return replace(
            self,
            orders=tuple(still_open),
            settled=(*self.settled, *ended)[-SETTLED_REMEMBERED:],
            settled_count=self.settled_count + len(ended),
            kept_count=self.kept_count + sum(order.kept for order in ended),
            summed_limits_kw=self.summed_limits_kw + sum(fmean(order.limit_kw) for order in ended),
        )


def imposed(request: Request, limit_kw: float) -> Order:
    """An order for a limit that the operator sets without asking, and does not pay for."""
    return Order(request, (max(limit_kw, 0.0),) * request.steps, (0.0,) * request.steps)


def book(state: State) -> OrderBook:
    return state.markets.get(MARKET) or OrderBook()


def accept(state: State, order: Order) -> State:
    """Bind the site to an order. It takes the place of an open one with the same id, and keeps what that metered."""
    before = book(state)
    for earlier in before.orders:
        if earlier.id == order.id and earlier.request.start == order.request.start:
            order = replace(order, metered_kw=earlier.metered_kw[: order.request.steps])
    others = (each for each in before.orders if each.id != order.id)
    return state.with_market(MARKET, replace(before, orders=(*others, order)))


def revoke(state: State, order_id: str) -> State:
    """End an open order now, and settle what was delivered. An unknown id changes nothing."""
    before = book(state)
    ended = [replace(order, revoked=True) for order in before.orders if order.id == order_id]
    if not ended:
        return state
    return state.with_market(MARKET, before.closing(ended, [each for each in before.orders if each.id != order_id]))
