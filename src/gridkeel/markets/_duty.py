"""A rule that a site keeps at its own cost."""

from __future__ import annotations

from typing import ClassVar

from gridkeel.parts.part import Market


class Duty(Market):
    """Plans and backtests report what keeping it costs, against the same site with the duty waived."""

    binds_exchange: ClassVar[bool] = False  # in every scenario and from step to step, so dispatch has to adapt

    def waived(self) -> Duty | None:
        """The same block with nothing to keep. None if it asks for nothing as it is."""
        raise NotImplementedError
