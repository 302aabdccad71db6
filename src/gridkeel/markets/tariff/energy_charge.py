"""The charges on energy in a plan: stated exactly, or by the price of the period's last kWh."""

import numpy as np

from gridkeel.lp import Expr, Numbers
from gridkeel.markets.tariff import billing
from gridkeel.markets.tariff.approximation import report_as_settled, steer_by
from gridkeel.markets.tariff.curves import most_exchange_kw
from gridkeel.markets.tariff.energy_bill import EnergyBill, EnergySoFar, Tally
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats, Ints, Period

_USUAL_DAYS = 14
_MOST_NETTED_SCENARIOS = 50  # stating the netting exactly takes the extensive form


class EnergyCharges(EnergyBill):
    def build_energy(self, model: Problem, so_far: EnergySoFar, with_tax: float) -> None:
        prices = [
            (name, model.series(price) * (with_tax if self._is_taxed(name) else 1.0), side)
            for name, _, price, side in self._prices
        ]
        length = billing.interval_steps(self.billing_interval, model.timeline)
        intervals = billing.interval_of(np.arange(model.span.start, model.span.stop), length, model.timeline)
        is_told = self.import_so_far_kwh is not None or self.net_so_far_kwh is not None
        has_memory = bool(self.tiers or self.net_metering)
        # A discount must stand on the same variables as the price, or every step would need an integer.
        if model.information.perfect_foresight and (length > 1 or any(tier.add_per_kwh < 0 for tier in self.tiers)):
            taken_kwh, given_kwh = _netted_kwh(model, intervals)
            for name, price, side in prices:
                model.pay(name, (taken_kwh if side > 0 else -given_kwh) * _means(price, intervals))
            self._charge_exactly(model, so_far, taken_kwh, given_kwh, intervals, with_tax)
        elif length == 1 and (model.information.perfect_foresight or is_told or not has_memory):
            model.meter.price(above=prices[0][:2], below=prices[1][:2])
            for name, price, _ in prices[2:]:
                model.meter.price(above=(name, price), below=(name, 0.0))
            if has_memory:
                self._charge_exactly(model, so_far, *_netted_kwh(model, intervals), intervals, with_tax)
        elif not (has_memory or model.scenario_set.drawn or model.scenario_set.scenarios > _MOST_NETTED_SCENARIOS):
            self._net_exactly(model, so_far, prices, intervals, with_tax)
        else:
            self._steer(model, so_far, prices, intervals, with_tax)
            names = [name for name, _, _ in prices]
            names += ["tiers"] * bool(self.tiers) + ["surplus"] * bool(self.net_metering)
            report_as_settled(model, dict.fromkeys(names), self.settle_energy, so_far, with_tax)

    def _net_exactly(
        self, model: Problem, so_far: EnergySoFar, prices: list[tuple[str, Floats, int]], intervals: Ints, tax: float
    ) -> None:
        """Price each interval's net energy, with what the open one holds already, less what that was charged."""
        held = so_far.interval.at(int(intervals[0]), len(prices))
        taken_kwh, given_kwh = _netted_kwh(model, intervals, held.kwh)
        for place, (name, price, side) in enumerate(prices):
            model.pay(name, (taken_kwh if side > 0 else -given_kwh) * _means(price, intervals))
            model.pay(name, -held.worth(place, side) * (tax if self._is_taxed(name) else 1.0))
        self._steer(model, so_far, prices, intervals, tax)
        model.meter.breakpoints[-1].steers = False  # it gives the command its target and prices

    def _markdown(self, model: Problem) -> Floats:
        return model.series(self.import_price_per_kwh) - model.series(self.export_price_per_kwh)

    def _charge_exactly(
        self, model: Problem, so_far: EnergySoFar, taken_kwh: Expr, given_kwh: Expr, intervals: Ints, with_tax: float
    ) -> None:
        """Add tiers and the surplus, on the energy of each interval."""
        firsts, most_kwh = np.unique(intervals, return_index=True)[1], most_exchange_kw(model) * model.hours
        counted_kwh = taken_kwh - given_kwh if self.net_metering else taken_kwh
        months = model.span.period("month")
        for month in np.unique(months).tolist() if self.tiers else ():
            was, curve = so_far.month.at(month), self._tier_curve(month)
            month_kwh = counted_kwh[:, months[firsts] == month].sum(1)[:, None] + was.kwh
            cost = curve.planned(model, month_kwh, float(most_kwh[months == month].sum()) + abs(was.kwh))
            model.pay("tiers", (cost - curve.at(was.kwh)) * with_tax)
        periods = model.span.period(self.net_metering or "month")
        for period in np.unique(periods).tolist() if self.net_metering else ():
            was, inside = so_far.netting.at(period, 1), periods == period
            most = float(most_kwh[inside].sum()) + abs(was.kwh)
            short_kwh, surplus_kwh = (model.program.variable((taken_kwh.shape[0], 1), upper=most) for _ in range(2))
            model.require(short_kwh - surplus_kwh == counted_kwh[:, inside[firsts]].sum(1)[:, None] + was.kwh)
            summed = self._markdown(model)[:, inside].sum(axis=1, keepdims=True) + was.price_sums[0]
            markdown = summed / (was.steps + inside.sum())
            if (markdown < 0).any():
                model.never_both(short_kwh, surplus_kwh)
            model.pay("surplus", (surplus_kwh * markdown + was.worth(0, -1)) * with_tax)

    def _steer(
        self, model: Problem, so_far: EnergySoFar, prices: list[tuple[str, Floats, int]], intervals: Ints, tax: float
    ) -> None:
        """Price energy at the last kWh of the month or period, and towards cancelling what the interval holds."""
        more, less = (sum(price for _, price, side in prices if side == wanted) for wanted in (1, -1))
        if self.tiers:
            last_kwh = _final_kwh(model, so_far.month, "month", nets=bool(self.net_metering))
            months = model.span.period("month")
            by_month = [self._tier_curve(month).slope_at(kwh) * (months == month) for month, kwh in last_kwh.items()]
            added = np.sum(by_month, axis=0) * tax
            more, less = more + added, less + added * bool(self.net_metering)
        if self.net_metering:
            periods = model.span.period(self.net_metering)
            ends_over = [
                period for period, kwh in _final_kwh(model, so_far.netting, self.net_metering).items() if kwh < 0
            ]
            markdown = np.isin(periods, ends_over) * self._markdown(model).mean(axis=1, keepdims=True) * tax
            more, less = more - markdown, less - markdown
        baseline_kw: Numbers = 0.0
        if self.billing_interval:
            left, place = intervals == so_far.interval.number, intervals - intervals[0]
            baseline_kw = left * -so_far.interval.kwh / (max(left.sum(), 1) * model.hours)
            more, less = (_means(np.asarray(each), intervals)[:, place] for each in (more, less))
        steer_by(model, more, less, baseline_kw)


