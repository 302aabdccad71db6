"""Solar panels."""

from __future__ import annotations

from gridkeel.assets._profile import Renewable
from gridkeel.parts.part import ASSETS


@ASSETS.register("pv")
class Pv(Renewable):
    """Solar panels."""

    shape = "solar"
