"""A peak charge in a plan: stated exactly, or by the floor and the price that hold for the next kW."""

import numpy as np

from gridkeel.lp import Expr, Operand
from gridkeel.markets.tariff import billing
from gridkeel.markets.tariff.approximation import report_as_settled, steer_by
from gridkeel.markets.tariff.curves import most_exchange_kw
from gridkeel.markets.tariff.peak_bill import PeakBill, PeakSoFar
from gridkeel.markets.tariff.peak_levels import days_to_come_kw, free_height_kw
from gridkeel.model.meter import Peak
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats, Span, Timeline

_BAND_MARGIN = 0.005  # of a band's upper edge: a command aims this far below it
_TOKEN_PRICE = 1e-6


class PeakCharge(PeakBill):
    """A price on the highest import in each billing period."""

    def build(self, model: Problem, so_far: PeakSoFar, with_tax: float = 1.0) -> None:
        periods = model.span.period(self.per)
        weights = self.weights.over(model.span) if self.weights else 1.0
        states = [self._in_period(so_far, period) for period in range(int(periods[0]), int(periods[-1]) + 1)]
        by_period = [(state, (periods == state.period) * weights) for state in states]
        if self.is_plain or self._is_one_price_on_a_step(model.timeline):
            for state, counted in by_period:
                self._charge_directly(model, state, counted, with_tax)
        elif model.information.perfect_foresight or self.is_told_so_far:
            self._charge_exactly(model, by_period, with_tax)
        else:
            for state, counted in by_period:
                self._steer(model, state, counted, with_tax)
            report_as_settled(model, ["peak"], self.settle, so_far, with_tax)

    def _is_one_price_on_a_step(self, timeline: Timeline) -> bool:
        has_more = self.periods_remembered or self.tiers or self.bands or self.price_pairs
        return not has_more and self.top_days == billing.interval_steps(self.interval, timeline) == 1

    def _days_beyond(self, model: Problem, period: int) -> float:
        """The days after the horizon on which the period's peak can still be set."""
        if self.is_told_so_far or model.information.perfect_foresight:
            return 0.0
        stop = billing.period_steps(model.timeline, period, self.per).stop
        if stop <= model.span.stop or not self.weights:
            return max(stop - model.span.stop, 0) / model.timeline.steps_per_day
        rest = Span(model.timeline, model.span.stop, stop)
        return float(np.count_nonzero(np.diff(rest.period("day")[self.weights.over(rest) > 0], prepend=0)))

    def _charge_directly(self, model: Problem, so_far: PeakSoFar, weights: Floats, with_tax: float) -> None:
        if self._is_billed(so_far.period):
            floor_kw, price = max(so_far.peak_kw, self.min_kw), self.price_per_kw or 0.0
            beyond = self._days_beyond(model, so_far.period)
            model.meter.charge_peak(Peak(weights, floor_kw, price * with_tax, "peak", beyond))
            if self.min_kw:
                model.pay("peak", (floor_kw * price - so_far.billed) * with_tax)

    def _steer(self, model: Problem, so_far: PeakSoFar, weights: Floats, with_tax: float) -> None:
        """Approximate the charge: today and later days each have a free height, and share a price above it."""
        if not self._is_billed(so_far.period):
            return
        free_kw, price = self._next_kw(model, so_far, with_tax)
        days = model.span.period("day")
        top_kw, today_kw = self._on_day(so_far, int(days[0]))
        today_floor_kw = max(free_height_kw(top_kw, free_kw), today_kw)
        later_floor_kw = free_height_kw(self._top([*top_kw, today_kw]), free_kw)
        weights = self._with_slack(model, so_far, weights, today_floor_kw)
        parts = [(weights, today_floor_kw)]
        if today_floor_kw > later_floor_kw + 1e-9:
            parts = [(weights * (days == days[0]), today_floor_kw), (weights * (days > days[0]), later_floor_kw)]
        # The n-th highest of the days to come is about the highest of one in n of them.
        beyond = self._days_beyond(model, so_far.period) / self.top_days
        for counted, floor_kw in parts:
            model.meter.charge_peak(Peak(counted, floor_kw, price * with_tax / self.top_days, None, beyond))

    def _next_kw(self, model: Problem, so_far: PeakSoFar, with_tax: float) -> tuple[float, float]:
        """The peak that is paid for anyway, and the price of a kW more. In a rolling mean, that is paid over time."""
        free_kw = max([so_far.peak_kw, self.min_kw, *self._ratchets_kw(so_far.period, so_far.earlier_kw)])
        if self.price_pairs:
            to_whole = self._to_whole(model.timeline, so_far.period, so_far.steps)
            pair = self._pair(free_kw, so_far.import_kwh * to_whole)  # as the period will end
            in_period = model.span.period(self.per) == so_far.period
            steer_by(model, pair.price_per_kwh * with_tax * in_period, 0.0)
            return free_kw, pair.price_per_kw
        price = self.curve.slope_at(free_kw)
        if not self.bands:
            return free_kw, price
        # Aim at the upper edge of the lowest band that the rest of the period is likely to allow.
        weights = self.weights.over(model.span) if self.weights else np.ones(model.steps)
        to_come_kw = days_to_come_kw(model, weights, round(self._days_beyond(model, so_far.period)))
        likely_kw = max(free_kw, sum(self._top([*so_far.top_days_kw, so_far.day_kw, *to_come_kw])) / self.top_days)
        band = next((edge for edge in self.curve.edges if edge.jump and edge.start > likely_kw + 1e-9), None)
        if band is None:
            return free_kw, price
        free_kw = free_kw if price else max(free_kw, band.start * (1 - _BAND_MARGIN))
        # A gentle slope is enough to defend the edge. A steep one holds energy back against every unlikely day.
        return free_kw, price + band.jump / band.start

    def _with_slack(self, model: Problem, so_far: PeakSoFar, weights: Floats, floor_kw: float) -> Floats:
        """What the running interval has not yet taken, its remaining steps may."""
        length, span = billing.interval_steps(self.interval, model.timeline), model.span
        left = billing.interval_of(np.arange(span.start, span.stop), length, model.timeline) == so_far.interval
        if floor_kw <= so_far.interval_kw or not left.any():
            return weights
        return weights * np.where(left, min(floor_kw * left.sum() / length / (floor_kw - so_far.interval_kw), 1.0), 1.0)

    def _charge_exactly(self, model: Problem, by_period: list[tuple[PeakSoFar, Floats]], with_tax: float) -> None:
        program, first = model.program, by_period[0][0]
        import_kw = program.variable(model.meter.exchange.shape)
        model.require(import_kw >= model.meter.exchange)
        shape, most_import_kw = (import_kw.shape[0], 1), most_exchange_kw(model)
        highest = [float((most_import_kw * weights).max()) for _, weights in by_period]
        most_kw = max(*highest, self.min_kw, *first.earlier_kw, *first.top_days_kw, first.day_kw) + first.interval_kw
        peaks_kw: list[Operand] = list(first.earlier_kw)
        counted_kw: list[Operand] = [max(each, self.min_kw) for each in first.earlier_kw]
        for so_far, weights in by_period:
            steps = np.flatnonzero(model.span.period(self.per) == so_far.period)
            billed_kw = program.variable(shape)
            for least_kw in self._ratchets_kw(so_far.period, peaks_kw):
                model.require(billed_kw >= least_kw)
            peaks_kw.append(self._planned_peak_kw(model, so_far, import_kw[:, steps] * weights[steps], int(steps[0])))
            counted_kw.append(counts_kw := program.variable(shape, lower=max(self.min_kw, so_far.peak_kw)))
            model.require(counts_kw >= peaks_kw[-1])
            averaged = counted_kw[-self.rolling_periods :]
            model.require(billed_kw * len(averaged) >= sum(averaged))
            if not self._is_billed(so_far.period):
                continue
            if self.price_pairs:
                taken_kwh = import_kw[:, steps].sum(1)[:, None] * model.hours + so_far.import_kwh
                most = (most_kw, float(most_import_kw[steps].sum()) * model.hours + so_far.import_kwh)
                to_whole = self._to_whole(model.timeline, so_far.period, so_far.steps + len(steps))
                cost = self._planned_pairs(model, billed_kw, taken_kwh, most, to_whole)
            else:
                cost = self.curve.planned(model, billed_kw, most_kw)
            model.pay("peak", (cost - so_far.billed) * with_tax)
            if not model.information.perfect_foresight:  # commands take their cap from the meter's peaks
                model.meter.charge_peak(Peak(weights, min(self._top(so_far.top_days_kw)), _TOKEN_PRICE))

    def _planned_peak_kw(self, model: Problem, so_far: PeakSoFar, weighted_kw: Expr, lead: int) -> Expr:
        """Return the mean of the n highest, as the least of: a level + the sum of what lies above it / n."""
        scenarios, length = weighted_kw.shape[0], billing.interval_steps(self.interval, model.timeline)
        span = Span(model.timeline, model.span.start + lead, model.span.start + lead + weighted_kw.shape[1])
        intervals = billing.interval_of(np.arange(span.start, span.stop), length, model.timeline)
        numbers, firsts = np.unique(intervals, return_index=True)
        heights_kw = billing.sum_by_interval(weighted_kw, intervals) / length
        heights_kw += (numbers == so_far.interval) * so_far.interval_kw
        days = span.period("day")[firsts]
        top_kw, today_kw = self._on_day(so_far, int(days[0]))
        known_kw = np.array([today_kw, *[0.0] * int(days[-1] - days[0]), *top_kw])
        level_kw, above_kw = (model.program.variable((scenarios, count)) for count in (1, len(known_kw)))
        model.require(above_kw + level_kw >= known_kw)
        model.require(above_kw[:, days - days[0]] + level_kw >= heights_kw)
        return level_kw + above_kw.sum(1)[:, None] / self.top_days

    def _planned_pairs(
        self, model: Problem, billed_kw: Expr, taken_kwh: Expr, most: tuple[float, float], to_whole: float
    ) -> Expr:
        """Add the choice of one pair, which gets all of the peak and all of the energy."""
        shape = (billed_kw.shape[0], len(self.price_pairs))
        hours, per_kw, per_kwh = np.array([list(pair.model_dump().values()) for pair in self.price_pairs]).T
        chosen = model.program.variable(shape, upper=1, integer=True)
        power_kw, energy_kwh = model.program.variable(shape), model.program.variable(shape)
        model.require(chosen.sum(1) == 1)
        for split, whole, at_most in zip((power_kw, energy_kwh), (billed_kw, taken_kwh), most, strict=True):
            model.require(split.sum(1)[:, None] == whole)
            model.require(split <= chosen * at_most)
        model.require(energy_kwh * to_whole >= power_kw * hours)
        model.require(energy_kwh[:, :-1] * to_whole <= power_kw[:, :-1] * hours[1:])
        return (power_kw * per_kw + energy_kwh * per_kwh).sum(1)[:, None]
