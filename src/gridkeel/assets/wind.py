"""A wind turbine."""

from __future__ import annotations

from gridkeel.assets._profile import Renewable
from gridkeel.parts.part import ASSETS


@ASSETS.register("wind")
class Wind(Renewable):
    """A wind turbine."""

    shape = "wind"
