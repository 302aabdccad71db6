"""One inverter's reactive power: dead band, renewal, and handing back."""

import math
import time
from collections.abc import Callable

from gridkeel.live.devices.driver import Driver, Fault
from gridkeel.live.devices.writes import WriteCount
from gridkeel.model.devices.connection import Connection

_DEAD_BAND_KVAR, _DEAD_BAND_SHARE = 0.1, 0.02
_RETRY_S = 10.0


class ReactiveControl:
    """While no reactive power is wanted, the inverter keeps its own rule, such as the grid operator's curve."""

    def __init__(
        self, driver: Driver, settings: Connection, writes: WriteCount, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._driver, self._writes, self._clock = driver, writes, clock
        self._renew_s = settings.revert_after.total_seconds() / 3
        self._sent_kvar: float | None = None
        self._due_s = -math.inf
        self.fault: str | None = None

    async def command(self, wanted_kvar: float) -> None:
        """Send a reactive power, positive when taken."""
        sent_kvar, now_s = self._sent_kvar, self._clock()
        is_wanted = abs(wanted_kvar) >= _DEAD_BAND_KVAR and not self._writes.is_spent
        if sent_kvar is None and not is_wanted:
            return
        band_kvar = max(_DEAD_BAND_KVAR, _DEAD_BAND_SHARE * abs(wanted_kvar)) * self._writes.widening
        is_new = sent_kvar is None or not is_wanted or abs(wanted_kvar - sent_kvar) >= band_kvar
        if now_s < self._due_s and (not is_new or (self.fault and is_wanted)):
            return
        self._writes.add(is_renewal=not is_new or self.fault is not None)
        try:
            if is_wanted:
                self._sent_kvar = kvar = wanted_kvar if is_new or sent_kvar is None else sent_kvar
                await self._driver.write_reactive(kvar)
            else:
                await self._driver.hand_back_reactive()
                self._sent_kvar = None
            self.fault, self._due_s = None, now_s + self._renew_s
        except Exception as error:  # its active power goes on
            reason = error if isinstance(error, Fault) else f"{type(error).__name__}."
            self.fault, self._due_s = f"It takes no reactive power. {reason}", now_s + min(self._renew_s, _RETRY_S)
