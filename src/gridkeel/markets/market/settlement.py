"""The arithmetic of two settlements, which plans and the ledger share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers

DISPATCH, SPREAD, IMBALANCE, FEES = "dispatch", "spread", "imbalance", "deviation_fees"


class Prices(NamedTuple):
    """The market's prices per kWh, split so that deviating can only cost.

    With exchange x and position q, equation 4 of Copp, Nguyen and Byrne is extended to two imbalance prices:

        day_ahead × q + shortage × (x − q)⁺ − surplus × (q − x)⁺
        = dispatch × x + (day_ahead − dispatch) × q + short × (x − q)⁺ + long × (q − x)⁺

    `dispatch` is the day-ahead price clipped to the two imbalance prices: the real-time price, where they are one.
    """

    day_ahead: Numbers
    dispatch: Numbers
    short: Numbers
    long: Numbers

    @classmethod
    def of(cls, day_ahead: Numbers, real_time: Numbers, surplus: Numbers | None, *, is_dual: bool) -> Prices:
        if is_dual:
            return cls(day_ahead, day_ahead, np.maximum(real_time - day_ahead, 0), np.maximum(day_ahead - real_time, 0))
        if surplus is None:
            return cls(day_ahead, real_time, 0.0, 0.0)
        surplus = np.minimum(surplus, real_time)
        dispatch = np.clip(day_ahead, surplus, real_time)
        return cls(day_ahead, dispatch, real_time - dispatch, dispatch - surplus)


@dataclass(frozen=True)
class Interval:
    """Sums over the steps that a settlement interval has had so far."""

    steps: int = 0
    day_ahead: float = 0.0
    real_time: float = 0.0
    surplus: float = 0.0
    exchange_kwh: float = 0.0
    position_kwh: float = 0.0
    deviation_kwh: float = 0.0
    paid_ahead: float = 0.0

    def __add__(self, other: Interval) -> Interval:
        return Interval(*(mine + its for mine, its in zip(vars(self).values(), vars(other).values(), strict=True)))

    def costs(self, fee_per_kwh: float, *, is_dual: bool, has_surplus_price: bool) -> dict[str, float]:
        """Return the costs of net energies at the interval's mean prices."""
        day_ahead, real_time, surplus = (
            total / max(self.steps, 1) for total in (self.day_ahead, self.real_time, self.surplus)
        )
        prices = Prices.of(day_ahead, real_time, surplus if has_surplus_price else None, is_dual=is_dual)
        costs = {
            DISPATCH: float(prices.dispatch * self.exchange_kwh),
            SPREAD: float(self.paid_ahead - prices.dispatch * self.position_kwh),
        }
        if is_dual or has_surplus_price:
            costs[IMBALANCE] = float(max(prices.short * self.deviation_kwh, -prices.long * self.deviation_kwh))
        if fee_per_kwh:
            costs[FEES] = fee_per_kwh * abs(self.deviation_kwh)
        return costs


@dataclass(frozen=True)
class Cover:
    """How often a bid covered the net load, counted by bid interval."""

    intervals: int = 0
    covered: int = 0
    excess_kw: float = 0.0  # summed over the steps of the interval that is running

    def after(self, excess_kw: float, *, ends: bool) -> Cover:
        total_kw = self.excess_kw + excess_kw
        if ends:
            return Cover(self.intervals + 1, self.covered + int(total_kw <= 1e-5))
        return Cover(self.intervals, self.covered, total_kw)
