"""Trying each mode of a battery for a moment, for `gridkeel probe --try-modes`."""

import asyncio
import math
from typing import Any, NamedTuple

from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.devices.driver import Fault, Silent
from gridkeel.live.devices.guard import Guard
from gridkeel.model.operation import Mode

_LOOK_EVERY_S = 2.0
FOLLOWED, NOT_FOLLOWED, INCONCLUSIVE, SKIPPED = "followed", "did not follow", "inconclusive", "skipped"
_ORDER: tuple[Mode, ...] = ("charge", "discharge", "hold", "auto")
_SHARE_OF_RATING = 0.4
_NOISE_KW = 0.3
_ROOM = 0.05  # of the charge: nearer to full or empty, a battery may rightly refuse
_LOOKS_PER_RENEWAL = 4  # within the shortest `revert_after`
_HAND_BACK_TRIES = 3


async def _pause(seconds: float) -> None:
    await asyncio.sleep(seconds)


class _Look(NamedTuple):
    power_kw: float
    soc: float | None
    grid_kw: float | None


class ModeTrials:
    """One battery's trials. `grid_kw` is the least and the most exchange, and `most_s` the longest wait for a mode."""

    def __init__(self, battery: Guard, meter: Guard | None, grid_kw: tuple[float, float], most_s: float) -> None:
        self._battery, self._meter, self._grid_kw, self._most_s = battery, meter, grid_kw, most_s
        self._rated_kw = battery.driver.rated_kw
        self.trials: list[dict[str, Any]] = []
        self.is_restored = True

    async def run(self) -> None:
        """Try each mode, or both directions of a set-point. However that ends, the battery is handed back."""
        try:
            for mode in _ORDER:
                if mode in (self._battery.settings.available_modes or ("charge", "discharge")):
                    trial: dict[str, Any] = {"mode": mode, "asked_kw": None, "power_kw": None, "grid_kw": None}
                    self.trials.append(trial)
                    try:
                        trial["result"], trial["detail"] = await self._try(mode, trial)
                    except Fault as fault:
                        trial["result"], trial["detail"] = NOT_FOLLOWED, str(fault)
        finally:
            await self._hand_back()

    async def _hand_back(self) -> None:
        for _ in range(_HAND_BACK_TRIES):
            try:
                await self._battery.driver.hand_back()
            except Fault:
                await _pause(_LOOK_EVERY_S)
            else:
                self.is_restored = True
                return

    async def _try(self, mode: Mode, trial: dict[str, Any]) -> tuple[str, str]:
        before = await self._look()
        command = self._command(mode, before)
        if why_not := self._why_not(command, before):
            return SKIPPED, why_not
        trial["asked_kw"] = command.power_kw if mode in ("charge", "discharge") else None
        in_a_row, after = 0, before
        for look in range(max(math.ceil(self._most_s / _LOOK_EVERY_S), 1)):
            if look % _LOOKS_PER_RENEWAL == 0:
                await self._send(command)
            await _pause(_LOOK_EVERY_S)
            after = await self._look()
            in_a_row = in_a_row + 1 if self._follows(command, after) else 0
            if in_a_row >= 3:  # more than one look, since meters lag
                break
        trial |= {"power_kw": after.power_kw, "grid_kw": after.grid_kw}
        trial |= {"before": {"power_kw": before.power_kw, "grid_kw": before.grid_kw}}
        if mode == "auto" and not in_a_row and (after.grid_kw is None or not self._has_room(-after.grid_kw, after)):
            return INCONCLUSIVE, "It takes a meter, and a battery that is neither full nor empty, to tell."
        if mode == "hold" and in_a_row and after.power_kw < _NOISE_KW and (after.grid_kw or 0.0) < _NOISE_KW:
            return INCONCLUSIVE, "There was no load for it to cover. Switch one on."
        return FOLLOWED if in_a_row else NOT_FOLLOWED, ""

    def _command(self, mode: Mode, now: _Look) -> ModeCommand:
        rest_kw = 0.0 if now.grid_kw is None else now.grid_kw - now.power_kw
        surplus_kw = min(max(-rest_kw, 0.0), self._rated_kw[1])
        share = _SHARE_OF_RATING if self._battery.settings.takes_watts else 1.0
        charge_kw, discharge_kw = share * self._rated_kw[1], share * self._rated_kw[0]
        power_kw = {"charge": charge_kw, "discharge": discharge_kw, "hold": surplus_kw}.get(mode, 0.0)
        soc = 0.5 if now.soc is None else now.soc
        target_soc = min(max(soc + {"charge": _ROOM, "discharge": -_ROOM}.get(mode, 0.0), 0.0), 1.0)
        return ModeCommand(mode, round(power_kw, 3), target_soc, rest_kw + power_kw, surplus_kw)

    def _why_not(self, command: ModeCommand, now: _Look) -> str:
        if command.mode in ("auto", "hold"):
            return ""
        if not self._has_room(command.power_kw, now):
            return f"It is nearly {'full' if command.mode == 'charge' else 'empty'}."
        if not self._grid_kw[0] <= command.grid_kw <= self._grid_kw[1]:
            return "It would break a limit of the grid connection."
        return ""

    @staticmethod
    def _has_room(power_kw: float, now: _Look) -> bool:
        return now.soc is None or (now.soc < 1 - _ROOM if power_kw > 0 else now.soc > 3 * _ROOM)

    def _follows(self, command: ModeCommand, now: _Look) -> bool:
        if command.mode == "auto":  # it brings the meter to zero, or goes as far towards that as it can
            if now.grid_kw is None:
                return False
            return abs(now.grid_kw) <= _NOISE_KW or now.power_kw / self._rated_kw[now.grid_kw < 0] > 0.8
        if command.mode == "hold":
            return now.power_kw > -_NOISE_KW and (now.power_kw < _NOISE_KW or (now.grid_kw or 0.0) < _NOISE_KW)
        share = now.power_kw / command.power_kw
        is_on_top = command.mode == "charge" and (now.grid_kw or 0.0) < _NOISE_KW  # PV may add to a charge
        return share >= 0.7 and (share <= 1.3 or is_on_top) if self._battery.settings.takes_watts else share >= 0.2

    async def _send(self, command: ModeCommand) -> None:
        self.is_restored, driver = False, self._battery.driver
        await (driver.set_mode(command) if self._battery.settings.available_modes else driver.write(command.power_kw))

    async def _look(self) -> _Look:
        await asyncio.gather(*(guard.poll() for guard in (self._battery, self._meter) if guard))
        if (reading := self._battery.reading) is None or (self._meter and self._meter.reading is None):
            raise Silent("It or the meter gives no reading.")
        grid_kw = self._meter.reading.values["power_kw"] if self._meter and self._meter.reading else None
        return _Look(reading.values["power_kw"], reading.values.get("soc"), grid_kw)

    def signs(self, name: str) -> tuple[bool, str] | None:
        """Return whether the signs are right, and a sentence, if the trials show it.

        When the battery's power moves, the meter's has to move by as much.
        """
        moves = [
            (each["power_kw"] - before["power_kw"], each)
            for each in self.trials
            if each["asked_kw"] and (before := each.get("before")) and each["grid_kw"] is not None
        ]
        moved_kw, trial = max(moves, key=lambda move: abs(move[0]), default=(0.0, {}))
        if abs(moved_kw) < 2 * _NOISE_KW:
            return None
        seen_kw = trial["grid_kw"] - trial["before"]["grid_kw"]
        reads_as_told = trial["power_kw"] * trial["asked_kw"] > 0
        if not 0.4 <= abs(seen_kw / moved_kw) <= 2.5:
            return False, f"{name} moved by {moved_kw:+.2f} kW, and the meter by {seen_kw:+.2f}. Check their scales."
        if seen_kw * moved_kw < 0:
            wrong = "the meter" if reads_as_told else name
            return False, f"The meter moved against {name}: the sign of {wrong} is wrong."
        if not reads_as_told:
            return False, f"{name} did the opposite of what it was told. The sign of its command is wrong."
        return True, f"The meter moved with {name}, so both signs are right."


def can_be_tried(guard: Guard) -> bool:
    """Return whether a device is a battery's: it goes both ways, is commanded, and reports its power."""
    least_kw, most_kw = guard.driver.rated_kw
    is_stationary = guard.reading is not None and "plugged" not in guard.reading.values
    has_both_ways = -math.inf < least_kw < 0 < most_kw < math.inf and guard.driver.means == "setpoint"
    return is_stationary and has_both_ways and guard.settings.takes_commands and guard.settings.reads_power
