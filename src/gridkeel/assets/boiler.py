"""A boiler that burns fuel."""

from typing import Annotated

from pydantic import Field

from gridkeel.assets.shared.fuel import Burner
from gridkeel.model.carrier import ConversionValue
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import ANY_POWER, GENERATORS, HEAT, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import LARGEST, Number, Positive


@ASSETS.register("boiler")
class Boiler(Burner):
    """A boiler: heat = efficiency × fuel."""

    carrier = HEAT

    max_kw: Positive = Field(description="The most heat that it gives.")
    efficiency: Annotated[Number, Field(ge=0.01, le=1.2)] = Field(0.9, description="The heat from a kWh of fuel.")

    @property
    def rated_kw(self) -> tuple[float, float]:
        return -self.max_kw, 0.0

    def build(self, model: Problem, state: None) -> None:
        heat = model.power(upper=self.max_kw)
        model.consume(HEAT, -heat)
        price = self.burn(model, heat / self.efficiency)
        model.carriers[HEAT].conversion_values.append(ConversionValue(0.0, price / self.efficiency))

    def rule(self, planned: Planned) -> Rule:
        heat_price = planned.shown["fuel_price_per_kwh"] / self.efficiency
        return Rule(planned.power_kw, None, ANY_POWER, GENERATORS, heat_price)

    def default_rule(self, state: None, now: StepContext) -> Rule:
        """Return the rule that gives the heat that no other source does."""
        return Rule(0.0, None, ANY_POWER, GENERATORS, LARGEST)

    def feasible_kw(self, state: None, wanted_kw: float, now: StepContext) -> float:
        return min(max(wanted_kw, -self.max_kw), 0.0)

    def advance(self, state: None, power_kw: float, now: StepContext) -> Outcome:
        return self.burnt(Outcome(None), -power_kw / self.efficiency, now)
