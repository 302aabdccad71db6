"""An engine or a turbine that burns fuel."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from gridkeel.assets.shared.unit import Amount, OnOffUnit, UnitSchedule
from gridkeel.assets.shared.unit_model import declare_units
from gridkeel.assets.shared.unit_physics import UnitLimits, UnitsState
from gridkeel.lp import Expr
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import ELECTRICITY, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import NonNegative, Number, Settings

_HELD = ("regulation_up_kw", "regulation_down_kw", "spinning_kw")


class Fuel(Settings):
    """A unit's fuel curve: litres an hour = litres_per_kwh × output + litres_per_rated_kwh × max_kw, while on.

    Equation 7 of Firoozi, Khajeh and Laaksonen, "Flexibility of Microgrids with Energy Management Systems".
    """

    price_per_litre: NonNegative = Field(description="What fuel costs.")
    litres_per_kwh: NonNegative = Field(0.246, description="Burnt for each kWh made. The default is for diesel.")
    litres_per_rated_kwh: NonNegative = Field(0.08145, description="Burnt each hour that it is on, per kW of max_kw.")
    emissions_kg_per_litre: NonNegative = Field(2.68, description="The CO₂ of a litre. The default is for diesel.")


@ASSETS.register("generator")
class Generator(OnOffUnit):
    """A generator, or `count` equal ones. Every other key is for one unit.

    cost an hour = running_cost_per_hour + cost_per_kwh × output + quadratic_cost_per_kw2_hour × output² + fuel
    """

    cost_per_kwh: Number = Field(0.0, description="The cost of each kWh made, beside any `fuel`.")
    quadratic_cost_per_kw2_hour: NonNegative = Field(0.0, description="Times the square of the output, each hour.")
    fuel: Fuel | None = Field(None, description="Its fuel curve and the fuel's price.")
    emissions_kg_per_kwh: NonNegative = Field(0.0, description="The CO₂ of each kWh made, beside that of any `fuel`.")
    regulation_kw: NonNegative | None = Field(
        None,
        description="How far it can leave its base point within a step, on top of its ramp. "
        "Default: as far as its ramp still allows.",
    )
    regulation_cost_per_kw_hour: NonNegative = Field(0.0, description="The cost of holding regulation, up or down.")
    spinning_cost_share: NonNegative = Field(
        0.0, description="Holding spinning reserve costs this share of what making that energy would."
    )

    @property
    def unit_kw(self) -> float:
        return self.max_kw

    @property
    def linear_cost_per_kwh(self) -> float:
        return self.cost_per_kwh + (self.fuel.price_per_litre * self.fuel.litres_per_kwh if self.fuel else 0.0)

    @property
    def marginal_cost_per_kwh(self) -> float:
        """The cost of a kWh more, in the middle of its range."""
        return self.linear_cost_per_kwh + self.quadratic_cost_per_kw2_hour * (self.min_kw + self.max_kw)

    @property
    def no_load_cost_per_hour(self) -> float:
        litres = self.fuel.litres_per_rated_kwh * self.max_kw if self.fuel else 0.0
        return self.running_cost_per_hour + litres * (self.fuel.price_per_litre if self.fuel else 0.0)

    @property
    def switches(self) -> bool:
        return super().switches or bool(self.fuel and self.fuel.litres_per_rated_kwh)

    def limits(self, hours: float, *, planned: bool = False) -> UnitLimits:
        limits = super().limits(hours)
        if planned or not self.regulation_kw:
            return limits
        moves = {key: getattr(limits, key) for key in ("rise_kw", "fall_kw", "start_kw", "stop_kw")}
        return limits._replace(**{key: min(kw + self.regulation_kw, self.max_kw) for key, kw in moves.items()})

    def tells_units_apart(self, limits: UnitLimits) -> bool:
        return super().tells_units_apart(limits) or (self.switches and self.quadratic_cost_per_kw2_hour > 0)

    def build(self, model: Problem, state: UnitsState) -> None:
        schedule = self.schedule(model, state)
        model.consume(ELECTRICITY, -schedule.output_kw)
        costs, tallies = self._linear_amounts(schedule.output_kw, schedule.on, model.hours)
        for name, cost in costs.items():
            model.pay(name, cost)
        for name, amount in tallies.items():
            model.tally(name, amount)
        for pool in schedule.pools:
            model.pay_square("generation", pool.output_kw, self.quadratic_cost_per_kw2_hour * model.hours / pool.size)
        model.headroom(lambda: self.headroom(model, schedule))
        declare_units(self, model, state)
        if self.switches and model.tightened(model.scenario_set.drawn and model.scenario_set.scenarios > 1, True):
            model.afterwards(lambda: self._may_spill(model, schedule))

    def _linear_amounts(
        self, output_kw: Amount, on: Amount, hours: float
    ) -> tuple[dict[str, Amount], dict[str, Amount]]:
        """The costs and the tallies of a step, for a plan and for the plant alike."""
        made_kwh = output_kw * hours
        costs, tallies = (
            {"generation": made_kwh * self.cost_per_kwh},
            {"emissions_kg": made_kwh * self.emissions_kg_per_kwh},
        )
        if fuel := self.fuel:
            litres = made_kwh * fuel.litres_per_kwh + on * (fuel.litres_per_rated_kwh * self.max_kw * hours)
            costs["fuel"] = litres * fuel.price_per_litre
            tallies = {
                "fuel_litres": litres,
                "emissions_kg": tallies["emissions_kg"] + litres * fuel.emissions_kg_per_litre,
            }
            if not (self.cost_per_kwh or self.quadratic_cost_per_kw2_hour):
                del costs["generation"]
        return costs, tallies

    def _may_spill(self, model: Problem, schedule: UnitSchedule) -> None:
        """Let a plan dump what nothing can take in steps with no grid, as the plant does."""
        if (is_cut_off := model.meter.is_cut_off).any():
            spilled_kw = model.power(upper=np.where(is_cut_off, self.count * self.max_kw, 0.0))
            model.require(spilled_kw <= schedule.output_kw)
            model.consume(ELECTRICITY, spilled_kw)
            model.prefer_early(spilled_kw * 100.0)
            model.show("spilled_kw", spilled_kw)
            model.declare_rows()

    def hold(self, model: Problem, schedule: UnitSchedule, up_kw: Expr, down_kw: Expr, spinning_kw: Expr) -> None:
        super().hold(model, schedule, up_kw, down_kw, spinning_kw)
        if self.regulation_kw is not None:
            model.require(up_kw <= schedule.on * self.regulation_kw)
            model.require(down_kw <= schedule.on * self.regulation_kw)
        if self.regulation_cost_per_kw_hour or self.spinning_cost_share:
            model.pay("operating_reserve", self._holding_cost_per_hour(up_kw, down_kw, spinning_kw) * model.hours)
        if spinning_kw.terms:
            model.pay_square("operating_reserve", spinning_kw, self._spinning_cost_per_kw2_hour * model.hours)

    def _holding_cost_per_hour(self, up_kw: Amount, down_kw: Amount, spinning_kw: Amount) -> Amount:
        spinning_cost = spinning_kw * (self.spinning_cost_share * max(self.linear_cost_per_kwh, 0.0))
        return (up_kw + down_kw) * self.regulation_cost_per_kw_hour + spinning_cost

    @property
    def _spinning_cost_per_kw2_hour(self) -> float:
        return self.spinning_cost_share * self.quadratic_cost_per_kw2_hour / self.count

    def rule(self, planned: Planned) -> Rule:
        rule = super().rule(planned)
        held_kw = {key: planned.shown[key] for key in _HELD if key in planned.shown}
        power_kw = rule.power_kw - planned.shown.get("spilled_kw", 0.0)
        return rule._replace(power_kw=power_kw, orders={**rule.orders, **held_kw})

    def instructed(self, state: UnitsState, rule: Rule) -> UnitsState:
        up_kw, down_kw, spinning_kw = (rule.orders.get(key, 0.0) for key in _HELD)
        cost = (
            self._holding_cost_per_hour(up_kw, down_kw, spinning_kw) + self._spinning_cost_per_kw2_hour * spinning_kw**2
        )
        return replace(super().instructed(state, rule), holding_cost_per_hour=cost)

    def advance(self, state: UnitsState, power_kw: float, now: StepContext) -> Outcome:
        ran = super().advance(state, power_kw, now)
        costs, tallies = self._linear_amounts(ran.state.output_kw, float(ran.state.on), now.hours)
        if self.quadratic_cost_per_kw2_hour:
            squares = sum(machine.output_kw**2 for machine in ran.state.machines)
            costs["generation"] += squares * self.quadratic_cost_per_kw2_hour * now.hours
        if state.holding_cost_per_hour:
            costs["operating_reserve"] = state.holding_cost_per_hour * now.hours
        shown = {"spilled_kw": max(ran.state.output_kw + power_kw, 0.0)} if now.islanded and self.switches else {}
        return Outcome(ran.state, {**ran.costs, **costs}, {**ran.shown, **shown}, {**ran.tallies, **tallies})
