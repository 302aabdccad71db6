"""What else than money a site cares about."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import Field

from gridkeel.lp import Numbers
from gridkeel.model.component import MARKETS, Asset, Market
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import Measures, Series
from gridkeel.model.settings import NonNegative

EMISSIONS = "emissions_kg"
GRID_INTENSITY = "objectives.grid_emissions_kg_per_kwh"


@MARKETS.register("objectives")
class Objectives(Market):
    """Prices that steer the plans, but are on no bill. Export earns no credit for emissions."""

    grid_emissions_kg_per_kwh: Annotated[Series, Measures("kg/kWh", "after", "level")] | None = Field(
        None, description="The CO₂ of a kWh imported. Without it, emissions count only the site's own fuel."
    )
    carbon_price_per_kg: NonNegative = Field(0.0, description="What it is worth to emit a kg less.")
    self_sufficiency_price_per_kwh: NonNegative = Field(0.0, description="What it is worth to import a kWh less.")

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterable[str]:
        if self.carbon_price_per_kg and self.grid_emissions_kg_per_kwh is None:
            yield "prices carbon, but not that of imports. Add grid_emissions_kg_per_kwh; 0 will do on an island."

    def build(self, model: Problem, state: None) -> None:
        premium: Numbers = self.self_sufficiency_price_per_kwh
        if self.grid_emissions_kg_per_kwh:
            intensity = model.meter.import_tallies[EMISSIONS] = model.series(self.grid_emissions_kg_per_kwh)
            premium = premium + intensity.clip(min=0) * self.carbon_price_per_kg
        if model.information.perfect_foresight:  # `perfect` stays the least cost possible
            return
        if self.self_sufficiency_price_per_kwh or self.carbon_price_per_kg:
            model.meter.breakpoints.append(PriceBreakpoint(0.0, premium, 0.0))
        if self.carbon_price_per_kg:
            model.afterwards(lambda: self._price_fuel(model))

    def _price_fuel(self, model: Problem) -> None:
        for name, amount in model.tallies:
            if name == EMISSIONS:
                model.pay(None, amount * self.carbon_price_per_kg)

    def settle(self, state: None, metered: Metered, now: StepContext) -> Outcome:
        intensity = now.value(self.grid_emissions_kg_per_kwh) if self.grid_emissions_kg_per_kwh else 0.0
        return Outcome(None, tallies={EMISSIONS: max(metered.grid_kw, 0.0) * now.hours * intensity})
