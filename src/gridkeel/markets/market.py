"""The wholesale market: a position bought a day ahead, and the deviation from it settled in real time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from gridkeel.markets._position import (
    Gate,
    Traded,
    laid_over,
)
from gridkeel.parts.operation import Metered, Moment, Outcome
from gridkeel.parts.part import MARKETS, Market
from gridkeel.parts.problem import Problem
from gridkeel.parts.series import RealTimePrice, Signal, TariffPrice
from gridkeel.series.timeline import Timeline


@dataclass(frozen=True)
class Position:
    days: tuple[Traded, ...] = ()


@MARKETS.register("market")
class Wholesale(Market):
    """Two settlements: a position at the day-ahead price, and the deviation from it at the real-time price."""

    day_ahead_price_per_kwh: TariffPrice = Field(description="The price of the position.")
    real_time_price_per_kwh: RealTimePrice = Field(description="The price of the deviation from it.")
    gate_closure: Gate = Field("12:00", validate_default=True, description="When tomorrow's bids are due.")

    def signals(self) -> list[Signal]:
        day_ahead = self.day_ahead_price_per_kwh
        return [Signal(day_ahead, "price"), Signal(self.real_time_price_per_kwh, "price", anchor=day_ahead)]

    def initial_state(self, timeline: Timeline, step: int) -> Position:
        return Position()

    def build(self, model: Problem, state: Position) -> None:
        real_time = model.series(self.real_time_price_per_kwh)
        model.meter.price(above=("dispatch", real_time), below=("dispatch", real_time))
        position_kw = np.nan_to_num(laid_over(state.days, model.span.start, model.span.stop))
        model.pay("spread", (model.series(self.day_ahead_price_per_kwh) - real_time) * position_kw * model.hours)

    def settle(self, state: Position, metered: Metered, now: Moment) -> Outcome:
        real_time = now.value(self.real_time_price_per_kwh)
        position_kw = float(np.nan_to_num(laid_over(state.days, now.step, now.step + 1))[0])
        spread = (now.value(self.day_ahead_price_per_kwh) - real_time) * position_kw * now.hours
        return Outcome(state, {"dispatch": metered.grid_kw * now.hours * real_time, "spread": spread})
