"""What stands between the service and one device: plausibility, clamping, renewal and health."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from gridkeel.live.devices.contract import Health, ModeCommand, Reading
from gridkeel.live.devices.driver import DeviceSample, Driver, Fault, Garbage, Silent
from gridkeel.model.devices.connection import Connection
from gridkeel.model.operation import Mode

OK = Health("ok")
_LARGEST_KW = 1e6
_POSSIBLE = {
    "soc": (-0.02, 1.02),
    "temperature_c": (-80.0, 200.0),
    **dict.fromkeys(("connected", "plugged", "running", "target_soc"), (0.0, 1.0)),
}
_SAME_KW = 0.01
_RETRY_S = 10  # after a command that was refused
_PATIENCE_S = 300  # generators and cars take minutes to follow
_log = logging.getLogger(__name__)


class Guard:
    """One call at a time. `rated_kw` is the least and the most that the asset can do."""

    def __init__(
        self,
        driver: Driver,
        settings: Connection,
        rated_kw: tuple[float, float],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.driver, self.settings, self._rated_kw, self._clock = driver, settings, rated_kw, clock
        most_kw = settings.max_kw or math.inf
        self._least_kw, self._most_kw = max(rated_kw[0], -most_kw), min(rated_kw[1], most_kw)
        driver.rated_kw = self._least_kw, self._most_kw
        self._last: tuple[Reading, float] | None = None
        self.read_fault: Fault | None = Silent("It has not answered yet.")
        self._write_fault: Fault | None = None
        self._held: bool | None = None  # None: an earlier run may have left a command in it
        self._sent_kw: float | None = None
        self._sent_mode: Mode | None = None
        self._due_s = -math.inf
        self._astray_since_s: float | None = None

    @property
    def reading(self) -> Reading | None:
        """Return the last reading, until it is stale: one lost answer is no fault."""
        if self._last and self._clock() - self._last[1] <= self.settings.stale_after.total_seconds():
            return self._last[0]
        return None

    def health(self) -> Health:
        if (reading := self.reading) is None:
            fault = self.read_fault or Silent("Its last reading is too old.")
            return Health(fault.status, str(fault))
        if self._write_fault:
            return Health("disobeys", str(self._write_fault))
        if self._astray_since_s is not None and self._clock() - self._astray_since_s >= _PATIENCE_S:
            measured_kw = reading.values["power_kw"]
            told = "to hold" if self._sent_mode == "hold" else f"{self._sent_kw:.1f} kW"
            text = f"It was told {told} and reports {measured_kw:.1f} kW. Check its mode and signs."
            return Health("disobeys", text)
        return OK

    async def poll(self) -> None:
        try:
            self._accept(await self.driver.read())
        except Silent as fault:
            self.read_fault = fault
        except Exception as error:
            self.read_fault, self._last = _as_fault(error), None

    def _accept(self, sample: DeviceSample) -> None:
        values = self._possible(sample.values)
        if not self._last or self._last[1] != sample.taken_s or self._last[0].values != values:
            self._last = Reading(values, time.time() - (self._clock() - sample.taken_s)), sample.taken_s
        self.read_fault = None
        if self._follows(values.get("power_kw")):
            self._astray_since_s = None
        elif self._astray_since_s is None:
            self._astray_since_s = self._clock()

    def _possible(self, values: Mapping[str, float]) -> dict[str, float]:
        beyond_kw = min(2 * max(-self._least_kw, self._most_kw) + 1, _LARGEST_KW)
        bounds = {**_POSSIBLE, "power_kw": (-beyond_kw, beyond_kw)}
        for name, value in values.items():
            least, most = bounds.get(name, (-1e15, 1e15))
            if not least <= value <= most:
                raise Garbage(f"It reports a {name} of {value:g}, which cannot be. Check the scale and the format.")
        return {name: min(max(value, 0.0), 1.0) if name == "soc" else value + 0.0 for name, value in values.items()}

    def _follows(self, measured_kw: float | None) -> bool:
        """Return whether it obeys. It may do less than told, but not more or the opposite, nor ignore a set-point."""
        told_kw = self._sent_kw
        if told_kw is None or measured_kw is None or (self.driver.means == "switch" and told_kw):
            return True
        slack_kw = 0.3 + 0.1 * abs(told_kw)
        if self._sent_mode == "auto":
            return True
        if self._sent_mode:  # PV may charge on top of any mode, and a device may choose its own power
            return measured_kw < -0.2 * abs(told_kw) + 0.1 if told_kw < 0 else measured_kw >= 0.2 * told_kw - 0.3
        does_nothing = self.driver.means == "setpoint" and abs(measured_kw) < 0.2 * abs(told_kw) - 0.1
        return min(told_kw, 0) - slack_kw <= measured_kw <= max(told_kw, 0) + slack_kw and not does_nothing

    async def command(self, power_kw: float | ModeCommand | None) -> None:
        """Send a power or a mode. None, a power without bound, or a device that cannot be read hands it back."""
        if isinstance(power_kw, ModeCommand):
            return await (self._command_mode(power_kw) if self.reading else self._hand_back())
        if power_kw is None or math.isnan(power_kw) or self.reading is None:
            return await self._hand_back()
        if power_kw in self._rated_kw and math.isinf(power_kw) and self.driver.means != "switch":
            return await self._hand_back()
        power_kw = min(max(power_kw, self._least_kw), self._most_kw)
        power_kw = 0.0 if abs(power_kw) < max(_SAME_KW, self.settings.off_below_kw) else power_kw
        if self._clock() >= self._due_s or (not self._write_fault and self._differs(power_kw)):
            await self._write(power_kw)
        return None

    async def _command_mode(self, command: ModeCommand) -> None:
        power_kw = min(max(command.power_kw, self._least_kw), self._most_kw)
        if command.mode in ("auto", "hold"):  # the inverter runs the fast loop
            power_kw = 0.0
        is_new = command.mode != self._sent_mode or (self.settings.takes_watts and self._differs(power_kw))
        if self._clock() >= self._due_s or (not self._write_fault and is_new):
            await self._write(power_kw, command._replace(power_kw=power_kw))

    def _differs(self, power_kw: float) -> bool:
        if self._sent_kw is None or (power_kw == 0) != (self._sent_kw == 0):
            return True
        return self.driver.means != "switch" and abs(power_kw - self._sent_kw) >= _SAME_KW

    async def _write(self, power_kw: float, mode: ModeCommand | None = None) -> None:
        self._held, self._sent_kw, self._sent_mode = True, power_kw, mode.mode if mode else None
        renew_s = self.settings.revert_after.total_seconds() / 3  # so that one renewal may be lost
        try:
            await (self.driver.set_mode(mode) if mode else self.driver.write(power_kw))
            self._write_fault, self._due_s = None, self._clock() + renew_s
        except Exception as error:
            self._write_fault, self._due_s = _as_fault(error), self._clock() + min(renew_s, _RETRY_S)
            if mode and mode.mode != "auto":  # half of a mode's actions may be worse than none
                with suppress(Exception):
                    await self.driver.hand_back()

    async def _hand_back(self) -> None:
        self._sent_kw, self._sent_mode, self._astray_since_s, self._due_s = None, None, None, -math.inf
        if self._held or (self._held is None and self.reading and not self.driver.falls_back):
            try:
                await self.driver.hand_back()
                self._held, self._write_fault = False, None
            except Exception as error:
                self._held, self._write_fault = True, _as_fault(error)


def _as_fault(error: Exception) -> Fault:
    """Return whatever a driver raised as a Fault, so that the other devices go on."""
    if isinstance(error, Fault):
        return error
    _log.debug("A driver failed.", exc_info=error)
    return Garbage(f"Its answer was not understood ({type(error).__name__}).")
