"""A charge on the highest import of a billing period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from gridkeel.parts.meter import Peak
from gridkeel.parts.operation import Moment
from gridkeel.parts.problem import Problem
from gridkeel.parts.settings import NonNegative, Settings
from gridkeel.series.timeline import Period, Timeline


@dataclass(frozen=True)
class PeakSoFar:
    period: int
    peak_kw: float


class PeakCharge(Settings):
    """A price on the highest import of a step in each billing period."""

    price_per_kw: NonNegative = Field(description="The price for one billing period.")
    per: Period = Field("month", description="The billing period, by the site's clock.")
    peak_so_far_kw: NonNegative | None = Field(
        None,
        description="The period's peak before the plan. Default: none, and the plan allows for what the rest of "
        "the period will force anyway. A backtest starts with no peak.",
    )

    def initial_state(self, timeline: Timeline, step: int) -> PeakSoFar:
        return PeakSoFar(timeline.period_of(step, self.per), self.peak_so_far_kw or 0.0)

    def build(self, model: Problem, so_far: PeakSoFar) -> None:
        timeline, periods = model.timeline, model.span.period(self.per)
        for period in range(int(periods[0]), int(periods[-1]) + 1):
            steps_beyond = timeline.period_start(period + 1, self.per) - model.span.stop
            looks_beyond = self.peak_so_far_kw is None and not model.stance.hindsight
            peak = Peak(
                weights=(periods == period).astype(np.float64),
                floor_kw=so_far.peak_kw if period == so_far.period else 0.0,
                price_per_kw=self.price_per_kw,
                name="peak",
                days_beyond=max(steps_beyond, 0) / timeline.steps_per_day if looks_beyond else 0.0,
            )
            model.meter.charge_peak(peak)

    def settle(self, so_far: PeakSoFar, grid_kw: float, now: Moment) -> tuple[PeakSoFar, float]:
        """Each rise of the peak is charged as it happens."""
        period = now.timeline.period_of(now.step, self.per)
        before_kw = so_far.peak_kw if period == so_far.period else 0.0
        return PeakSoFar(period, max(before_kw, grid_kw)), max(grid_kw - before_kw, 0.0) * self.price_per_kw
