"""What stands between the service and one device: plausibility, clamping, dead band, renewal and health."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress

from gridkeel.live.devices.contract import DeviceState, Health, ModeCommand, Reading
from gridkeel.live.devices.driver import DeviceSample, Driver, Fault, Garbage, Silent
from gridkeel.live.devices.writes import WriteCount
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
_RETRY_S, _SLOWEST_RETRY_S = 10, 900  # after a command that was refused
_DEAD_BAND_KW, _DEAD_BAND_SHARE = 0.1, 0.01
_PROMPT_S, _SLOW_S = 15.0, 120.0  # to reach a command: generators and cars take minutes
_REPORT_S, _METER_REPORT_S = 30.0, (10.0, 60.0)  # a meter's is learnt, within this range
_PATIENCE = 2  # times the time in which it should have obeyed and said so
_WITHHELD_S = 300.0  # before a device that ignored its commands is tried again
_UNTIMED_RENEWAL_S = 900.0  # for a device that keeps its command, unless it has restarted
_EMPTY, _FULL = 0.15, 0.95  # beyond these states of charge, a storage's own limits may stop it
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
        self._due_s, self._retry_s = -math.inf, _RETRY_S
        self._astray_since_s: float | None = None
        self._complaint: str | None = None  # stands until it is seen to obey
        self._written_s = self._withheld_until_s = -math.inf
        self._stays_s: deque[float] = deque(maxlen=8)  # for how long each of the last powers was repeated
        self._power: tuple[float | None, float, float] | None = None  # its value, and when it was first and last seen
        self.writes = WriteCount(settings.max_writes_per_day)
        rating_kw = max((abs(kw) for kw in driver.rated_kw if math.isfinite(kw)), default=0.0)
        usual_kw = max(_DEAD_BAND_KW, _DEAD_BAND_SHARE * rating_kw)
        self._dead_band_kw = usual_kw if settings.dead_band_kw is None else settings.dead_band_kw

    @property
    def _is_prompt(self) -> bool:
        is_charger = self._last is not None and "plugged" in self._last[0].values
        return self._least_kw < 0 < self._most_kw and self.driver.means != "switch" and not is_charger

    @property
    def _is_withheld(self) -> bool:
        return self.writes.is_spent or self._clock() < self._withheld_until_s

    def _meter_report_s(self) -> float:
        """Return the time between its measurements. A slow meter never changes sooner, even under a restless load."""
        least_s, most_s = _METER_REPORT_S
        return min(max(min(self._stays_s, default=most_s), least_s), most_s)

    def _time_changes(self, power_kw: float | None) -> None:
        now_s = self._clock()
        before_kw, first_s, last_s = self._power or (power_kw, -math.inf, now_s)
        if power_kw != before_kw:
            self._stays_s.append(last_s - first_s)
            first_s = now_s
        self._power = power_kw, first_s, now_s

    def state(self, *, is_meter: bool = False) -> DeviceState:
        response, report, is_prompt = self.settings.response_time, self.settings.report_every, self._is_prompt
        return DeviceState(
            response.total_seconds() if response else _PROMPT_S if is_prompt else _SLOW_S,
            report.total_seconds() if report else self._meter_report_s() if is_meter else _REPORT_S,
            is_prompt and self.settings.takes_commands and not self.settings.available_modes and not is_meter,
            None if self._sent_mode in ("auto", "hold") else self._sent_kw,
            self._is_withheld,
            self.writes,
            self.driver.found,
        )

    @property
    def reading(self) -> Reading | None:
        """Return the last reading, until it is stale: one lost answer is no fault."""
        if self._last and self._clock() - self._last[1] <= self.settings.stale_after.total_seconds():
            return self._last[0]
        return None

    def health(self) -> Health:
        if self.reading is None:
            fault = self.read_fault or Silent("Its last reading is too old.")
            return Health(fault.status, str(fault))
        if self._write_fault:
            return Health("disobeys", str(self._write_fault))
        return Health("disobeys", self._complaint) if self._complaint else OK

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
        self._time_changes(values.get("power_kw"))
        self._watch(values)

    def _watch(self, values: Mapping[str, float]) -> None:
        """Complain of a device that stays away from its command. A storage then gets its own rule back for a while."""
        now_s, told_kw, measured_kw, state = self._clock(), self._sent_kw, values.get("power_kw"), self.state()
        if told_kw is None or measured_kw is None or (self._sent_mode and self._write_fault):
            if now_s > self._withheld_until_s + _WITHHELD_S:
                self._complaint = None
            return
        soc, answer_s = values.get("soc", 0.5), state.response_s + state.report_s
        is_at_end = soc >= _FULL if told_kw > 0 else soc <= _EMPTY
        if self._follows(measured_kw) or (is_at_end and abs(measured_kw) < _DEAD_BAND_KW):
            self._astray_since_s = None
            if abs(measured_kw) > 3 * self._dead_band_kw or now_s > self._withheld_until_s + _WITHHELD_S:
                self._complaint = None
        elif self._astray_since_s is None:
            self._astray_since_s = now_s
        elif now_s - self._astray_since_s >= _PATIENCE * answer_s:
            told = "to hold" if self._sent_mode == "hold" else f"{told_kw:.1f} kW"
            self._complaint = f"It was told {told} and reports {measured_kw:.1f} kW. Check its mode and signs."
            if state.is_prompt and self.driver.means == "setpoint":  # a mode that comes late upsets no loop
                self._withheld_until_s = now_s + _WITHHELD_S
        elif self._written_s <= self._astray_since_s <= now_s - answer_s:
            self._due_s = now_s  # it may have restarted, and lost the command

    def _possible(self, values: Mapping[str, float]) -> dict[str, float]:
        beyond_kw = min(2 * max(-self._least_kw, self._most_kw) + 1, _LARGEST_KW)
        bounds = {**_POSSIBLE, "power_kw": (-beyond_kw, beyond_kw)}
        for name, value in values.items():
            least, most = bounds.get(name, (-1e15, 1e15))
            if not least <= value <= most:
                raise Garbage(f"It reports a {name} of {value:g}, which cannot be. Check the scale and the format.")
        return {name: min(max(value, 0.0), 1.0) if name == "soc" else value + 0.0 for name, value in values.items()}

    def _follows(self, measured_kw: float) -> bool:
        """Return whether it obeys. It may do less than told, but not more or the opposite, nor ignore a set-point."""
        told_kw = self._sent_kw
        if told_kw is None or (self.driver.means == "switch" and told_kw):
            return True
        slack_kw = 0.3 + 0.1 * abs(told_kw)
        if self._sent_mode == "auto":
            return True
        if self._sent_mode:  # PV may charge on top of any mode, and a device may choose its own power
            return measured_kw < -0.2 * abs(told_kw) + 0.1 if told_kw < 0 else measured_kw >= 0.2 * told_kw - 0.3
        does_nothing = self.driver.means == "setpoint" and abs(measured_kw) < 0.2 * abs(told_kw) - 0.1
        return min(told_kw, 0) - slack_kw <= measured_kw <= max(told_kw, 0) + slack_kw and not does_nothing

    async def command(self, power_kw: float | ModeCommand | None, *, is_urgent: bool = False) -> None:
        """Send a power or a mode. None, a power without bound, or a device that cannot be read hands it back."""
        if self._is_withheld:
            return await self._hand_back()
        if isinstance(power_kw, ModeCommand):
            return await (self._command_mode(power_kw, is_urgent) if self.reading else self._hand_back())
        if power_kw is None or math.isnan(power_kw) or self.reading is None:
            return await self._hand_back()
        if power_kw in self._rated_kw and math.isinf(power_kw) and self.driver.means != "switch":
            return await self._hand_back()
        power_kw = min(max(power_kw, self._least_kw), self._most_kw)
        power_kw = 0.0 if abs(power_kw) < max(_SAME_KW, self.settings.off_below_kw) else power_kw
        if (due_kw := self._due_kw(power_kw, self._differs(power_kw, is_urgent))) is not None:
            await self._write(due_kw)
        return None

    async def _command_mode(self, command: ModeCommand, is_urgent: bool) -> None:
        power_kw = min(max(command.power_kw, self._least_kw), self._most_kw)
        if command.mode in ("auto", "hold"):  # the inverter runs the fast loop
            power_kw = 0.0
        if command.mode != self._sent_mode:  # even if the last one was refused
            self._due_s, self._retry_s = -math.inf, _RETRY_S
        is_moved = self.settings.takes_watts and self._differs(power_kw, is_urgent)
        if (due_kw := self._due_kw(power_kw, is_moved or command.mode != self._sent_mode)) is not None:
            await self._write(due_kw, command._replace(power_kw=due_kw))

    def _due_kw(self, power_kw: float, is_new: bool) -> float | None:
        """Return the power to write now, if any. A renewal repeats the last one, so that nothing stored changes."""
        if self._clock() >= self._due_s or ((is_new or self.driver.is_due) and not self._write_fault):
            return power_kw if is_new else self._sent_kw
        return None

    def _differs(self, power_kw: float, is_urgent: bool) -> bool:
        if self._sent_kw is None:
            return True
        if self.driver.means == "switch":
            return (power_kw == 0) != (self._sent_kw == 0)
        band_kw = _SAME_KW if is_urgent else max(self._dead_band_kw * self.writes.widening, _SAME_KW)
        return abs(power_kw - self._sent_kw) >= band_kw or power_kw == 0 != self._sent_kw

    async def _write(self, power_kw: float, mode: ModeCommand | None = None) -> None:
        # A changed `revert_after` tells of a timer that the driver cannot see. A mode renews only what it must.
        is_timed = self.driver.falls_back or mode is not None or "revert_after" in self.settings.changed_keys
        is_same = (power_kw, mode.mode if mode else None) == (self._sent_kw, self._sent_mode)
        self.writes.add(is_renewal=is_same and (is_timed or self._write_fault is not None))
        self._held, self._sent_kw, self._sent_mode = True, power_kw, mode.mode if mode else None
        self._written_s = self._clock()
        # A third of the timer, so that one renewal may be lost.
        renew_s = self.settings.revert_after.total_seconds() / 3 if is_timed else _UNTIMED_RENEWAL_S
        try:
            await (self.driver.set_mode(mode) if mode else self.driver.write(power_kw))
            self._write_fault, self._due_s, self._retry_s = None, self._clock() + renew_s, _RETRY_S
        except Exception as error:
            self._write_fault, self._due_s = _as_fault(error), self._clock() + min(renew_s, _RETRY_S)
            if mode and mode.mode != "auto":  # half of a mode's actions may be worse than none
                with suppress(Exception):
                    await self.driver.hand_back()
                    self._astray_since_s = None
                    # Each try and its undoing may wear the flash memory.
                    self._due_s, self._retry_s = self._clock() + self._retry_s, min(2 * self._retry_s, _SLOWEST_RETRY_S)

    async def _hand_back(self) -> None:
        self._sent_kw, self._sent_mode, self._astray_since_s, self._due_s = None, None, None, -math.inf
        if self._held or (self._held is None and self.reading and (self.driver.found or not self.driver.falls_back)):
            try:
                await self.driver.hand_back()
                self._held, self._write_fault = False, None
                self.writes.add()
            except Exception as error:
                self._held, self._write_fault = True, _as_fault(error)


def _as_fault(error: Exception) -> Fault:
    """Return whatever a driver raised as a Fault, so that the other devices go on."""
    if isinstance(error, Fault):
        return error
    _log.debug("A driver failed.", exc_info=error)
    return Garbage(f"Its answer was not understood ({type(error).__name__}).")
