"""A Modbus device whose registers the site file lists."""

import time
from contextlib import suppress

from gridkeel.live.devices.driver import DeviceSample, Disobeys, Driver
from gridkeel.live.devices.modbus import ModbusUnit, Rejected, decode, encode, length_of
from gridkeel.model.devices.modbus import Address, ModbusDevice, Register


class RegisterMap(Driver):
    def __init__(self, unit: ModbusUnit, settings: ModbusDevice) -> None:
        self._unit, self._settings = unit, settings
        self.about = f"Modbus at {unit}"
        self.falls_back = settings.revert_timer is not None
        self.means = "setpoint" if settings.setpoint else "switch"

    async def read(self) -> DeviceSample:
        values = {name: await self._get(register) * register.scale for name, register in self._settings.read.items()}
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
            with suppress(Rejected):  # a register that can only be written
                await self._unit.confirm(register.address, _words(register, raw), register.table)

    async def hand_back(self) -> None:
        for fixed in self._settings.hand_back or ():
            await self._put(fixed, fixed.value)

    async def _get(self, register: Address) -> float:
        if register.table == "coil":
            return (await self._unit.read(register.address, 1, "coil"))[0]
        words = await self._unit.read(register.address, length_of(register.format), register.table)
        return decode(words[::-1] if register.low_word_first else words, register.format)

    async def _put(self, register: Address, raw: float) -> None:
        await self._unit.write(register.address, _words(register, raw), register.table)


def _words(register: Address, raw: float) -> list[int]:
    if register.table == "coil":
        return [int(bool(raw))]
    words = encode(raw, register.format)
    return words[::-1] if register.low_word_first else words


def _raw(setpoint: Register, power_kw: float) -> float:
    raw = power_kw / setpoint.scale
    if round(raw) < 0 and setpoint.format.startswith("u"):
        raise Disobeys(f"{power_kw:.1f} kW cannot be written to a {setpoint.format}. Check the sign of its scale.")
    return raw
