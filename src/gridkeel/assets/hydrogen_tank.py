"""A tank of hydrogen."""

from functools import cached_property

from pydantic import Field

from gridkeel.assets.shared.storage import Reservoir, StorageRatings
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import HYDROGEN
from gridkeel.model.settings import Positive

KWH_PER_KG = 33.33  # the lower heating value


@ASSETS.register("hydrogen_tank")
class HydrogenTank(Reservoir):
    """A tank of hydrogen. Flows are in kW of the lower heating value, 33.33 kWh/kg."""

    carrier = HYDROGEN

    capacity_kg: Positive = Field(description="The hydrogen between empty and full.")

    @cached_property
    def ratings(self) -> StorageRatings:
        capacity_kwh = self.capacity_kg * KWH_PER_KG
        return self.rated(capacity_kwh, 60 * capacity_kwh, 60 * capacity_kwh)  # all of it in a minute
