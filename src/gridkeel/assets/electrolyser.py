"""An electrolyser."""

from __future__ import annotations

from pydantic import Field

from gridkeel.assets._hydrogen import Stack
from gridkeel.parts.operation import FLEXIBLE_LOADS
from gridkeel.parts.part import ASSETS
from gridkeel.parts.settings import Efficiency


@ASSETS.register("electrolyser")
class Electrolyser(Stack):
    """hydrogen = efficiency × power"""

    sign, tier = 1, FLEXIBLE_LOADS

    efficiency: Efficiency = Field(0.65, description="The hydrogen, by its lower heating value, from a kWh taken.")

    @property
    def hydrogen_per_kw(self) -> float:
        return self.efficiency
