"""A cold room or a freezer."""

from pydantic import Field

from gridkeel.assets.shared.curves import COP, Cop, read_off
from gridkeel.assets.shared.thermal import FixedBand, Read, ThermalConditions
from gridkeel.model.component import ASSETS
from gridkeel.model.series import MeasuredPower, Temperature
from gridkeel.model.settings import Positive


@ASSETS.register("cold_store")
class ColdStore(FixedBand):
    """A cold room or a freezer, whose goods hold the cold."""

    capacity_kwh_per_k: Positive = Field(description="The heat that warms it, and its goods, by a degree.")
    loss_kw_per_k: Positive = Field(description="The heat that leaks in for each degree below `ambient_c`.")
    ambient_c: Temperature = Field(20.0, validate_default=True, description="The temperature around it.")
    gains_kw: MeasuredPower = Field(0.0, validate_default=True, description="Heat from open doors and warm goods.")
    cop: Cop = Field(2.0, validate_default=True, description=f"The heat removed for each kWh taken: {COP}")

    @property
    def mass(self) -> tuple[float, float]:
        return self.capacity_kwh_per_k, self.loss_kw_per_k

    def conditions(self, read: Read) -> ThermalConditions:
        ambient_c = read(self.ambient_c)
        return ThermalConditions(ambient_c, read(self.gains_kw), -read_off(self.cop, ambient_c), *self.band_c(read))
