"""A storage of heat."""

from functools import cached_property

from pydantic import Field

from gridkeel.assets.shared.storage import Reservoir, StorageRatings
from gridkeel.model.component import ASSETS
from gridkeel.model.limits import RatedPower
from gridkeel.model.operation import HEAT
from gridkeel.model.settings import Efficiency, Positive


@ASSETS.register("heat_store")
class HeatStore(Reservoir):
    """A buffer tank, or any other storage on the heat balance."""

    carrier = HEAT

    capacity_kwh: Positive = Field(description="The heat between empty and full.")
    max_charge_kw: RatedPower = Field(description="The most heat that it takes.")
    max_discharge_kw: RatedPower = Field(description="The most heat that it gives.")
    charge_efficiency: Efficiency = Field(1.0, description="The share of the heat taken that it can give back.")

    @cached_property
    def ratings(self) -> StorageRatings:
        return self.rated(self.capacity_kwh, self.max_charge_kw, self.max_discharge_kw, self.charge_efficiency)
