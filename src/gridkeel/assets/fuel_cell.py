"""A fuel cell."""

from functools import partial

from pydantic import Field

from gridkeel.assets.shared.hydrogen import Stack
from gridkeel.assets.shared.unit_model import declare_units
from gridkeel.assets.shared.unit_physics import UnitsState
from gridkeel.lp import as_expr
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
        declare_units(self, model, state, partial(self._fuel, model))

    def _fuel(self, model: Problem) -> tuple[float, float]:
        """Return what the hydrogen for a kWh is worth at the horizon's end, and the kWh that the tanks hold now."""
        tanks = model.carriers[HYDROGEN]
        price = tanks.terminal_price(model.terminal_price()) / self.efficiency
        return price, float(model.program.bounds(as_expr(tanks.stored(self.efficiency)[0]))[0].flat[0])
