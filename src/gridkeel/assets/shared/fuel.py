"""What boilers and CHP units share: fuel, with its price and its emissions."""

from pydantic import Field

from gridkeel.lp import Expr
from gridkeel.model.component import Asset
from gridkeel.model.operation import Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import TariffPrice
from gridkeel.model.settings import NonNegative


class Burner(Asset):
    fuel_price_per_kwh: TariffPrice = Field(description="What a kWh of fuel costs.")
    fuel_emissions_kg_per_kwh: NonNegative = Field(0.2, description="CO₂ from a kWh of fuel. Default: natural gas.")

    def burn(self, model: Problem, fuel_kw: Expr) -> float:
        """Pay for the fuel, and give its mean price."""
        price = model.given(self.fuel_price_per_kwh)
        model.pay("fuel", fuel_kw * (price * model.hours))
        model.tally("emissions_kg", fuel_kw * (self.fuel_emissions_kg_per_kwh * model.hours))
        model.order("fuel_price_per_kwh", price)
        return float(price.mean())

    def burnt(self, outcome: Outcome, fuel_kw: float, now: StepContext) -> Outcome:
        fuel_kwh = fuel_kw * now.hours
        return outcome._replace(
            costs={**outcome.costs, "fuel": fuel_kwh * now.value(self.fuel_price_per_kwh)},
            tallies={**outcome.tallies, "emissions_kg": fuel_kwh * self.fuel_emissions_kg_per_kwh},
        )
