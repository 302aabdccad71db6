"""What a step costs at the meter as a function of the chosen power, in every scenario at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridkeel.lp import Numbers
from gridkeel.parts.meter import Kink, Relief
from gridkeel.series.timeline import Floats


@dataclass
class ExchangeCost:
    """A convex cost of the exchange, after curtailing and shedding wherever that is cheaper."""

    kinks: list[Kink]
    reliefs: list[Relief]
    hours: float

    def __post_init__(self) -> None:
        self.targets_kw = [self._target_kw(relief) for relief in self.reliefs]
        self._order = sorted(range(len(self.reliefs)), key=lambda index: self.reliefs[index].cost_per_kwh)

    @property
    def is_convex(self) -> bool:
        return all(np.all(self._price(kink.baseline_kw) >= self._price_below(kink.baseline_kw)) for kink in self.kinks)

    def _price(self, exchange_kw: Numbers) -> Floats:
        """Of one kWh more."""
        prices = (np.where(exchange_kw >= k.baseline_kw, k.above_per_kwh, k.below_per_kwh) for k in self.kinks)
        return sum(prices, np.zeros(()))

    def _price_below(self, exchange_kw: Numbers) -> Floats:
        return self._price(np.nextafter(exchange_kw, -np.inf))

    def _target_kw(self, relief: Relief) -> Floats:
        """The exchange at which the relief stops paying: curtailing lifts it up to there, shedding brings it down."""
        target = np.array(np.inf)
        for level in (-np.inf, *(kink.baseline_kw for kink in self.kinks)):
            price = self._price(level)
            stops = price >= -relief.cost_per_kwh if relief.sign > 0 else price > relief.cost_per_kwh
            target = np.where(stops, np.minimum(target, level), target)
        return target

    def relieved(self, exchange_kw: Floats) -> tuple[Floats, list[Floats], Floats | None]:
        """The exchange after reliefs, how much of each is used, and the price where one is at the margin (else NaN)."""
        used = [exchange_kw] * len(self.reliefs)
        margin = np.full(exchange_kw.shape, np.nan) if self.reliefs else None
        for index in self._order:
            relief, target = self.reliefs[index], self.targets_kw[index]
            assert margin is not None
            if relief.sign > 0:
                after = np.maximum(exchange_kw, np.minimum(exchange_kw + relief.most_kw, target))
                margin[(exchange_kw < target) & (after == target)] = -relief.cost_per_kwh
            else:
                after = np.minimum(exchange_kw, np.maximum(exchange_kw - relief.most_kw, target))
                margin[(exchange_kw >= target) & (exchange_kw - relief.most_kw < target) & np.isnan(margin)] = (
                    relief.cost_per_kwh
                )
            used[index], exchange_kw = np.abs(after - exchange_kw), after
        return exchange_kw, used, margin

    def tangent(self, exchange_kw: Floats) -> tuple[Floats, Floats]:
        """The cost, and its slope for a kW more."""
        exchange_kw, used, margin = self.relieved(exchange_kw)
        cost, slope = np.zeros(exchange_kw.shape), np.zeros(exchange_kw.shape)
        for kink in self.kinks:
            off_kw = exchange_kw - kink.baseline_kw
            price = (off_kw >= 0) * ((kink.above_per_kwh - kink.below_per_kwh) * self.hours)
            price += kink.below_per_kwh * self.hours
            slope += price
            off_kw *= price
            cost += off_kw
        for relief, amount_kw in zip(self.reliefs, used, strict=True):
            cost += amount_kw * (relief.cost_per_kwh * self.hours)
        return cost, slope if margin is None else np.where(np.isnan(margin), slope, margin * self.hours)
