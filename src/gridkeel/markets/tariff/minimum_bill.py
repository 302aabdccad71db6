"""The least that a billing period costs."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from gridkeel.markets.tariff.billing import Line, firsts_of, period_steps
from gridkeel.model.settings import NonNegative, Settings
from gridkeel.timeseries.timeline import Floats, Period, Span, Timeline

COST = "minimum_bill"


@dataclass(frozen=True)
class MinimumSoFar:
    period: int = 0
    lacking: float = 0.0  # the minimum so far, less the other lines


class MinimumBill(Settings):
    """The least that all lines of a bill come to, before tax. Part of a period has its share of it."""

    price: NonNegative = Field(description="For one period.")
    per: Period = Field("month", description="The period. A price for a day is summed over each month's bill.")

    @property
    def _billed_per(self) -> Period:
        return "month" if self.per == "day" else self.per

    def _for_a_step(self, timeline: Timeline, period: int) -> float:
        return self.price / len(period_steps(timeline, period, self.per))

    def settle(self, so_far: MinimumSoFar, billed: float, timeline: Timeline, step: int) -> tuple[MinimumSoFar, Line]:
        """Charge a step the change of what the period's bill lacks, given the step's other lines."""
        period = timeline.period_of(step, self._billed_per)
        before = so_far.lacking if period == so_far.period else 0.0
        lacking = before + self._for_a_step(timeline, timeline.period_of(step, self.per)) - billed
        return MinimumSoFar(period, lacking), Line(COST, "minimum bill", max(lacking, 0.0) - max(before, 0.0))

    def settle_span(self, billed: Floats, span: Span) -> Floats:
        """Return what `settle` adds up to over a span, on the first step of each billing period."""
        periods, places = np.unique(span.period(self.per), return_inverse=True)
        least = np.array([self._for_a_step(span.timeline, period) for period in periods.tolist()])[places]
        amounts, firsts = np.zeros(len(span)), firsts_of(span.period(self._billed_per))
        amounts[firsts] = np.maximum(np.add.reduceat(least - billed, firsts), 0.0)
        return amounts
