"""Charges on energy: how they are settled, and how they are planned for.

Import and export cancel within a billing interval, and what is left is priced at the interval's mean prices. Under net
metering, export is credited at the import price, and what a period exports beyond its import is then marked down by
the period's mean difference between the two prices.
"""

from __future__ import annotations

from calendar import monthrange
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import Field, model_validator

from gridkeel.lp import Expr, Numbers
from gridkeel.lp.expression import spread
from gridkeel.markets.tariff import billing
from gridkeel.markets.tariff.billing import Curve, Edge, Interval, Label, Line
from gridkeel.markets.tariff.schedule import Months
from gridkeel.parts.operation import ELECTRICITY, Moment
from gridkeel.parts.problem import Problem
from gridkeel.parts.series import Series, TariffPrice
from gridkeel.parts.settings import Conflict, Number, Positive, Settings
from gridkeel.series.timeline import Floats, Ints, Period, Timeline

_USUAL_DAYS = 14


class EnergyTier(Settings):
    """A change of the import price for a month's kWh above a level."""

    above_kwh: Positive | None = Field(None, description="The level.")
    above_kwh_per_day: Positive | None = Field(None, description="Or the level, for each day that the month has.")
    add_per_kwh: Number = Field(description="Added to the price of each kWh above it. Negative for a discount.")
    months: Months | None = Field(None, description="The months in which it holds. Default: all.")

    @model_validator(mode="after")
    def _has_one_level(self) -> EnergyTier:
        if (self.above_kwh is None) == (self.above_kwh_per_day is None):
            raise Conflict("above_kwh", "or `above_kwh_per_day` is needed. Give one of the two.")
        return self

    def edge(self, month: int) -> Edge:
        """For a month counted from 1970."""
        days = monthrange(1970 + month // 12, month % 12 + 1)[1]
        holds = not self.months or month % 12 + 1 in self.months
        return Edge(self.above_kwh or (self.above_kwh_per_day or 0.0) * days, slope=self.add_per_kwh * holds)


@dataclass(frozen=True)
class Tally:
    """Energy so far in a numbered interval or period, and the sums of its steps' prices."""

    number: int = 0
    kwh: float = 0.0
    steps: int = 0
    price_sums: tuple[float, ...] = ()

    def at(self, number: int, prices: int = 0) -> Tally:
        """Itself, or an empty one where that interval or period is over."""
        is_running = number == self.number and len(self.price_sums) == prices
        return self if is_running else Tally(number, price_sums=(0.0,) * prices)

    def plus(self, kwh: float, *prices: float) -> Tally:
        sums = tuple(total + price for total, price in zip(self.price_sums, prices, strict=True))
        return Tally(self.number, self.kwh + kwh, self.steps + 1, sums)

    def worth(self, price: int, side: int) -> float:
        """Of its net import (side 1) or net export (side −1), at one of its mean prices."""
        return self.kwh * self.price_sums[price] / self.steps if self.steps and self.kwh * side > 0 else 0.0


@dataclass(frozen=True)
class EnergySoFar:
    interval: Tally = Tally()
    month: Tally = Tally()  # for tiers
    netting: Tally = Tally()


class EnergyCharges(Settings):
    import_price_per_kwh: TariffPrice = Field(0.0, validate_default=True, description="What a kWh taken costs.")
    export_price_per_kwh: TariffPrice = Field(0.0, validate_default=True, description="What a kWh fed in earns.")
    fees_per_kwh: dict[Label, TariffPrice] = Field(
        {}, max_length=20, description="Further prices on each kWh taken, by name. Net metering does not refund them."
    )
    tiers: list[EnergyTier] = Field([], max_length=120, description="Changes of the import price by the month's kWh.")
    billing_interval: Interval | None = Field(
        None, description="Import and export cancel within this long, at its mean prices. Default: a step."
    )
    net_metering: Period | None = Field(
        None, description="Export is credited at the import price, up to the kWh taken in this period."
    )
    import_so_far_kwh: Number | None = Field(
        None,
        description="For `tiers`: the month's import before the plan, less export under net metering. Default: the "
        "plan steers by the tier in which the month will probably end.",
    )
    net_so_far_kwh: Number | None = Field(
        None, description="The same for `net_metering`: its period's import less export before the plan."
    )

    @cached_property
    def _prices(self) -> list[tuple[str, str, Series, int]]:
        """The cost's name, the line's label, the price, and whether it is on import (1) or export (−1)."""
        credit = self.import_price_per_kwh if self.net_metering else self.export_price_per_kwh
        prices = [("import", "import", self.import_price_per_kwh, 1), ("export", "export", credit, -1)]
        return prices + [("fees", name, price, 1) for name, price in self.fees_per_kwh.items()]

    def energy_so_far(self, timeline: Timeline, step: int) -> EnergySoFar:
        month = Tally(timeline.period_of(step, "month"), self.import_so_far_kwh or 0.0)
        period = timeline.period_of(step, self.net_metering or "month")
        return EnergySoFar(month=month, netting=Tally(period, self.net_so_far_kwh or 0.0, price_sums=(0.0,)))

    def _tier_curve(self, month: int) -> Curve:
        return Curve([tier.edge(month) for tier in self.tiers])

    def _is_taxed(self, name: str) -> bool:
        return name != "export" or self.net_metering is not None

    # Settling

    def settle_energy(self, so_far: EnergySoFar, grid_kw: float, now: Moment) -> tuple[EnergySoFar, list[Line]]:
        """Each step is charged what it adds to the bill of its interval, its month and its netting period."""
        timeline, kwh, month, netting = now.timeline, grid_kw * now.hours, so_far.month, so_far.netting
        number = billing.interval_of(now.step, billing.interval_steps(self.billing_interval, timeline), timeline)
        before = so_far.interval.at(number, len(self._prices))
        after = before.plus(kwh, *(now.value(price) for _, _, price, _ in self._prices))
        more_kwh = {side: max(after.kwh * side, 0.0) - max(before.kwh * side, 0.0) for side in (1, -1)}
        lines = [
            Line(
                name, label, after.worth(at, side) - before.worth(at, side), more_kwh[side], "kWh", self._is_taxed(name)
            )
            for at, (name, label, _, side) in enumerate(self._prices)
        ]
        if self.tiers:
            was = month.at(timeline.period_of(now.step, "month"))
            month = was.plus(kwh if self.net_metering else more_kwh[1])
            for start, _, slope in (edge for edge in self._tier_curve(month.number).edges if edge.slope):
                above_kwh = max(month.kwh, start) - max(was.kwh, start)
                lines.append(Line("tiers", f"above {start:,g} kWh", above_kwh * slope, above_kwh, "kWh"))
        if self.net_metering:
            was = netting.at(timeline.period_of(now.step, self.net_metering), 1)
            netting = was.plus(kwh, now.value(self.import_price_per_kwh) - now.value(self.export_price_per_kwh))
            marked_down = was.worth(0, -1) - netting.worth(0, -1)
            lines.append(Line("surplus", "surplus", marked_down, min(was.kwh, 0.0) - min(netting.kwh, 0.0), "kWh"))
        return EnergySoFar(after, month, netting), lines

    # Planning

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
        if model.stance.hindsight and (length > 1 or any(tier.add_per_kwh < 0 for tier in self.tiers)):
            taken_kwh, given_kwh = _netted_kwh(model, intervals)
            for name, price, side in prices:
                model.pay(name, (taken_kwh if side > 0 else -given_kwh) * _means(price, intervals))
            self._charge_exactly(model, so_far, taken_kwh, given_kwh, intervals, with_tax)
        elif length == 1 and (model.stance.hindsight or is_told or not has_memory):
            model.meter.price(above=prices[0][:2], below=prices[1][:2])
            for name, price, _ in prices[2:]:
                model.meter.price(above=(name, price), below=(name, 0.0))
            if has_memory:
                self._charge_exactly(model, so_far, *_netted_kwh(model, intervals), intervals, with_tax)
        else:
            self._steer(model, so_far, prices, intervals, with_tax)
            names = (
                [name for name, _, _ in prices] + ["tiers"] * bool(self.tiers) + ["surplus"] * bool(self.net_metering)
            )
            billing.report_as_settled(model, dict.fromkeys(names), self.settle_energy, so_far, with_tax)

    def _markdown(self, model: Problem) -> Floats:
        return model.series(self.import_price_per_kwh) - model.series(self.export_price_per_kwh)

    def _charge_exactly(
        self, model: Problem, so_far: EnergySoFar, taken_kwh: Expr, given_kwh: Expr, intervals: Ints, with_tax: float
    ) -> None:
        """Tiers and the surplus, on the energy of each interval."""
        firsts, most_kwh = np.unique(intervals, return_index=True)[1], billing.most_exchange_kw(model) * model.hours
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
        """By the price of the last kWh of the month or period, and towards cancelling what the interval holds."""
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
        billing.steer_by(model, more, less, baseline_kw)


def _means(prices: Floats, intervals: Ints) -> Floats:
    _, firsts, counts = np.unique(intervals, return_index=True, return_counts=True)
    return np.add.reduceat(prices, firsts, axis=1) / counts


def _netted_kwh(model: Problem, intervals: Ints) -> tuple[Expr, Expr]:
    """Each interval's net import, and its net export."""
    net_kwh = billing.sum_by_interval(model.meter.exchange, intervals) * model.hours
    most_kwh = np.bincount(intervals - intervals[0], billing.most_exchange_kw(model)) * model.hours
    taken_kwh, given_kwh = (model.program.variable(net_kwh.shape, upper=most_kwh) for _ in range(2))
    model.require(taken_kwh - given_kwh == net_kwh)
    model.never_both(taken_kwh, given_kwh)
    return taken_kwh, given_kwh


def _final_kwh(model: Problem, so_far: Tally, per: Period, *, nets: bool = True) -> dict[int, float]:
    """For each period in the horizon, its import (less export, if it `nets`) should it go on as the last days did."""
    usual_kw = model.outlook.recent_net_kw
    if usual_kw is None or not len(usual_kw):
        given_kw = sum(flow.constant for flow in model.flows[ELECTRICITY].values())
        usual_kw = spread(given_kw, (model.outlook.scenarios, model.steps))
    step_kwh = float(np.maximum(usual_kw[-_USUAL_DAYS:], -np.inf if nets else 0.0).mean()) * model.hours
    final_kwh = {}
    for period in np.unique(model.span.period(per)).tolist():
        steps = billing.period_steps(model.timeline, period, per)
        is_counted = period == so_far.number and bool(so_far.steps or so_far.kwh)
        final_kwh[period] = (
            so_far.kwh + step_kwh * (steps.stop - model.span.start) if is_counted else step_kwh * len(steps)
        )
    return final_kwh
