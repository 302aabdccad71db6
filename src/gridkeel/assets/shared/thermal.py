"""What rooms, water heaters and cold stores share: one thermal mass that is kept inside a band."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.flexible import CLOSE, at_least, following, unplanned
from gridkeel.assets.shared.power_ranges import InRanges
from gridkeel.assets.shared.switching import OFF, SwitchingLoad
from gridkeel.assets.shared.unit_physics import UnitState
from gridkeel.lp import Numbers, spread
from gridkeel.model.adjustments import DISCOMFORT, SETBACK, STORED_HEAT, Leftover, LowerBound, deliver, leave
from gridkeel.model.limits import PositiveRatedPower, TemperatureLimit, TimeVarying, in_step, over_horizon
from gridkeel.model.operation import ELECTRICITY, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Level, Problem
from gridkeel.model.series import Measures, Series
from gridkeel.model.settings import Conflict, Number, check_order
from gridkeel.timeseries.timeline import Floats, Timeline

StatedTemperature = Annotated[Series, Measures("degC", "always")]
# A series in a plan, or in one step of the plant.
Read = Callable[[Series], Numbers]
_USED_AFTER_H = 6.0  # heat left at the horizon's end leaks for about this long before it spares any power


class ThermalConditions(NamedTuple):
    ambient_c: Numbers
    gain_kw: Numbers  # heat that enters by itself; a draw of hot water is negative
    cop: Numbers  # heat added for each kW taken; negative while it cools
    min_c: Numbers
    max_c: Numbers


@dataclass(frozen=True)
class ThermalState:
    temperature_c: float
    unit: UnitState = OFF
    disinfected_s: float | None = None  # when it last was, in seconds from 1970


class ThermalStep(NamedTuple):
    """The thermal model over one step, with temperatures times `sign`: so more power always means higher."""

    sign: Numbers  # +1 while it heats, −1 while it cools
    kept: float  # of the temperature at the start
    drift_c: Numbers  # what the surroundings add
    per_kw: Numbers
    near_c: Numbers  # the edge of the band that power keeps it from
    far_c: Numbers

    def power_to(self, goal_c: Numbers, start_c: float) -> float:
        return float((goal_c - self.kept * self.sign * start_c - self.drift_c) / self.per_kw)


class Thermostatic(SwitchingLoad):
    """A thermal mass: C dT/dt = UA (ambient − T) + gain + COP × power, solved exactly over a step of h hours.

    T' = a T + (1 − a) (ambient + (gain + COP × power) / UA), with a = exp(−UA h / C)
    """

    max_kw: PositiveRatedPower = Field(description="The most electric power that it takes.")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        check_order(self, "min_kw", "max_kw")
        return self

    @property
    def mass(self) -> tuple[float, float]:
        """Its heat capacity C in kWh/K, and its heat loss coefficient UA in kW/K."""
        raise NotImplementedError

    def conditions(self, read: Read) -> ThermalConditions:
        raise NotImplementedError

    def setpoint_c(self, conditions: ThermalConditions) -> Numbers:
        """What its own thermostat holds."""
        raise NotImplementedError

    @property
    def rated_kw(self) -> tuple[float, float]:
        return 0.0, self.max_kw

    def _step(self, conditions: ThermalConditions, hours: float) -> ThermalStep:
        (capacity, loss), (ambient_c, gain_kw, cop, min_c, max_c) = self.mass, conditions
        lost = -math.expm1(-loss * hours / capacity)
        sign, max_c = np.sign(cop), np.maximum(max_c, min_c)
        edges_c = np.minimum(sign * min_c, sign * max_c), np.maximum(sign * min_c, sign * max_c)
        return ThermalStep(
            sign, 1 - lost, sign * lost * (ambient_c + gain_kw / loss), lost * sign * cop / loss, *edges_c
        )

    def build(self, model: Problem, state: ThermalState) -> None:
        conditions = ThermalConditions(*(spread(each + 0.0, model.shape) for each in self.conditions(model.given)))
        step = self._step(conditions, model.hours)
        least_kw, most_kw = over_horizon(self.or_token_kw(self.min_kw), model), over_horizon(self.max_kw, model)
        most_kw = most_kw * (most_kw >= least_kw - CLOSE)
        unplanned_c = self.trajectory_c(step, state, most_kw, step.near_c)
        # A lower bound on cost may ask for no more comfort than a thermostat gives.
        near_c = model.tightened(_ahead(step), np.minimum(step.near_c, unplanned_c))
        far_c = np.maximum(step.far_c, unplanned_c)  # the weather may carry it past the far edge
        power, temperature = model.power(upper=most_kw), self._temperature(model, state, step, far_c, most_kw)
        model.require(temperature == temperature.before * step.kept + (power * step.per_kw + step.drift_c) * step.sign)
        if self.counts_starts:
            held_c = self.trajectory_c(step, state, least_kw, np.full(model.shape, np.inf))
            self.commit(model, state.unit, power, least_kw, (held_c - step.far_c).max(axis=0) <= CLOSE)
        elif self.min_kw:
            InRanges(model, power, [(least_kw, self.max_kw)])
        model.consume(ELECTRICITY, power)
        model.prefer_early(power)
        model.show("temperature_c", temperature)
        if model.information.perfect_foresight:
            model.afterwards(lambda: self._keep_as_a_thermostat(model, state, step, temperature, most_kw))
        else:
            self._keep_comfortable(model, step, temperature, near_c)
        kwh_per_c = model.hours / step.per_kw
        spare_kwh = (temperature * step.sign - np.minimum(near_c, unplanned_c)) * kwh_per_c

        def headroom() -> Headroom:
            room_kwh = (far_c - temperature * step.sign) * kwh_per_c
            return Headroom(power, most_kw - power, (spare_kwh, spare_kwh), (room_kwh, room_kwh))

        model.headroom(headroom)
        model.terminal_value(spare_kwh[:, -1:] * step.kept ** (_USED_AFTER_H / model.hours))
        leave(model, lambda: self._against_thermostat(model, conditions, step, temperature))

    def _temperature(
        self, model: Problem, state: ThermalState, step: ThermalStep, far_c: Floats, most_kw: Numbers
    ) -> Level:
        """Return its temperature in a plan, within the far edge."""
        heats = step.sign > 0
        return model.level(state.temperature_c, np.where(heats, -np.inf, -far_c), np.where(heats, far_c, np.inf))

    def _keep_as_a_thermostat(
        self, model: Problem, state: ThermalState, step: ThermalStep, temperature: Level, most_kw: Numbers
    ) -> None:
        """Ask a lower bound for the comfort that a thermostat gives with what the net load leaves of the connection."""
        left_kw = np.clip(model.meter.max_import_kw - model.net_load_kw(), 0.0, most_kw)
        near_c = np.minimum(step.near_c, self.trajectory_c(step, state, left_kw, step.near_c))
        self._keep_comfortable(model, step, temperature, near_c)

    def _against_thermostat(
        self, model: Problem, conditions: ThermalConditions, step: ThermalStep, temperature: Level
    ) -> Leftover:
        """Charge a lower bound for being short of the set-point as `advance` does, and return its stored heat."""
        goal_c, kwh_per_c = self._goal_c(conditions, step), model.hours / step.per_kw
        leak_kwh_per_c, over_c = kwh_per_c * (1 - step.kept), temperature * step.sign - goal_c
        setback_kwh = model.power(upper=(goal_c - step.near_c) * leak_kwh_per_c)
        LowerBound.of(model).undelivered.append((SETBACK, setback_kwh))
        deliver(model, "outside the band", -over_c * leak_kwh_per_c - setback_kwh, DISCOMFORT)
        return Leftover(STORED_HEAT, over_c * (kwh_per_c * step.kept))

    def _goal_c(self, conditions: ThermalConditions, step: ThermalStep) -> Numbers:
        """Return the set-point, inside the band and times its sign."""
        return np.minimum(np.maximum(step.sign * self.setpoint_c(conditions), step.near_c), step.far_c)

    def trajectory_c(self, step: ThermalStep, state: ThermalState, most_kw: Numbers, goal_c: Numbers) -> Floats:
        """Return the temperatures, times their sign, with no more power in any step than reaches its goal."""
        lines = []
        for rows in np.array([step.sign, step.drift_c, step.per_kw * most_kw, goal_c]).swapaxes(0, 1).tolist():
            line, temperature_c, kept = [], state.temperature_c, step.kept
            for sign, drift_c, most_c, near_c in zip(*rows, strict=True):
                reached_c = free_c = kept * sign * temperature_c + drift_c
                if free_c < near_c:
                    reached_c = near_c if near_c < free_c + most_c else free_c + most_c
                line.append(reached_c)
                temperature_c = sign * reached_c
            lines.append(line)
        return np.array(lines)

    def _keep_comfortable(self, model: Problem, step: ThermalStep, temperature: Level, near_c: Floats) -> None:
        # One kWh warms it for many steps. Summed over those, comfort must still weigh less than a limit of the grid.
        lasting_steps = 1 / max(1 - step.kept, 1 / model.steps)
        worth_kwh = model.hours / np.mean(step.per_kw) * min(max(5 / lasting_steps, 0.03), 1.0)
        for what, sign in (("below min_c", 1), ("above max_c", -1)):
            if np.count_nonzero(counts := np.equal(step.sign, sign)):
                model.soft_constraint(what, (near_c - temperature * sign) * counts, "°C", worth_kwh)

    def rule(self, planned: Planned) -> Rule:
        return following(planned)

    def default_rule(self, state: ThermalState, now: StepContext) -> Rule:
        """A thermostat."""
        conditions = self.conditions(now.value)
        step = self._step(conditions, now.hours)
        return unplanned(max(step.power_to(self._goal_c(conditions, step), state.temperature_c), 0.0))

    def guarded(self, rule: Rule, state: ThermalState, now: StepContext) -> Rule:
        step = self._step(self.conditions(now.value), now.hours)
        return self._at_least(rule, step.power_to(step.near_c, state.temperature_c), now)

    def _at_least(self, rule: Rule, needed_kw: float, now: StepContext) -> Rule:
        return at_least(rule, max(needed_kw, in_step(self.or_token_kw(self.min_kw), now)) if needed_kw > CLOSE else 0.0)

    def _cut_out_c(self, state: ThermalState, step: ThermalStep, now: StepContext) -> Numbers:
        return step.far_c

    def feasible_kw(self, state: ThermalState, wanted_kw: float, now: StepContext) -> float:
        """Its thermostat cuts out at the far edge of the band."""
        step = self._step(self.conditions(now.value), now.hours)
        room_kw = step.power_to(self._cut_out_c(state, step, now), state.temperature_c)
        least_kw = in_step(self.or_token_kw(self.min_kw), now)
        power_kw = min(self.switched_kw(state.unit, wanted_kw, least_kw), in_step(self.max_kw, now), room_kw)
        return max(power_kw, 0.0) if power_kw >= least_kw - 10 * CLOSE else 0.0

    def advance(self, state: ThermalState, power_kw: float, now: StepContext) -> Outcome:
        conditions = self.conditions(now.value)
        step = self._step(conditions, now.hours)
        start_c = step.sign * state.temperature_c
        end_c = step.kept * start_c + step.drift_c + step.per_kw * power_kw
        discomfort_kh = float(max(step.near_c - start_c, 0) + max(step.near_c - end_c, 0)) / 2 * now.hours
        unit, costs, shown = self.switched(state.unit, power_kw, now)
        after = ThermalState(float(step.sign * end_c), unit, state.disinfected_s)
        # Each degree short of the set-point spares the energy that would have leaked from it.
        leak_kwh_per_c = now.hours / step.per_kw * (1 - step.kept)
        tallies = {
            "discomfort_kh": discomfort_kh,
            SETBACK: float(max(self._goal_c(conditions, step) - max(end_c, step.near_c), 0) * leak_kwh_per_c),
            DISCOMFORT: float(max(step.near_c - end_c, 0) * leak_kwh_per_c),
        }
        return Outcome(after, costs, {"temperature_c": after.temperature_c, **shown}, tallies)

    def leftover(self, state: ThermalState, now: StepContext) -> Leftover:
        """Return the electric energy that its heat above the set-point spares later."""
        conditions = self.conditions(now.value)
        step = self._step(conditions, now.hours)
        over_c = step.sign * state.temperature_c - self._goal_c(conditions, step)
        return Leftover(STORED_HEAT, float(over_c * step.kept * now.hours / step.per_kw))

    def observed(self, state: ThermalState, readings: Mapping[str, float], now: StepContext) -> ThermalState:
        return replace(state, temperature_c=readings.get("temperature_c", state.temperature_c))


class FixedBand(Thermostatic):
    """One whose plain thermostat holds one temperature."""

    min_c: TemperatureLimit = Field(description="The lowest temperature to allow.")
    max_c: TemperatureLimit = Field(description="The highest temperature to allow.")
    thermostat_c: Number | None = Field(None, description="What a plain thermostat holds. Default: the band's middle.")
    initial_c: Number | None = Field(None, description="When a plan or a backtest starts. Default: the band's middle.")

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        check_band(self.min_c, self.max_c)
        return self

    def band_c(self, read: Read) -> tuple[Numbers, Numbers]:
        low_c, high_c = (
            read(each.series) if isinstance(each, TimeVarying) else each for each in (self.min_c, self.max_c)
        )
        return low_c, high_c

    def initial_state(self, timeline: Timeline, step: int) -> ThermalState:
        return ThermalState((self.min_c + self.max_c) / 2 if self.initial_c is None else self.initial_c)

    def setpoint_c(self, conditions: ThermalConditions) -> float:
        return (self.min_c + self.max_c) / 2 if self.thermostat_c is None else self.thermostat_c


def _ahead(step: ThermalStep) -> Floats:
    """The near edge for each step's end, which is also the next step's start."""
    sign, near_c = np.asarray(step.sign), np.array(step.near_c)
    next_c = np.where(sign[:, 1:] == sign[:, :-1], near_c[:, 1:], -np.inf)
    near_c[:, :-1] = np.maximum(near_c[:, :-1], next_c)
    return np.minimum(near_c, step.far_c)


def check_band(min_c: float, max_c: float) -> None:
    if min_c > max_c:
        raise Conflict("min_c", f"is above max_c ({max_c:g}). Lower it, or raise max_c.")
