"""What a step costs at the meter as a function of the chosen power, in every scenario at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from gridkeel.lp import Numbers, spread
from gridkeel.lp.lazy import Pieces
from gridkeel.model.meter import Curtailment, PriceBreakpoint
from gridkeel.model.settings import LARGEST
from gridkeel.timeseries.timeline import Floats


@dataclass
class ExchangeCost:
    """A convex cost of the exchange, after curtailing and shedding wherever that is cheaper."""

    breakpoints: list[PriceBreakpoint]
    curtailments: list[Curtailment]
    hours: float
    targets_kw: list[Floats]  # for each curtailment, the exchange at which it stops paying

    @classmethod
    def of(
        cls,
        breakpoints: list[PriceBreakpoint],
        curtailments: list[Curtailment],
        hours: float,
        reach_kw: tuple[Floats, Floats] | None = None,
    ) -> ExchangeCost:
        """Return the cost. Given the reach of the exchange, curtailments that would never pay are left out."""
        # Some steps may have no limit, and 0 × ∞ is no number.
        breakpoints = [replace(each, baseline_kw=np.clip(each.baseline_kw, -LARGEST, LARGEST)) for each in breakpoints]
        pairs = [(curtailment, _target_kw(breakpoints, curtailment)) for curtailment in curtailments]
        if reach_kw is not None:
            pairs = [
                (each, kw) for each, kw in pairs if (reach_kw[0] < kw if each.sign > 0 else reach_kw[1] > kw).any()
            ]
        return cls(breakpoints, [curtailment for curtailment, _ in pairs], hours, [target_kw for _, target_kw in pairs])

    @property
    def is_convex(self) -> bool:
        levels = [knot.baseline_kw for knot in self.breakpoints]
        return all(np.all(_price(self.breakpoints, kw) >= _price_below(self.breakpoints, kw)) for kw in levels)

    def expected(self, given_kw: Floats, probabilities: Floats, least_kw: Floats, most_kw: Floats) -> Pieces:
        """Each step's expected cost, as a function of a power in some range that adds to every scenario's own."""
        shares = probabilities[:, None] * self.hours
        slope = spread(_price(self.breakpoints, -np.inf) * shares, given_kw.shape).sum(axis=0)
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
        """Each exchange, before curtailments, at which the price of a kWh more may rise, and by how much.

        Each curtailment starts at a price of its own, and moves the breakpoints beyond that by its whole amount.
        """
        curtailments = sorted(self.curtailments, key=lambda each: -each.sign * each.cost_per_kwh)
        turns = [-np.inf, *(-each.sign * each.cost_per_kwh for each in curtailments), np.inf]
        curtailed_kw = sum((each.most_kw for each in curtailments if each.sign > 0), np.zeros(()))
        moves_kw = list(accumulate((each.most_kw for each in curtailments), initial=-curtailed_kw))
        for index, knot in enumerate(self.breakpoints):
            # Breakpoints at one baseline are passed one after another.
            below = _price(self.breakpoints[:index], knot.baseline_kw) + _price_below(
                self.breakpoints[index:], knot.baseline_kw
            )
            above = below + knot.above_per_kwh - knot.below_per_kwh
            for move_kw, prices in zip(moves_kw, pairwise(turns), strict=True):
                yield knot.baseline_kw + move_kw, np.clip(above, *prices) - np.clip(below, *prices)

    def relieved(self, exchange_kw: Floats) -> tuple[Floats, list[Floats], Floats | None]:
        """The exchange after curtailments, the amount of each, and the price where one is marginal (else NaN)."""
        used = [exchange_kw] * len(self.curtailments)
        margin = np.full(exchange_kw.shape, np.nan) if self.curtailments else None
        for index in sorted(range(len(used)), key=lambda each: self.curtailments[each].cost_per_kwh):
            curtailment, target = self.curtailments[index], self.targets_kw[index]
            assert margin is not None
            if curtailment.sign > 0:
                after = np.maximum(exchange_kw, np.minimum(exchange_kw + curtailment.most_kw, target))
                margin[(exchange_kw < target) & (after == target)] = -curtailment.cost_per_kwh
            else:
                after = np.minimum(exchange_kw, np.maximum(exchange_kw - curtailment.most_kw, target))
                margin[(exchange_kw >= target) & (exchange_kw - curtailment.most_kw < target) & np.isnan(margin)] = (
                    curtailment.cost_per_kwh
                )
            used[index], exchange_kw = np.abs(after - exchange_kw), after
        return exchange_kw, used, margin

    def tangent(self, exchange_kw: Floats) -> tuple[Floats, Floats]:
        """The cost, and its slope for a kW more."""
        exchange_kw, used, margin = self.relieved(exchange_kw)
        cost, slope = np.zeros(exchange_kw.shape), np.zeros(exchange_kw.shape)
        for knot in self.breakpoints:
            off_kw = exchange_kw - knot.baseline_kw
            price = (off_kw >= 0) * ((knot.above_per_kwh - knot.below_per_kwh) * self.hours)
            price += knot.below_per_kwh * self.hours
            slope += price
            off_kw *= price
            cost += off_kw
        for curtailment, amount_kw in zip(self.curtailments, used, strict=True):
            cost += amount_kw * (curtailment.cost_per_kwh * self.hours)
        return cost, slope if margin is None else np.where(np.isnan(margin), slope, margin * self.hours)


def _price(breakpoints: list[PriceBreakpoint], exchange_kw: Numbers) -> Floats:
    """Return the price of one kWh more."""
    prices = (np.where(exchange_kw >= each.baseline_kw, each.above_per_kwh, each.below_per_kwh) for each in breakpoints)
    return sum(prices, np.zeros(()))


def _price_below(breakpoints: list[PriceBreakpoint], exchange_kw: Numbers) -> Floats:
    """Return the price of one kWh less."""
    return _price(breakpoints, np.nextafter(exchange_kw, -np.inf))


def _target_kw(breakpoints: list[PriceBreakpoint], curtailment: Curtailment) -> Floats:
    """Return the exchange up to which curtailing lifts it, or down to which shedding brings it."""
    target = np.array(np.inf)
    for level in (-np.inf, *(knot.baseline_kw for knot in breakpoints)):
        price = _price(breakpoints, level)
        stops = price >= -curtailment.cost_per_kwh if curtailment.sign > 0 else price > curtailment.cost_per_kwh
        target = np.where(stops, np.minimum(target, level), target)
    return target
