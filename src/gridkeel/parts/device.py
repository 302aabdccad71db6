"""How an asset or the grid meter is reached when the site runs live."""

from __future__ import annotations

from gridkeel.parts.settings import Settings


class Device(Settings):
    """A connection to real equipment."""
