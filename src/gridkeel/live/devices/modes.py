"""Sending the actions of a battery's modes, whatever the protocol."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.devices.driver import Driver
from gridkeel.model.devices.connection import WithModes
from gridkeel.model.devices.modes import TIMERS, Action, filled, value_names
from gridkeel.model.operation import Mode

A = TypeVar("A", bound=Action)


def values_of(command: ModeCommand, settings: WithModes, rated_kw: tuple[float, float]) -> dict[str, float]:
    """Return what each of `model.devices.modes.VALUES` stands for. Only `grid_watts` has a sign."""
    power_kw = abs(command.power_kw) if command.mode in ("charge", "discharge") else 0.0
    discharge_kw, charge_kw = (abs(kw) if math.isfinite(kw) else 0.0 for kw in rated_kw)
    rating_kw = charge_kw if command.mode == "charge" else discharge_kw
    revert_s = settings.revert_after.total_seconds()
    return {
        "watts": round(1000 * power_kw),
        "kilowatts": round(power_kw, 3),
        "percent": round(100 * power_kw / rating_kw) if rating_kw else 0,
        "amperes": round(1000 * power_kw / (settings.battery_voltage_v or math.inf)),
        "grid_watts": round(1000 * command.grid_kw),
        "surplus_watts": round(1000 * command.surplus_kw),
        "seconds": round(revert_s),
        "minutes": math.ceil(revert_s / 60),
        "target_percent": round(100 * command.target_soc),
        "max_charge_watts": round(1000 * charge_kw),
        "max_discharge_watts": round(1000 * discharge_kw),
    }


class ModeDriver(Driver, Generic[A]):
    """A driver whose device may take modes. A protocol adds `perform`, for its own kind of action.

    On entering a mode, all its actions are sent in order. After that, only those that are marked `renew`, and those
    whose values have changed. After a failure the mode is entered anew.
    """

    def __init__(self, settings: WithModes, modes: Mapping[Mode, Sequence[A]] | None) -> None:
        self._mode_settings, self._modes = settings, modes or {}
        self._sent: tuple[Mode, list[Any]] | None = None
        forced = [actions for mode, actions in self._modes.items() if mode != "auto"]
        timed = bool(forced) and all(value_names(actions) & set(TIMERS) for actions in forced)
        self.falls_back = timed if settings.falls_back is None else settings.falls_back

    async def perform(self, action: A, content: Any) -> None:
        """Send one action. `content` is its template, filled in."""
        raise NotImplementedError

    async def is_in_force(self, action: A, content: Any) -> bool:
        """Return whether the device still has what an action sent earlier. True where that cannot be read."""
        return True

    async def set_mode(self, command: ModeCommand) -> None:
        actions = self._modes[command.mode]
        values = values_of(command, self._mode_settings, self.rated_kw)
        contents = [filled(action.template, values) for action in actions]
        earlier = self._sent[1] if self._sent and self._sent[0] == command.mode else None
        self._sent = None
        is_entry = earlier is None or not await self._are_in_force(actions, earlier)
        for action, content, old in zip(actions, contents, earlier or contents, strict=True):
            if is_entry or action.renew or content != old:
                await self.perform(action, content)
        self._sent = command.mode, contents

    async def _are_in_force(self, actions: Sequence[A], contents: Sequence[Any]) -> bool:
        """A restart of the device, or its maker's app, may have undone what is not renewed."""
        for action, content in zip(actions, contents, strict=True):
            if not action.renew and not await self.is_in_force(action, content):
                return False
        return True

    async def hand_back(self) -> None:
        """Enter `auto`, if it takes modes."""
        if self._modes:
            self._sent = None
            await self.set_mode(ModeCommand("auto"))
            self._sent = None
