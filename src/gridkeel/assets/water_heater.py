"""A tank of hot water."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.jobs import most_later_kwh
from gridkeel.assets.shared.recurring import Recurring, Rise
from gridkeel.assets.shared.thermal import FixedBand, Read, ThermalConditions, ThermalState, ThermalStep
from gridkeel.lp import Numbers
from gridkeel.model.component import ASSETS
from gridkeel.model.limits import TemperatureLimit
from gridkeel.model.operation import Outcome, Rule, StepContext
from gridkeel.model.problem import Level, Problem
from gridkeel.model.series import Measures, Series
from gridkeel.model.settings import Number, Positive, check_order
from gridkeel.timeseries.timeline import Floats

WATER_KWH_PER_LITRE_K = 4.186 / 3600
_REACHED_C = 0.005
_SURE_SHARE = 0.5  # of its power that a thermostat counts on, since it cannot know what will be drawn


class Disinfection(Recurring):
    """A heating against legionella. For it, the tank may pass `max_c` in the last day before it is due."""

    to_c: Annotated[Number, Field(gt=0, lt=100)] = Field(description="The temperature to reach.")


@ASSETS.register("water_heater")
class WaterHeater(FixedBand):
    """A well-mixed tank behind a mixing valve: each litre at the tap takes the heat between `cold_c` and `tap_c`."""

    litres: Positive = Field(description="The tank's volume.")
    draws_litres_per_hour: Annotated[Series, Measures("", "after", "load")] = Field(
        description="The water used, at `tap_c`."
    )
    loss_kw_per_k: Positive = Field(0.002, description="The heat that it loses for each degree above `ambient_c`.")
    cop: Annotated[Number, Field(ge=0.1, le=20)] = Field(1.0, description="The heat added for each kWh taken.")
    min_c: TemperatureLimit = Field(45.0, description="The lowest temperature to allow.")
    max_c: TemperatureLimit = Field(65.0, description="The highest temperature to allow.")
    tap_c: Number = Field(40.0, description="The temperature at which water is used.")
    cold_c: Number = Field(10.0, description="That of the mains.")
    ambient_c: Number = Field(18.0, description="That of the room around the tank.")
    disinfect: Disinfection | None = Field(None, description="A temperature to reach every so often.")

    @model_validator(mode="after")
    def _is_heated(self) -> Self:
        check_order(self, "cold_c", "tap_c")
        return self

    @property
    def mass(self) -> tuple[float, float]:
        return self.litres * WATER_KWH_PER_LITRE_K, self.loss_kw_per_k

    def conditions(self, read: Read) -> ThermalConditions:
        drawn_kw = np.maximum(read(self.draws_litres_per_hour), 0) * WATER_KWH_PER_LITRE_K * (self.tap_c - self.cold_c)
        return ThermalConditions(self.ambient_c, -drawn_kw, self.cop, *self.band_c(read))

    def _temperature(
        self, model: Problem, state: ThermalState, step: ThermalStep, far_c: Floats, most_kw: Numbers
    ) -> Level:
        if not (due := self.disinfect) or not due.concerns(model, state.disinfected_s):
            return super()._temperature(model, state, step, far_c, most_kw)
        # A least power cannot land on the degree, so the tank may then pass it by one step's worth.
        top_c = np.maximum(far_c, due.to_c + self.or_token_kw(self.min_kw) * step.per_kw * (due.to_c > step.far_c))
        temperature = super()._temperature(model, state, step, top_c, most_kw)
        lowest_c, highest_c = (self.trajectory_c(step, state, kw, top_c) for kw in (0.0, most_kw))
        gain_c = np.mean(step.per_kw * most_kw + step.drift_c) - (1 - step.kept) * due.to_c
        rise = Rise(due.to_c, far_c, lowest_c, highest_c.min(axis=0), max(float(gain_c), 0.0))
        kwh_per_c = model.hours / float(np.mean(step.per_kw))
        due.reach(model, temperature, state.disinfected_s, rise, "below disinfect.to_c when it is due", "°C", kwh_per_c)
        return temperature

    def _cut_out_c(self, state: ThermalState, step: ThermalStep, now: StepContext) -> Numbers:
        if not (due := self.disinfect) or due.to_c <= step.far_c or not due.is_near(state.disinfected_s, now):
            return step.far_c
        return due.to_c + self.or_token_kw(self.min_kw) * step.per_kw

    def _disinfecting(self, rule: Rule, state: ThermalState, now: StepContext, share: float) -> Rule:
        """Return the rule with what it must take now to be hot in time, at a share of its power from then on."""
        if not (due := self.disinfect) or not due.is_near(state.disinfected_s, now):
            return rule
        step, later = (
            self._step(self.conditions(now.value), now.hours),
            due.steps_left(state.disinfected_s, now.timeline, now.step) - 1,
        )
        lost_c = (1 - step.kept) * (due.to_c - self.ambient_c) * max(later, 0)
        gain_c = most_later_kwh(self.max_kw, later, now) / now.hours * share * step.per_kw - lost_c
        return self._at_least(rule, step.power_to(due.to_c - max(gain_c, 0.0), state.temperature_c), now)

    def default_rule(self, state: ThermalState, now: StepContext) -> Rule:
        return self._disinfecting(super().default_rule(state, now), state, now, _SURE_SHARE)

    def guarded(self, rule: Rule, state: ThermalState, now: StepContext) -> Rule:
        return self._disinfecting(super().guarded(rule, state, now), state, now, 1.0)

    def advance(self, state: ThermalState, power_kw: float, now: StepContext) -> Outcome:
        outcome = super().advance(state, power_kw, now)
        if not (due := self.disinfect):
            return outcome
        last_s = due.after(state.disinfected_s, now, is_reached=outcome.state.temperature_c >= due.to_c - _REACHED_C)
        overdue_hours = now.hours * (due.steps_left(state.disinfected_s, now.timeline, now.step) <= 0)
        tallies = {**outcome.tallies, "disinfection_overdue_hours": overdue_hours}
        return outcome._replace(state=replace(outcome.state, disinfected_s=last_s), tallies=tallies)

    def observed(self, state: ThermalState, readings: Mapping[str, float], now: StepContext) -> ThermalState:
        if self.disinfect and readings.get("temperature_c", 0.0) >= self.disinfect.to_c - _REACHED_C:
            state = replace(state, disinfected_s=now.timeline.seconds(now.step))
        return super().observed(state, readings, now)
