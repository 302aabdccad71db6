"""What generators, heat sources, electrolysers and fuel cells share: equal units that are on or off."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.switching import Switching
from gridkeel.assets.shared.unit_physics import CLOSE_KW, UnitLimits, UnitsState, UnitState, after_step, nearest_kw
from gridkeel.assets.shared.unit_rows import Pool, keep_in_reach, pool
from gridkeel.lp import Expr, Numbers, total
from gridkeel.model.limits import PositiveRatedPower, TimeVarying, in_step, over_horizon
from gridkeel.model.operation import ANY_POWER, GENERATORS, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Problem, Ramp
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, NonNegative, Positive, check_order
from gridkeel.timeseries.timeline import Floats, Timeline

Amount = TypeVar("Amount", Expr, float)  # in a plan, or in the plant
_METER_NOISE = 0.02  # of min_kw: less than this from units that were left off is no start


class UnitSchedule(NamedTuple):
    """An asset's units in a plan. Output is positive, whichever way the power flows."""

    output_kw: Expr
    on: Expr  # how many run
    pools: list[Pool]


class OnOffUnit(Switching):
    """Equal units, each off or between its least and its most power. Every key but `count` is for one unit.

    A kind of asset calls `schedule` in its `build`, and adds the flows and the costs of the output.
    """

    sign: ClassVar[int] = -1  # of its power: −1 gives, +1 takes
    tier: ClassVar[int] = GENERATORS

    max_kw: PositiveRatedPower = Field(description="The most power of one unit.")
    count: int = Field(1, ge=1, le=100, strict=True, description="How many equal units. Other keys are for each.")
    running_cost_per_hour: NonNegative = Field(0.0, description="The cost of being on, whatever the power.")
    ramp_kw_per_hour: Positive | None = Field(
        None, description="Limits the change of power between steps, starts and stops included. Default: no limit."
    )
    ramp_up_kw_per_hour: Positive | None = Field(None, description="The same for rises alone.")
    ramp_down_kw_per_hour: Positive | None = Field(None, description="The same for falls alone.")
    start_kw: NonNegative = Field(
        0.0, description="The power that it can start to, and stop from, in one step where its ramp allows less."
    )
    initial_kw: NonNegative = Field(0.0, description="Its power before the first step, held for long. 0 is off.")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        check_order(self, "min_kw", "max_kw")
        if self.initial_kw and not self.min_kw <= self.initial_kw <= self.max_kw:
            text = f"is outside one unit's range. Give 0 for off, or {self.min_kw:g} to {self.max_kw:g}."
            raise Conflict("initial_kw", text)
        return self

    def loaded(self, loading: LoadContext) -> Self:
        limits = self.limits(loading.timeline.hours, planned=True)
        for verb, reach_kw in (("start", limits.start_kw), ("stop", limits.stop_kw)):
            if reach_kw < self.min_kw - CLOSE_KW:
                loading.notes.append(
                    f"A unit's ramp covers {reach_kw:g} kW in a step, less than its min_kw, so it can never {verb}. "
                    f"Give it `start_kw: {self.min_kw:g}`."
                )
        return self

    @property
    def rated_kw(self) -> tuple[float, float]:
        return (-self.count * self.max_kw, 0.0) if self.sign < 0 else (0.0, self.count * self.max_kw)

    @property
    def marginal_cost_per_kwh(self) -> float:
        """The cost of a kWh more, which sets its place in the merit order."""
        return 0.0

    @property
    def no_load_cost_per_hour(self) -> float:
        return self.running_cost_per_hour

    @property
    def switches(self) -> bool:
        """Whether being on differs from being off at no power."""
        return bool(self.min_kw or self.running_cost_per_hour or self.counts_starts)

    def limits(self, hours: float, *, planned: bool = False) -> UnitLimits:
        """Return a unit's limits in the plant or, if `planned`, for a plan's base points."""
        ramps = (each or self.ramp_kw_per_hour for each in (self.ramp_up_kw_per_hour, self.ramp_down_kw_per_hour))
        rise_kw, fall_kw = (min(ramp * hours, self.max_kw) if ramp else self.max_kw for ramp in ramps)
        start_kw, stop_kw = (min(max(each, self.start_kw), self.max_kw) for each in (rise_kw, fall_kw))
        return UnitLimits(self.min_kw, self.max_kw, rise_kw, fall_kw, start_kw, stop_kw, *self.least_times_s)

    def limits_in(self, now: StepContext) -> UnitLimits:
        limits = self.limits(now.hours)
        return limits._replace(min_kw=in_step(self.min_kw, now), max_kw=in_step(self.max_kw, now))

    def range_kw(self, model: Problem) -> tuple[Numbers, Numbers]:
        """Return the least and the most power of a unit that is on, by step."""
        return over_horizon(self.min_kw, model), over_horizon(self.max_kw, model)

    def tells_units_apart(self, limits: UnitLimits) -> bool:
        """Return whether units need variables of their own. A sum serves unless they switch and have ramps."""
        return self.switches and min(limits.rise_kw, limits.fall_kw) < self.max_kw

    def initial_state(self, timeline: Timeline, step: int) -> UnitsState:
        return UnitsState((UnitState(self.initial_kw > 0, self.initial_kw),) * self.count)

    def schedule(self, model: Problem, state: UnitsState) -> UnitSchedule:
        """Add the units' rows, and the costs of running and starting. No flow is added."""
        limits = model.tightened(self.limits(model.hours, planned=True), self.limits(model.hours))
        groups = [(each,) for each in state.machines] if self.tells_units_apart(limits) else [state.machines]
        pools = [pool(model, machines, limits, self.range_kw(model), switches=self.switches) for machines in groups]
        output_kw, on = total([each.output_kw for each in pools]), total([each.on for each in pools])
        if self.switches:
            for name, cost in self._switching_costs(on, total([each.starts for each in pools]), model.hours).items():
                model.pay(name, cost)
            model.show("on", on)
        if len(pools) > 1:
            for number, each in enumerate(pools, 1):
                model.show(f"unit{number}_kw", each.output_kw * self.sign)
        if isinstance(self.min_kw, TimeVarying):
            model.order("min_kw", self.range_kw(model)[0])
        return UnitSchedule(output_kw, on, pools)

    def may_dump(self, model: Problem, carrier: str, made_kw: Expr) -> None:
        """Let a plan waste heat or hydrogen, as a shortfall: a least power or time may leave no other way."""
        if self.min_kw or self.ramp_kw_per_hour or self.ramp_down_kw_per_hour:
            dumped_kw = model.power()
            model.require(dumped_kw <= made_kw)
            model.carriers[carrier].dumped_kw += dumped_kw
            model.soft_constraint(f"{carrier} dumped", dumped_kw * model.hours, worth_kwh=0.1)

    def _switching_costs(self, on: Amount, starts: Amount, hours: float) -> dict[str, Amount]:
        priced = {"running": (on, self.running_cost_per_hour * hours), "starts": (starts, self.start_cost)}
        return {name: amount * price for name, (amount, price) in priced.items() if price}

    def headroom(self, model: Problem, schedule: UnitSchedule) -> Headroom:
        """Return the headroom of the units that run, for an asset whose power is electric."""
        limits, (least_kw, most_kw) = self.limits(model.hours), self.range_kw(model)
        more_kw, less_kw = schedule.on * most_kw - schedule.output_kw, schedule.output_kw - schedule.on * least_kw
        ramp = None
        if min(limits.rise_kw, limits.fall_kw) < self.max_kw:
            rise_kw = total([each.may_rise_kw(limits) for each in schedule.pools])
            fall_kw = total([each.may_fall_kw(limits) for each in schedule.pools])
            before_kw = self.sign * sum(each.before_kw for each in schedule.pools)
            running_kw = (schedule.on * limits.rise_kw, schedule.on * limits.fall_kw)
            ramp = Ramp(rise_kw, fall_kw, before_kw, running_kw)
            if self.sign > 0:
                ramp = Ramp(fall_kw, rise_kw, before_kw, running_kw[::-1])
        up_kw, down_kw = (more_kw, less_kw) if self.sign < 0 else (less_kw, more_kw)
        hold = partial(self.hold, model, schedule)
        rates = (each or self.ramp_kw_per_hour for each in (self.ramp_up_kw_per_hour, self.ramp_down_kw_per_hour))
        rise, fall = (schedule.on * rate if rate else None for rate in rates)
        return Headroom(
            up_kw,
            down_kw,
            cost_per_kwh=self.marginal_cost_per_kwh,
            ramp=ramp,
            hold=hold,
            spins=self.sign < 0,
            ramp_kw_per_hour=(rise, fall) if self.sign < 0 else (fall, rise),
        )

    def hold(self, model: Problem, schedule: UnitSchedule, up_kw: Expr, down_kw: Expr, spinning_kw: Expr) -> None:
        """Keep held regulation within reach of the ramps, wherever the step before ended."""
        more_kw, less_kw = (up_kw, down_kw) if self.sign < 0 else (down_kw, up_kw)
        keep_in_reach(model, schedule.pools, self.limits(model.hours), more_kw, less_kw)

    def rule(self, planned: Planned) -> Rule:
        """The planned units run, and follow within their range. Others start only to keep the connection's limits."""
        on = round(planned.shown.get("on", self.count))
        least_kw = planned.shown.get("min_kw", self.min_kw)
        low_kw, high_kw = sorted((self.sign * on * least_kw, self.sign * on * self.max_kw))
        band_kw = planned.band_kw and (max(planned.band_kw[0], low_kw), min(planned.band_kw[1], high_kw))
        orders = {key: value for key, value in planned.shown.items() if key.startswith("unit")} | {"on": on}
        cost = self.marginal_cost_per_kwh
        return Rule(planned.power_kw, band_kw, (low_kw, high_kw), self.tier, cost, standby=True, orders=orders)

    def default_rule(self, state: UnitsState, now: StepContext) -> Rule:
        """Return the rule that is off until the connection's limits call for it, after storage has given its all."""
        cost = self.marginal_cost_per_kwh + self.no_load_cost_per_hour / self.max_kw
        return Rule(0.0, None, ANY_POWER, self.tier, cost, last_resort=True)

    def instructed(self, state: UnitsState, rule: Rule) -> UnitsState:
        ordered_kw = tuple(abs(value) for key, value in rule.orders.items() if key.startswith("unit"))
        ordered_on = int(rule.orders.get("on", 0)) if self.switches else self.count
        return UnitsState(state.machines, ordered_on, ordered_kw)

    def feasible_kw(self, state: UnitsState, wanted_kw: float, now: StepContext) -> float:
        """Where it cannot match the wanted power it errs towards a surplus, which does less harm than a lack."""
        output_kw = min(max(self.sign * wanted_kw, 0.0), self.count * self.max_kw)
        return self.sign * nearest_kw(state, self.limits_in(now), output_kw, round_up=self.sign < 0)

    def advance(self, state: UnitsState, power_kw: float, now: StepContext) -> Outcome:
        """Run one step. The new state's `output_kw` is what was made; on an island, what nothing takes is spilled."""
        after = self._after(state, max(self.sign * power_kw, 0.0), now)
        spilled_kw = (after.output_kw - self.sign * power_kw) * now.islanded
        tallies = {"spilled_kwh": spilled_kw * now.hours} if spilled_kw > CLOSE_KW and self.sign < 0 else {}
        if not self.switches:
            return Outcome(after, {}, {}, tallies)
        starts = sum(new.is_on and not old.is_on for old, new in zip(state.machines, after.machines, strict=True))
        costs = self._switching_costs(float(after.on), float(starts), now.hours)
        return Outcome(after, costs, {"on": after.on}, tallies)

    def _after(self, state: UnitsState, output_kw: float, now: StepContext) -> UnitsState:
        """Return the units after a step. A measured power that breaks the limits, as in a trip, is believed."""
        limits = self.limits_in(now)
        if not (state.on or state.ordered_on) and output_kw < _METER_NOISE * self.min_kw:
            output_kw = 0.0
        off_kw = nearest_kw(state, limits, output_kw, round_up=True) - output_kw
        if off_kw < -CLOSE_KW or (off_kw > CLOSE_KW and not (now.islanded and self.sign < 0)):
            limits = UnitLimits(self.min_kw, *(self.max_kw,) * 5, 0.0, 0.0)
            output_kw = output_kw if output_kw > self.min_kw / 2 else 0.0
        return after_step(state, limits, output_kw, now.timeline.step_s)

    def summary(self, state: UnitsState, log: Mapping[str, Floats], timeline: Timeline) -> dict[str, float]:
        if "on" not in log:
            return {}
        starts = np.maximum(np.diff(log["on"], prepend=self.count * (self.initial_kw > 0)), 0).sum()
        return {"running_hours": float(log["on"].sum() * timeline.hours), "starts": float(starts)}