def _means(prices: Floats, intervals: Ints) -> Floats:
    _, firsts, counts = np.unique(intervals, return_index=True, return_counts=True)
    return np.add.reduceat(prices, firsts, axis=1) / counts


def _netted_kwh(model: Problem, intervals: Ints, held_kwh: float = 0.0) -> tuple[Expr, Expr]:
    """Each interval's net import, and its net export."""
    net_kwh = billing.sum_by_interval(model.meter.exchange, intervals) * model.hours
    most_kwh = np.bincount(intervals - intervals[0], most_exchange_kw(model)) * model.hours + abs(held_kwh)
    taken_kwh, given_kwh = (model.program.variable(net_kwh.shape, upper=most_kwh) for _ in range(2))
    model.require(taken_kwh - given_kwh == net_kwh + held_kwh * (np.arange(len(most_kwh)) == 0))
    model.never_both(taken_kwh, given_kwh)
    return taken_kwh, given_kwh


def _final_kwh(model: Problem, so_far: Tally, per: Period, *, nets: bool = True) -> dict[int, float]:
    """Return each period's import (less export, if it `nets`), should it go on as the last days did."""
    usual_kw = model.scenario_set.recent_net_kw
    if usual_kw is None or not len(usual_kw):
        usual_kw = model.net_load_kw()
    step_kwh = float(np.maximum(usual_kw[-_USUAL_DAYS:], -np.inf if nets else 0.0).mean()) * model.hours
    final_kwh = {}
    for period in np.unique(model.span.period(per)).tolist():
        steps = billing.period_steps(model.timeline, period, per)
        is_counted = period == so_far.number and bool(so_far.steps or so_far.kwh)
        final_kwh[period] = (
            so_far.kwh + step_kwh * (steps.stop - model.span.start) if is_counted else step_kwh * len(steps)
        )
    return final_kwh
