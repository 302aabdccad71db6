"""A boiler that burns fuel."""

from typing import Annotated

from pydantic import Field

from gridkeel.assets.shared.fuel import Burner
from gridkeel.assets.shared.unit import OnOffUnit
from gridkeel.assets.shared.unit_physics import UnitsState
from gridkeel.model.carrier import ConversionValue
from gridkeel.model.component import ASSETS
from gridkeel.model.limits import PositiveRatedPower
from gridkeel.model.operation import ANY_POWER, GENERATORS, HEAT, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import LARGEST, Number


@ASSETS.register("boiler")
class Boiler(Burner, OnOffUnit):
    """A boiler: heat = efficiency × fuel."""

    carrier = HEAT

    max_kw: PositiveRatedPower = Field(description="The most heat that it gives.")
    efficiency: Annotated[Number, Field(ge=0.01, le=1.2)] = Field(0.9, description="The heat from a kWh of fuel.")

    def build(self, model: Problem, state: UnitsState) -> None:
        heat = self.schedule(model, state).output_kw
        self.may_dump(model, HEAT, heat)
        model.consume(HEAT, -heat)
        price = self.burn(model, heat / self.efficiency)
        model.carriers[HEAT].conversion_values.append(ConversionValue(0.0, price / self.efficiency))

    def rule(self, planned: Planned) -> Rule:
        heat_price = planned.shown["fuel_price_per_kwh"] / self.efficiency
        orders = super().rule(planned).orders if self.switches else {}
        return Rule(planned.power_kw, None, ANY_POWER, GENERATORS, heat_price, orders=orders)

    def default_rule(self, state: UnitsState, now: StepContext) -> Rule:
        """Return the rule that gives the heat that no other source does."""
        return Rule(0.0, None, ANY_POWER, GENERATORS, LARGEST)

    def advance(self, state: UnitsState, power_kw: float, now: StepContext) -> Outcome:
        return self.burnt(super().advance(state, power_kw, now), -power_kw / self.efficiency, now)
