"""What has been sold, and by which asset."""

from __future__ import annotations

from dataclasses import dataclass, replace

from gridkeel.markets.day_ahead import Traded


@dataclass(frozen=True)
class Sale:
    product: str
    asset: str
    capacity: Traded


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
