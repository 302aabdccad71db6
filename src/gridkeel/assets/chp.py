"""Combined heat and power."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from gridkeel.assets.shared.flexible import CLOSE
from gridkeel.assets.shared.fuel import Burner
from gridkeel.assets.shared.unit import Amount, OnOffUnit
from gridkeel.assets.shared.unit_physics import UnitsState
from gridkeel.model.carrier import ConversionValue
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import ELECTRICITY, HEAT, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import Conflict, Efficiency


@ASSETS.register("chp")
class Chp(Burner, OnOffUnit):
    """Combined heat and power. Its powers and ramps are electric.

    At full load, power = electric_efficiency × fuel, and heat = heat_efficiency × fuel. Heat keeps that ratio to the
    power at any load, and fuel follows a straight line through half load and full load (a Willans line).
    """

    electric_efficiency: Efficiency = Field(description="The electricity from a kWh of fuel.")
    heat_efficiency: Efficiency = Field(description="The heat from a kWh of fuel.")
    half_load_electric_efficiency: Efficiency | None = Field(
        None, description="The electricity from a kWh of fuel at half of max_kw. Default: as at full load."
    )
    has_cooler: bool = Field(False, description="Whether it may run for electricity alone, and dump the heat.")

    @model_validator(mode="after")
    def _makes_no_energy(self) -> Self:
        if self.electric_efficiency + self.heat_efficiency > 1.2:  # condensing passes 1, by the lower heating value
            raise Conflict("heat_efficiency", "and electric_efficiency add up to more than the fuel holds. Lower one.")
        full, half = self.electric_efficiency, self.half_load_electric_efficiency
        if half is not None and not full / 2 < half <= full:
            text = f"must be above half of electric_efficiency, and no more than it. Give {full / 2:g} to {full:g}."
            raise Conflict("half_load_electric_efficiency", text)
        return self

    @property
    def _no_load_share(self) -> float:
        """The fuel that a unit burns for being on, for each kW of max_kw."""
        return 1 / (self.half_load_electric_efficiency or self.electric_efficiency) - 1 / self.electric_efficiency

    @property
    def _fuel_per_kwh(self) -> float:
        """The fuel for an electric kWh more."""
        return 1 / self.electric_efficiency - self._no_load_share

    def _fuel_kw(self, output_kw: Amount, on: Amount) -> Amount:
        running_kw = output_kw * self._fuel_per_kwh
        return running_kw + on * (self._no_load_share * self.max_kw) if self._no_load_share else running_kw

    @property
    def switches(self) -> bool:
        return super().switches or self._no_load_share > 0

    @property
    def heat_per_kw(self) -> float:
        return self.heat_efficiency / self.electric_efficiency

    def build(self, model: Problem, state: UnitsState) -> None:
        schedule, heat, ratio = self.schedule(model, state), model.carriers[HEAT], self.heat_per_kw
        model.consume(ELECTRICITY, -schedule.output_kw)
        model.consume(HEAT, -schedule.output_kw * ratio)
        fuel_price = self.burn(model, self._fuel_kw(schedule.output_kw, schedule.on))
        heat.conversion_values.append(ConversionValue(-1 / ratio, fuel_price / self.heat_efficiency))
        dumped_kw = model.power(upper=self.count * self.max_kw * ratio)
        model.require(dumped_kw <= schedule.output_kw * ratio)
        heat.dumped_kw += dumped_kw
        model.prefer_early(dumped_kw)
        model.order("dumped_kw", dumped_kw)
        if not self.has_cooler:  # its least run time, or an island's load, may still force it
            model.soft_constraint("heat dumped", dumped_kw * model.hours, worth_kwh=0.5)
        model.headroom(
            lambda: self.headroom(model, schedule)._replace(
                stored_kwh=None if self.has_cooler else heat.room(1 / ratio),
                room_kwh=heat.stored(1 / ratio),
                cost_per_kwh=fuel_price * self._fuel_per_kwh,
            )
        )

    def rule(self, planned: Planned) -> Rule:
        cost_per_kwh = planned.shown["fuel_price_per_kwh"] * self._fuel_per_kwh
        heat_price = (cost_per_kwh - planned.export_price_per_kwh) / self.heat_per_kw
        rule = super().rule(planned)._replace(cost_per_kwh=heat_price)
        if planned.shown["dumped_kw"] > CLOSE and rule.defend_kw:  # a surplus of heat is then no reason to turn it down
            return rule._replace(defend_kw=(rule.defend_kw[0], planned.power_kw))
        return rule

    def default_rule(self, state: UnitsState, now: StepContext) -> Rule:
        """Return the rule that follows the demand for heat."""
        return super().default_rule(state, now)._replace(cost_per_kwh=now.value(self.fuel_price_per_kwh))

    def coupling(self, now: StepContext) -> Mapping[str, float]:
        return {HEAT: self.heat_per_kw}

    def advance(self, state: UnitsState, power_kw: float, now: StepContext) -> Outcome:
        outcome = super().advance(state, power_kw, now)
        return self.burnt(outcome, self._fuel_kw(outcome.state.output_kw, float(outcome.state.on)), now)
