"""Export prices that change with the energy exported in a day or a month."""

from typing import Literal

import numpy as np
from pydantic import Field

from gridkeel.markets.tariff.billing import Line, period_steps
from gridkeel.markets.tariff.curves import Curve, Edge, most_exchange_kw
from gridkeel.markets.tariff.energy_bill import Tally
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.operation import ELECTRICITY, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import NonNegative, Number, Settings
from gridkeel.model.surplus import flows_kw
from gridkeel.timeseries.timeline import Bools, Floats, Timeline

COST = "export_tiers"
_MOST_CYCLES = 2  # a day, that a storage sells to the grid
_LEAST_DAYS = 2  # from which a month's export so far says how the month will end


class ExportTier(Settings):
    """A change of the export price for a period's kWh above a level."""

    above_kwh: NonNegative = Field(description="The level.")
    per: Literal["day", "month"] = Field("month", description="The period, by the site's clock.")
    add_per_kwh: Number = Field(description="Added to what each kWh above it earns. Negative for less.")
    so_far_kwh: NonNegative = Field(0.0, description="What the period has exported before a plan or a live run.")

    def initial_state(self, timeline: Timeline, step: int) -> Tally:
        return Tally(timeline.period_of(step, self.per), self.so_far_kwh)

    def settle(self, so_far: Tally, exported_kwh: float, now: StepContext) -> tuple[Tally, Line]:
        before = so_far.at(now.timeline.period_of(now.step, self.per))
        after = before.plus(exported_kwh)
        above_kwh = max(after.kwh, self.above_kwh) - max(before.kwh, self.above_kwh)
        label = f"export above {self.above_kwh:,g} kWh a {self.per}"
        return after, Line(COST, label, -above_kwh * self.add_per_kwh, above_kwh, "kWh", False)

    def build(self, model: Problem, so_far: Tally) -> None:
        """Add rows for a period that may cross the level within the horizon. Elsewhere it is a price, or nothing."""
        periods, most_kwh = model.span.period(self.per), _most_export_kw(model) * model.hours
        model.pay(COST, 0.0)
        for period in np.unique(periods).tolist():
            before, inside = so_far.at(period), periods == period
            if before.kwh >= self.above_kwh:
                model.meter.breakpoints.append(PriceBreakpoint(0.0, 0.0, inside * self.add_per_kwh, None, COST))
            elif before.kwh + _likely_kwh(model, inside, most_kwh) > self.above_kwh:
                self._cross(model, inside, before.kwh, most_kwh[inside])
            elif model.information.meter_feedback and self._will_pass(before, model.timeline):
                # A kWh more now is a kWh more above the level at the period's end.
                model.meter.breakpoints.append(PriceBreakpoint(0.0, 0.0, inside * self.add_per_kwh))

    def _will_pass(self, so_far: Tally, timeline: Timeline) -> bool:
        steps = len(period_steps(timeline, so_far.number, self.per))
        own_kwh = so_far.kwh - self.so_far_kwh
        return so_far.steps >= _LEAST_DAYS * timeline.steps_per_day and own_kwh / so_far.steps * steps > self.above_kwh

    def _cross(self, model: Problem, inside: Bools, before_kwh: float, most_kwh: Floats) -> None:
        net_kwh = model.meter.exchange[:, inside] * model.hours
        given_kwh = model.program.variable(net_kwh.shape, upper=most_kwh)
        model.require(given_kwh + net_kwh >= 0)
        if self.add_per_kwh > 0:  # a bonus would make a plan overstate its export
            taken_kwh = model.program.variable(net_kwh.shape, upper=most_exchange_kw(model)[inside] * model.hours)
            model.require(taken_kwh - given_kwh == net_kwh)
            model.never_both(taken_kwh, given_kwh)
        curve = Curve([Edge(self.above_kwh, slope=-self.add_per_kwh)])
        model.pay(COST, curve.planned(model, given_kwh.sum(1)[:, None] + before_kwh, before_kwh + most_kwh.sum()))


def _likely_kwh(model: Problem, inside: Bools, most_kwh: Floats) -> float:
    """Return the most that some steps export. On drawn scenarios: at their mean, and with a few cycles of storage."""
    if not model.information.meter_feedback:
        return float(most_kwh[inside].sum())
    others = [name for name in model.flows[ELECTRICITY] if name not in model.storages]
    least_kw = model.program.bounds(flows_kw(model, others))[0][0, inside]
    stored_kwh = sum(each.usable_kwh for each in model.storages.values()) * _MOST_CYCLES
    days = max(inside.sum() / model.timeline.steps_per_day, 1.0)
    return float(min(np.maximum(-least_kw, 0).sum() * model.hours + stored_kwh * days, most_kwh[inside].sum()))


def _most_export_kw(model: Problem) -> Floats:
    shed_kw = sum(np.atleast_2d(each.most_kw).max(axis=0) for each in model.meter.curtailments if each.sign < 0)
    most_kw = np.maximum(shed_kw - model.program.bounds(model.summed_kw())[0].min(axis=0), 0.0)
    return np.minimum(most_kw, most_exchange_kw(model))
