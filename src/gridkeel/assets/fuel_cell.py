"""A fuel cell."""

from pydantic import Field

from gridkeel.assets.shared.hydrogen import Stack
from gridkeel.assets.shared.unit_physics import UnitsState
from gridkeel.model.carrier import ConversionValue
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import HYDROGEN
from gridkeel.model.problem import Problem
from gridkeel.model.settings import Efficiency


@ASSETS.register("fuel_cell")
class FuelCell(Stack):
    """A fuel cell: power = efficiency × hydrogen."""

    efficiency: Efficiency = Field(
        0.5, description="The electricity from a kWh of hydrogen, by its lower heating value."
    )

    @property
    def hydrogen_per_kw(self) -> float:
        return 1 / self.efficiency

    def build(self, model: Problem, state: UnitsState) -> None:
        super().build(model, state)
        model.carriers[HYDROGEN].conversion_values.append(
            ConversionValue(self.efficiency, -self.efficiency * self.wear_cost_per_kwh)
        )
