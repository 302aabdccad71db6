"""What has been sold, and by which asset."""

from __future__ import annotations

from dataclasses import dataclass, replace

from gridkeel.markets.day_ahead import Traded, part_of
from gridkeel.timeseries.timeline import Floats


@dataclass(frozen=True)
class Sale:
    product: str
    asset: str
    capacity: Traded  # as bid, and once the result is known, as it cleared
    as_bid: Traded | None = None  # kept from then on


@dataclass(frozen=True)
class CapacityShortfall:
    """Capacity that was sold for a step, and that the plan for it could not hold."""

    product: str
    step: int
    missing_kw: float


@dataclass(frozen=True)
class ReserveBook:
    sales: tuple[Sale, ...] = ()
    lapses: tuple[CapacityShortfall, ...] = ()  # not yet charged
    takes_part: bool = True  # a backtest's policy that never trades holds no reserve
    is_simulated: bool = False  # real equipment answers real calls by itself, and must get no made-up ones

    def with_sales(self, sales: list[Sale], now: int) -> ReserveBook:
        return replace(self, sales=(*(each for each in self.sales if each.capacity.stop >= now), *sales))

    def cleared(self, product: str, start: int, shares: Floats) -> ReserveBook:
        """Return the book with these shares of a day's bid sold. Each asset gives up the same share."""

        def cut(sale: Sale) -> Sale:
            bid = sale.as_bid or sale.capacity
            is_meant = (sale.product, bid.start) == (product, start)
            return replace(sale, capacity=part_of(bid, shares), as_bid=bid) if is_meant else sale

        return replace(self, sales=tuple(map(cut, self.sales)))
