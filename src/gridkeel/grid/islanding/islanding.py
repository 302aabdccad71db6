"""Outages of the grid: those that a plan must be ready for, and those that happened."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.grid.connection import Grid
from gridkeel.grid.islanding.branches import Branches
from gridkeel.model.component import MARKETS, Asset, Market
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem, SoftConstraint
from gridkeel.model.series import Measures, Series, Signal
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import LARGEST, Conflict, Duration, Instant, Positive, Settings, Share
from gridkeel.timeseries.durations import format_duration
from gridkeel.timeseries.timeline import HOURS_A_YEAR, Bools, Span, Timeline

MOST_STEPS = 288
_OVERRUN = timedelta(hours=1)  # how much longer an outage is expected to last once it has passed `ride_through`
# Multiples of a load's cost. Being ready outweighs any saving, but no load is shed now to be ready for later.
_WOULD_SHED, _SHED_NOW = 10.0, 500.0
_FIRM_WORTH = 0.5  # beside a soft constraint, of a kWh that a load with no cost would lose


class Outage(Settings):
    """A time without the grid. It takes every step that it touches."""

    start: Instant = Field(alias="from", description="When the grid failed.")
    end: Instant = Field(alias="to", description="When it was back.")

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if self.end <= self.start:
            raise Conflict("to", "is not after `from`. Give the time at which the grid was back.")
        return self


@dataclass(frozen=True)
class OutageState:
    steps: int = 0  # for which the grid has been down


@MARKETS.register("islanding")
class Islanding(Market):
    """Riding through outages (the T−k criterion), and the real outages that a backtest meets without warning."""

    ride_through: Duration = Field(
        "0", validate_default=True, description="Plans are ready for an outage of this length that starts at any step."
    )
    outages_per_year: Positive | None = Field(
        None, description="Be ready only where that pays at this rate of outages. Default: whatever it costs."
    )
    reliability: Share = Field(
        0.95, description="Under `recourse: none`, the quantile of each step's net load to be ready for."
    )
    outages: list[Outage] = Field([], max_length=100_000, description="Real outages, each `{from, to}`.")
    grid_down: Annotated[Series, Measures("")] | None = Field(
        None, description="Real outages as a series: above 0 while the grid is down."
    )

    def loaded(self, loading: LoadContext) -> Self:
        if loading.timeline.steps_in(self.ride_through) > MOST_STEPS:
            raise Conflict("ride_through", f"is more than {MOST_STEPS} steps. Shorten it, or use a longer `step`.")
        return self

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterable[str]:
        if not any(Grid.among(markets).limits_kw):
            yield "is about losing the grid, and this site has none. Remove it; `planning.reserve` keeps spare power."

    def signals(self) -> list[Signal]:
        return []  # outages are not forecast

    def relaxed(self) -> Islanding | None:
        return self.model_copy(update={"ride_through": timedelta()}) if self.ride_through else None

    def is_down(self, span: Span) -> Bools:
        timeline = span.timeline
        down = np.zeros(len(span), dtype=bool) if self.grid_down is None else self.grid_down.given(span) > 0
        start_s, end_s = timeline.seconds(span.start), timeline.seconds(span.stop)
        for outage in self.outages:
            if outage.start < end_s and outage.end > start_s:
                first, stop = timeline.step_holding(outage.start), timeline.step_from(outage.end)
                down[max(first - span.start, 0) : stop - span.start] = True
        return down

    def initial_state(self, timeline: Timeline, step: int) -> OutageState:
        """A plan made during an outage knows that it has begun."""
        earlier = self.is_down(timeline.span(step - MOST_STEPS, step))[::-1]
        return OutageState(int(np.append(earlier, False).argmin()))

    def build(self, model: Problem, state: OutageState) -> None:
        length = model.timeline.steps_in(self.ride_through)
        if model.information.perfect_foresight:
            _cut_off(model, self.is_down(model.span))
        elif state.steps:
            left = length - state.steps if length > state.steps else model.timeline.steps_in(_OVERRUN)
            _cut_off(model, np.arange(model.steps) < left)
        elif length:
            model.afterwards(lambda: self._be_ready(model, length))

    def _be_ready(self, model: Problem, length: int) -> None:
        sheds = Branches(model, length, self.reliability).sheds()
        what = f"would be shed in an outage of {format_duration(self.ride_through.total_seconds())}"
        chance = _WOULD_SHED if self.outages_per_year is None else self.outages_per_year * model.hours / HOURS_A_YEAR
        for shed in sheds:
            worth_kwh = _FIRM_WORTH * model.hours if shed.cost_per_kwh is None else 0.0
            model.soft_constraints.append(SoftConstraint(shed.owner, what, "kW", shed.power_kw, worth_kwh))
            model.program.minimise(model.expected(shed.power_kw) * ((shed.cost_per_kwh or 0.0) * model.hours * chance))
        model.show("would_shed_kwh", sum(shed.power_kw.sum(1) for shed in sheds) * model.hours)
        if self.outages_per_year is None:
            _spare_the_load(model)

    def apply_limits(self, state: OutageState, now: StepContext) -> None:
        if self.is_down(now.timeline.span(now.step, now.step + 1))[0]:
            now.max_import_kw = now.max_export_kw = 0.0

    def settle(self, state: OutageState, metered: Metered, now: StepContext) -> Outcome:
        is_down = now.islanded
        lost_kwh = metered.tallies.get("lost_load_kwh", 0.0) + max(metered.grid_kw, 0.0) * now.hours
        tallies = {"outage_hours": now.hours * is_down, "energy_not_served_kwh": lost_kwh * is_down}
        return Outcome(OutageState(state.steps + 1 if is_down else 0), tallies=tallies)


def _cut_off(model: Problem, is_down: Bools) -> None:
    if is_down.any():
        limit_kw = np.where(is_down, 0.0, LARGEST)
        model.meter.connect(limit_kw, limit_kw)


def _spare_the_load(model: Problem) -> None:
    """Penalise shedding load now to fill storage for an outage that may never come."""
    if (model.program.bounds(model.summed_kw())[1] > model.meter.max_import_kw).any():
        for curtailment in model.meter.curtailments:
            if curtailment.sign < 0:
                shed_kw = model.expected(model.curtailment_variable(curtailment))
                model.program.minimise(shed_kw * (_SHED_NOW * curtailment.cost_per_kwh * model.hours))
