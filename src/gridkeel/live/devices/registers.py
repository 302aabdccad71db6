"""A Modbus device whose registers the site file or a profile lists."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.devices.driver import DeviceSample, Disobeys, Garbage, Silent
from gridkeel.live.devices.modbus import MOST_REGISTERS, ModbusUnit, Rejected, decode, encode, length_of
from gridkeel.live.devices.modes import ModeDriver
from gridkeel.model.devices.modbus import ModbusDevice
from gridkeel.model.devices.registers import Address, Register, RegisterAction, RegisterCondition, RegisterTerm


class RegisterMap(ModeDriver[RegisterAction]):
    def __init__(self, unit: ModbusUnit, settings: ModbusDevice) -> None:
        super().__init__(settings, settings.modes)
        self._unit, self._settings = unit, settings
        self._changed: dict[tuple[int | None, str, int], tuple[RegisterAction, float]] = {}  # with what was found
        self.about = f"Modbus at {unit}"
        if settings.falls_back is None and settings.revert_timer:
            self.falls_back = True
        self.means = "switch" if settings.switch and not settings.setpoint else "setpoint"

    async def read(self) -> DeviceSample:
        values = {
            name: sum([await self._term(term) for term in (reading, *reading.plus)])
            for name, reading in self._settings.read.items()
        }
        return DeviceSample(values, time.monotonic())

    async def write(self, power_kw: float) -> None:
        settings = self._settings
        if timer := settings.revert_timer:  # first, so that no command is ever in force without it
            await self._put(timer, settings.revert_after.total_seconds() / abs(timer.scale))
        commands: list[tuple[Address, float]] = []
        if setpoint := settings.setpoint:
            commands.append((setpoint, _raw(setpoint, power_kw)))
            await self._put(*commands[-1])
        for fixed in settings.take_control:
            await self._put(fixed, fixed.value)
        if switch := settings.switch:
            commands.append((switch, switch.on_value if power_kw else switch.off_value))
            await self._put(*commands[-1])
        for register, raw in commands:
            await self._confirm(register, raw)

    async def write_reactive(self, reactive_kvar: float) -> None:
        if (register := self._settings.reactive_setpoint) is None:
            raise Disobeys("Give its device a `reactive_setpoint`.")
        await self._put(register, raw := _raw(register, reactive_kvar))
        await self._confirm(register, raw)

    async def hand_back_reactive(self) -> None:
        if self._settings.reactive_setpoint:
            await self.write_reactive(0.0)

    async def set_mode(self, command: ModeCommand) -> None:
        await super().set_mode(command)
        await self._restore(but=self._modes[command.mode])

    async def _restore(self, but: Sequence[RegisterAction] = ()) -> None:
        """Undo the changes in the opposite order, since a later one may need an earlier one."""
        for place in [place for place in reversed(self._changed) if place not in map(_place, but)]:
            await self._put(*self._changed[place])
            del self._changed[place]

    async def perform(self, action: RegisterAction, content: Any) -> None:
        raw = await self._stored(action, content)
        if action.read_back and not action.renew and await self._holds(action, raw):
            return  # settings are often kept in flash memory, which each write wears
        changed = self._changed.get(_place(action))
        if action.restore and not changed:
            changed = action, decode(await self._get(action), action.format)
        await self._put(action, raw)
        if changed:
            self._changed[_place(action)] = changed
        if action.read_back:
            await self._confirm(action, raw)

    async def is_in_force(self, action: RegisterAction, content: Any) -> bool:
        return not action.read_back or await self._holds(action, await self._stored(action, content)) is not False

    async def hand_back(self) -> None:
        await super().hand_back()
        await self._restore()
        for fixed in self._settings.hand_back or ():
            await self._put(fixed, fixed.value)

    async def _term(self, term: RegisterTerm) -> float:
        words, exponent = await self._with_scale_factor(term)
        raw, bits = decode(words, term.format), int("".join(f"{word:04x}" for word in words), 16)
        if {raw, bits} & set(term.no_value):
            raise Silent(f"Register {term.address} says that it has no value.")
        if {raw, bits} & set(term.asleep):
            return 0.0
        if abs(exponent) > 10:
            raise Garbage(f"Register {term.scale_factor_at} holds {exponent:g}, which is no scale factor.")
        for condition in term.negative_if:
            if raw > 0 and await self._is_met(condition):
                raw = -raw
        return raw * term.scale * 10.0**exponent

    async def _with_scale_factor(self, term: RegisterTerm) -> tuple[list[int], float]:
        """In one request where that can be, since a scale factor may change with its value."""
        if (at := term.scale_factor_at) is None:
            return await self._get(term), 0
        unit, length = self._unit_of(term), length_of(term.format)
        first, stop = min(at, term.address), max(at + 1, term.address + length)
        if stop - first > MOST_REGISTERS:
            return await self._get(term), decode(await unit.read(at, 1, term.table), "int16")
        words = await unit.read(first, stop - first, term.table)
        return self._ordered(term, words[term.address - first :][:length]), decode([words[at - first]], "int16")

    async def _is_met(self, condition: RegisterCondition) -> bool:
        raw = decode(await self._get(condition), condition.format)
        if condition.bit is not None:
            return bool(int(raw) >> condition.bit & 1)
        return raw == condition.equals if condition.below is None else raw < condition.below

    async def _stored(self, action: RegisterAction, value: float) -> float:
        """Return an action's value as the device stores it."""
        raw = value / action.scale
        if round(raw) < 0 and action.format.startswith("u"):
            raise Disobeys(f"{raw:g} cannot be written to the {action.format} at {action.address}. Check its scale.")
        if action.at_most_at is None:
            return raw
        return min(raw, decode(await self._get(action, action.at_most_at), action.format))

    async def _holds(self, register: Address, raw: float) -> bool | None:
        """Return whether a register holds a number, or None if it can only be written."""
        try:
            return await self._get(register) == _encoded(register, raw)
        except Rejected:
            return None

    async def _confirm(self, register: Address, raw: float) -> None:
        with suppress(Rejected):  # a register that can only be written
            words = self._ordered(register, _encoded(register, raw))
            await self._unit_of(register).confirm(register.address, words, register.table)

    async def _get(self, register: Address, address: int | None = None) -> list[int]:
        """Return a register's words, the highest first. With `address`, those of one like it."""
        unit, length = self._unit_of(register), length_of(register.format)
        address = register.address if address is None else address
        if register.table == "coil":
            return encode((await unit.read(address, 1, "coil"))[0], register.format)
        return self._ordered(register, await unit.read(address, length, register.table))

    async def _put(self, register: Address, raw: float) -> None:
        words = self._ordered(register, _encoded(register, raw))
        await self._unit_of(register).write(register.address, words, register.table)

    def _ordered(self, register: Address, words: list[int]) -> list[int]:
        is_low_first = self._settings.low_word_first if register.low_word_first is None else register.low_word_first
        return words[::-1] if is_low_first else words

    def _unit_of(self, register: Address) -> ModbusUnit:
        return self._unit if register.unit is None else replace(self._unit, id=register.unit)


def _place(register: Address) -> tuple[int | None, str, int]:
    return register.unit, register.table, register.address


def _encoded(register: Address, raw: float) -> list[int]:
    return [int(bool(raw))] if register.table == "coil" else encode(raw + 0.0, register.format)


def _raw(setpoint: Register, power_kw: float) -> float:
    raw = power_kw / setpoint.scale
    if round(raw) < 0 and setpoint.format.startswith("u"):
        raise Disobeys(f"{power_kw:.1f} kW cannot be written to a {setpoint.format}. Check the sign of its scale.")
    return raw
