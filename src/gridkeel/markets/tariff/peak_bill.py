"""How a charge on the highest import of a billing period is settled.

height of an interval = mean of weight × import over its steps
peak of a period      = mean of the `top_days` highest daily heights
billed kW             = max(mean over `rolling_periods` of max(peak, `min_kw`), ratchet share × earlier peaks)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gridkeel.lp import Operand
from gridkeel.markets.tariff import billing
from gridkeel.markets.tariff.billing import Line
from gridkeel.markets.tariff.peak_terms import PeakTerms, PricePair
from gridkeel.model.operation import StepContext
from gridkeel.timeseries.timeline import Floats, Span, Timeline

Power = TypeVar("Power", bound=Operand)


@dataclass(frozen=True)
class PeakSoFar:
    """A plain charge uses the first two fields alone."""

    period: int
    peak_kw: float
    billed: float = 0.0  # in this period, before tax
    billed_kw: float = 0.0
    earlier_kw: tuple[float, ...] = ()  # the peaks of earlier periods, the oldest first
    top_days_kw: tuple[float, ...] = ()  # of the period's days before `day`, the highest first
    day: int = 0
    day_kw: float = 0.0
    interval: int = 0
    interval_kw: float = 0.0  # its height, if nothing more is taken
    steps: int = 0  # those over which `import_kwh` was taken
    import_kwh: float = 0.0


class PeakBill(PeakTerms):
    @cached_property
    def is_plain(self) -> bool:
        """One price on the highest step."""
        return self.changed_keys <= {"name", "price_per_kw", "per", "peak_so_far_kw"}

    def opening_state(self, timeline: Timeline, step: int) -> PeakSoFar:
        return PeakSoFar(timeline.period_of(step, self.per), 0.0, earlier_kw=tuple(self.earlier_peaks_kw))

    def initial_state(self, timeline: Timeline, step: int) -> PeakSoFar:
        if not self.is_told_so_far:
            return self.opening_state(timeline, step)
        period, earlier_kw = timeline.period_of(step, self.per), tuple(self.earlier_peaks_kw)
        top_kw = self._top(self.top_days_so_far_kw or [self.peak_so_far_kw or 0.0] * self.top_days)
        peak_kw = sum(top_kw) / self.top_days
        billed_kw = self._billed_kw(period, peak_kw, earlier_kw)
        steps = step - billing.period_steps(timeline, period, self.per).start
        import_kwh = self.import_so_far_kwh or 0.0
        billed = self._cost(period, billed_kw, import_kwh, self._to_whole(timeline, period, steps))
        return PeakSoFar(period, peak_kw, billed, billed_kw, earlier_kw, top_kw, steps=steps, import_kwh=import_kwh)

    def settle_plain(self, so_far: PeakSoFar, grid_kw: float, now: StepContext) -> tuple[PeakSoFar, float]:
        """The state, and the rise of the peak."""
        period = now.timeline.period_of(now.step, self.per)
        if period != so_far.period:
            return PeakSoFar(period, max(grid_kw, 0.0)), max(grid_kw, 0.0)
        return (PeakSoFar(period, grid_kw), grid_kw - so_far.peak_kw) if grid_kw > so_far.peak_kw else (so_far, 0.0)

    def settle(self, so_far: PeakSoFar, grid_kw: float, now: StepContext) -> tuple[PeakSoFar, list[Line]]:
        """Charge a step what it adds to the period's bill."""
        if self.is_plain:
            after, rise_kw = self.settle_plain(so_far, grid_kw, now)
            return after, [Line("peak", self.name or "peak", rise_kw * (self.price_per_kw or 0.0), rise_kw, "kW")]
        timeline, import_kw = now.timeline, max(grid_kw, 0.0)
        period, day = timeline.period_of(now.step, self.per), timeline.period_of(now.step, "day")
        so_far, length = self._in_period(so_far, period), billing.interval_steps(self.interval, timeline)
        interval = billing.interval_of(now.step, length, timeline)
        height_kw = import_kw * (self.weights.at(timeline, now.step) if self.weights else 1.0) / length
        height_kw += so_far.interval_kw if interval == so_far.interval else 0.0
        top_kw, day_kw = self._on_day(so_far, day)
        day_kw = max(day_kw, height_kw)
        peak_kw = max(so_far.peak_kw, sum(self._top([*top_kw, day_kw])) / self.top_days)
        steps, import_kwh = so_far.steps + 1, so_far.import_kwh + import_kw * now.hours
        billed_kw = self._billed_kw(period, peak_kw, so_far.earlier_kw) * self._is_billed(period)
        billed = self._cost(period, billed_kw, import_kwh, self._to_whole(timeline, period, steps))
        after = PeakSoFar(
            period, peak_kw, billed, billed_kw, so_far.earlier_kw, top_kw, day, day_kw, interval, height_kw, steps,
            import_kwh,
        )  # fmt: skip
        return after, [Line("peak", self.name or "peak", billed - so_far.billed, billed_kw - so_far.billed_kw, "kW")]

    def settle_span(self, so_far: PeakSoFar, grid_kw: Floats, span: Span) -> Floats:
        """Return what `settle` adds up to over a span, on the last step of each billing period."""
        timeline, import_kw, amounts = span.timeline, np.maximum(grid_kw, 0.0), np.zeros(len(span))
        length = billing.interval_steps(self.interval, timeline)
        intervals = billing.interval_of(np.arange(span.start, span.stop), length, timeline)
        heights_kw = import_kw * (self.weights.over(span) if self.weights else 1.0) / length
        heights_kw = np.add.reduceat(heights_kw, firsts := billing.firsts_of(intervals))
        heights_kw[0] += so_far.interval_kw * (intervals[0] == so_far.interval)
        days, periods = span.period("day")[firsts], span.period(self.per)
        days_kw = np.maximum.reduceat(heights_kw, day_firsts := billing.firsts_of(days))
        period_of_day, starts = periods[firsts[day_firsts]], billing.firsts_of(periods).tolist()
        for start, stop in zip(starts, [*starts[1:], len(span)], strict=True):
            so_far = self._in_period(so_far, period := int(periods[start]))
            own_kw = days_kw[period_of_day == period].tolist()
            top_kw, today_kw = self._on_day(so_far, int(days[0]))
            own_kw[0] = max(own_kw[0], today_kw)
            peak_kw = max(so_far.peak_kw, sum(self._top([*top_kw, *own_kw])) / self.top_days)
            import_kwh = so_far.import_kwh + float(import_kw[start:stop].sum()) * timeline.hours
            to_whole = self._to_whole(timeline, period, so_far.steps + stop - start)
            billed = self._cost(period, self._billed_kw(period, peak_kw, so_far.earlier_kw), import_kwh, to_whole)
            # A plain charge keeps only its peak.
            amounts[stop - 1] = billed - (self.curve.at(so_far.peak_kw) if self.is_plain else so_far.billed)
            so_far = PeakSoFar(period, peak_kw, earlier_kw=so_far.earlier_kw)
        return amounts

    def _in_period(self, so_far: PeakSoFar, period: int) -> PeakSoFar:
        if period == so_far.period:
            return so_far
        kept = self.periods_remembered
        earlier_kw = (*so_far.earlier_kw, so_far.peak_kw, *[0.0] * min(period - so_far.period - 1, kept))
        return PeakSoFar(period, 0.0, earlier_kw=earlier_kw[-kept:] if kept else ())

    def _on_day(self, so_far: PeakSoFar, day: int) -> tuple[tuple[float, ...], float]:
        """The highest days before it, and its own height so far."""
        if day == so_far.day:
            return so_far.top_days_kw, so_far.day_kw
        return self._top([*so_far.top_days_kw, so_far.day_kw]), 0.0

    def _top(self, days_kw: Sequence[float]) -> tuple[float, ...]:
        return tuple(sorted([*days_kw, *[0.0] * self.top_days], reverse=True)[: self.top_days])

    def _billed_kw(self, period: int, peak_kw: float, earlier_kw: Sequence[float]) -> float:
        averaged = [max(each, self.min_kw) for each in [*earlier_kw, peak_kw][-self.rolling_periods :]]
        return max([sum(averaged) / len(averaged), *self._ratchets_kw(period, earlier_kw)])

    def _ratchets_kw(self, period: int, earlier_kw: Sequence[Power]) -> Iterator[Power]:
        if ratchet := self.ratchet:
            for back, peak_kw in enumerate(earlier_kw[::-1][: ratchet.periods], 1):
                if not ratchet.months or self._month(period - back) in ratchet.months:
                    yield peak_kw * ratchet.share  # type: ignore[misc]

    def _month(self, period: int) -> int:
        return (period if self.per == "month" else int(np.datetime64(period, "D").astype("M8[M]").astype(int))) % 12 + 1

    def _is_billed(self, period: int) -> bool:
        return not self.months or self._month(period) in self.months

    def _pair(self, billed_kw: float, period_kwh: float) -> PricePair:
        return [pair for pair in self.price_pairs if period_kwh >= pair.from_hours * billed_kw * (1 - 1e-9)][-1]

    def _to_whole(self, timeline: Timeline, period: int, steps: int) -> float:
        """Return the factor that scales so many steps to the whole billing period, whose usage hours choose a pair."""
        return len(billing.period_steps(timeline, period, self.per)) / max(steps, 1)

    def _cost(self, period: int, billed_kw: float, import_kwh: float, to_whole: float) -> float:
        if not self._is_billed(period):
            return 0.0
        if not self.price_pairs:
            return self.curve.at(billed_kw)
        pair = self._pair(billed_kw, import_kwh * to_whole)
        return pair.price_per_kw * billed_kw + pair.price_per_kwh * import_kwh
