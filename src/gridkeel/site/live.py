"""The site file's `live` block."""

from __future__ import annotations

from gridkeel.parts.settings import Settings


class Live(Settings):
    """How the site runs live."""
