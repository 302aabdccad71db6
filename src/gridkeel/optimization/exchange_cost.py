"""What a step costs at the meter as a function of the chosen power, in every scenario at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from gridkeel.lp import Numbers, spread
from gridkeel.lp.lazy import Pieces
from gridkeel.model.meter import Kink, Relief
from gridkeel.model.settings import LARGEST
from gridkeel.timeseries.timeline import Floats


@dataclass
class ExchangeCost:
    """A convex cost of the exchange, after curtailing and shedding wherever that is cheaper."""

    kinks: list[Kink]
    reliefs: list[Relief]
    hours: float
    targets_kw: list[Floats]  # for each relief, the exchange at which it stops paying

    @classmethod
    def of(
        cls, kinks: list[Kink], reliefs: list[Relief], hours: float, reach_kw: tuple[Floats, Floats] | None = None
    ) -> ExchangeCost:
        """Given the lowest and highest exchange that can occur, reliefs that would never pay are left out."""
        # Some steps may have no limit, and 0 × ∞ is no number.
        kinks = [replace(each, baseline_kw=np.clip(each.baseline_kw, -LARGEST, LARGEST)) for each in kinks]
        pairs = [(relief, _target_kw(kinks, relief)) for relief in reliefs]
        if reach_kw is not None:
            pairs = [
                (each, kw) for each, kw in pairs if (reach_kw[0] < kw if each.sign > 0 else reach_kw[1] > kw).any()
            ]
        return cls(kinks, [relief for relief, _ in pairs], hours, [target_kw for _, target_kw in pairs])

    @property
    def is_convex(self) -> bool:
        levels = [kink.baseline_kw for kink in self.kinks]
        return all(np.all(_price(self.kinks, kw) >= _price_below(self.kinks, kw)) for kw in levels)

    def expected(self, given_kw: Floats, probabilities: Floats, least_kw: Floats, most_kw: Floats) -> Pieces:
        """Each step's expected cost, as a function of a power in some range that adds to every scenario's own."""
        shares = probabilities[:, None] * self.hours
        slope = spread(_price(self.kinks, -np.inf) * shares, given_kw.shape).sum(axis=0)
        corners_kw, bends = [np.empty((0, len(least_kw)))], [np.empty((0, len(least_kw)))]
        for exchange_kw, rise in self._corners():
            corner_kw, bend = exchange_kw - given_kw, spread(rise * shares, given_kw.shape)
            if bend[(least_kw < corner_kw) & (corner_kw < most_kw)].any():
                corners_kw.append(corner_kw.clip(least_kw, most_kw))
                bends.append(bend)
            else:
                slope += (bend * (corner_kw <= least_kw)).sum(axis=0)
        cost = probabilities @ self.tangent(given_kw + least_kw)[0]
        return Pieces.of(least_kw, cost, slope, np.vstack(corners_kw).T, np.vstack(bends).T)

    def _corners(self) -> Iterator[tuple[Numbers, Numbers]]:
        """Each exchange, before reliefs, at which the price of a kWh more may rise, and by how much.

        Each relief turns on or off at a price of its own, and moves the kinks beyond that price by its whole amount.
        """
        reliefs = sorted(self.reliefs, key=lambda each: -each.sign * each.cost_per_kwh)
        turns = [-np.inf, *(-each.sign * each.cost_per_kwh for each in reliefs), np.inf]
        curtailed_kw = sum((each.most_kw for each in reliefs if each.sign > 0), np.zeros(()))
        moves_kw = list(accumulate((each.most_kw for each in reliefs), initial=-curtailed_kw))
        for index, kink in enumerate(self.kinks):
            # Kinks at one baseline are passed one after another.
            below = _price(self.kinks[:index], kink.baseline_kw) + _price_below(self.kinks[index:], kink.baseline_kw)
            above = below + kink.above_per_kwh - kink.below_per_kwh
            for move_kw, prices in zip(moves_kw, pairwise(turns), strict=True):
                yield kink.baseline_kw + move_kw, np.clip(above, *prices) - np.clip(below, *prices)

    def relieved(self, exchange_kw: Floats) -> tuple[Floats, list[Floats], Floats | None]:
        """The exchange after reliefs, how much of each is used, and the price where one is at the margin (else NaN)."""
        used = [exchange_kw] * len(self.reliefs)
        margin = np.full(exchange_kw.shape, np.nan) if self.reliefs else None
        for index in sorted(range(len(used)), key=lambda each: self.reliefs[each].cost_per_kwh):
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


def _price(kinks: list[Kink], exchange_kw: Numbers) -> Floats:
    """Of one kWh more."""
    prices = (np.where(exchange_kw >= each.baseline_kw, each.above_per_kwh, each.below_per_kwh) for each in kinks)
    return sum(prices, np.zeros(()))


def _price_below(kinks: list[Kink], exchange_kw: Numbers) -> Floats:
    """Of one kWh less."""
    return _price(kinks, np.nextafter(exchange_kw, -np.inf))


def _target_kw(kinks: list[Kink], relief: Relief) -> Floats:
    """Curtailing lifts the exchange up to here, and shedding brings it down to here."""
    target = np.array(np.inf)
    for level in (-np.inf, *(kink.baseline_kw for kink in kinks)):
        price = _price(kinks, level)
        stops = price >= -relief.cost_per_kwh if relief.sign > 0 else price > relief.cost_per_kwh
        target = np.where(stops, np.minimum(target, level), target)
    return target
