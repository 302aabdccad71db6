"""Modbus, by TCP or RTU: one connection for each host or serial port, since some inverters accept no second."""

import asyncio
import logging
import struct
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from gridkeel.errors import InputError
from gridkeel.live.devices.driver import Disobeys, Garbage, Silent
from gridkeel.model.devices.modbus import OverModbus

TIMEOUT_S = 3.0
_REST_S = 15.0  # for a unit that keeps timing out, since the others on its host wait while it does
MOST_REGISTERS = 125
_NOT_BY_16 = (1, 2)  # illegal function; some devices say illegal address instead
_LINE = ("rtu_over_tcp", "baud_rate", "parity", "stop_bits")
_AWAY = (5, 6, 10, 11)  # busy, or a gateway that got no answer
_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "float32": "f", "float64": "d"}

logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)  # it repeats each fault in every round


def length_of(format: str) -> int:
    return struct.calcsize(f">{_CODES[format]}") // 2


def decode(words: Sequence[int], format: str) -> float:
    return struct.unpack(f">{_CODES[format]}", struct.pack(f">{len(words)}H", *words))[0]


def encode(value: float, format: str) -> list[int]:
    """Return a value as registers. A whole number is rounded, and held within its format: it never wraps round."""
    length = length_of(format)
    if not format.startswith("float"):
        least = 0 if format.startswith("u") else -(2 ** (16 * length - 1))
        value = min(max(round(value), least), least + 2 ** (16 * length) - 1)
    return list(struct.unpack(f">{length}H", struct.pack(f">{_CODES[format]}", value)))


class Rejected(Garbage):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int, address: int) -> None:
        super().__init__(f"It refuses register {address} (Modbus exception {code}). Check the address and the unit.")
        self.code = code


def _client(settings: OverModbus, timeout_s: float) -> AsyncModbusSerialClient | AsyncModbusTcpClient:
    keys: dict[str, Any] = {"timeout": timeout_s, "retries": 0, "reconnect_delay": 0}
    if settings.serial_port:
        keys |= {"baudrate": settings.baud_rate, "parity": settings.parity[0].upper(), "stopbits": settings.stop_bits}
        return AsyncModbusSerialClient(settings.serial_port, **keys)
    framer = FramerType.RTU if settings.rtu_over_tcp else FramerType.SOCKET
    return AsyncModbusTcpClient(str(settings.host), port=settings.port, framer=framer, **keys)


class Bus:
    def __init__(self, settings: OverModbus) -> None:
        self.place, self._settings = settings.place, settings
        self._timeout_s, self._wait_s = 0.0, 0.0
        self._turn = asyncio.Lock()
        self._misses: dict[int, tuple[int, float]] = {}  # by unit: how many in a row, and when the last was

    def unit(self, settings: OverModbus) -> "ModbusUnit":
        """Add a device, before anything is asked. The bus is as patient as its slowest device needs."""
        if key := next((key for key in _LINE if getattr(settings, key) != getattr(self._settings, key)), None):
            raise InputError(f"has another {key} than an earlier device at {self.place}. Give both the same.")
        self._timeout_s = max(self._timeout_s, settings.timeout.total_seconds() if settings.timeout else TIMEOUT_S)
        if settings.wait_after_connecting:
            self._wait_s = max(self._wait_s, settings.wait_after_connecting.total_seconds())
        self.client = _client(settings, self._timeout_s)
        return ModbusUnit(self, settings.unit, settings.write_function)

    async def _connect(self) -> None:
        if not await self.client.connect():
            if self._settings.serial_port:
                raise Silent(f"{self.place} cannot be opened. Check its name, and that this user may use it.")
            raise Silent(f"Nothing accepts a connection at {self.place}.")
        await asyncio.sleep(self._wait_s)

    async def ask(self, unit: int, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        async with self._turn:
            misses, missed_s = self._misses.get(unit, (0, 0.0))
            if misses > 1 and time.monotonic() < missed_s + _REST_S:
                raise Silent(f"No answer from unit {unit} at {self.place}.")
            if not self.client.connected:
                await self._connect()
            try:
                answer = await request()
            except (ModbusException, OSError):
                self.client.close()  # so that a late answer is not taken for the next one
                self._misses[unit] = misses + 1, time.monotonic()
                raise Silent(f"No answer from unit {unit} at {self.place}.") from None
            self._misses.pop(unit, None)
        if answer.isError() and answer.exception_code in _AWAY:
            raise Silent(f"{self.place} says that the unit is busy or away.")
        return answer


@dataclass(frozen=True)
class ModbusUnit:
    bus: Bus
    id: int
    write_function: int = 16  # for a single register

    def __str__(self) -> str:
        return f"{self.bus.place}, unit {self.id}"

    async def _ask(self, request: Callable[[], Awaitable[ModbusPDU]], address: int) -> ModbusPDU:
        if (answer := await self.bus.ask(self.id, request)).isError():
            raise Rejected(answer.exception_code, address)
        return answer

    async def read(self, address: int, count: int, table: str = "holding") -> list[int]:
        if count > MOST_REGISTERS:
            first = await self.read(address, MOST_REGISTERS, table)
            return first + await self.read(address + MOST_REGISTERS, count - MOST_REGISTERS, table)
        client = self.bus.client
        readers = {"holding": client.read_holding_registers, "input": client.read_input_registers}
        reader = readers.get(table, client.read_coils)
        answer = await self._ask(lambda: reader(address, count=count, device_id=self.id), address)
        words = [int(bit) for bit in answer.bits[:count]] if table == "coil" else list(answer.registers)
        if len(words) != count:
            raise Garbage(f"It gave {len(words)} registers from {address}, not {count}.")
        return words

    async def write(self, address: int, words: list[int], table: str = "holding") -> None:
        try:
            await self._write(address, words, table)
        except Rejected as rejected:
            raise Disobeys(
                f"It refuses a write to register {address} (Modbus exception {rejected.code}). "
                "Allow Modbus control in its settings."
            ) from None

    async def _write(self, address: int, words: list[int], table: str) -> None:
        client = self.bus.client
        if table == "coil":
            await self._ask(lambda: client.write_coil(address, any(words), device_id=self.id), address)
            return
        if len(words) > 1 or self.write_function == 16:
            try:
                await self._ask(lambda: client.write_registers(address, words, device_id=self.id), address)
                return
            except Rejected as rejected:  # simple devices write only one register at a time
                if rejected.code not in _NOT_BY_16 or len(words) > 1:
                    raise
        await self._ask(lambda: client.write_register(address, words[0], device_id=self.id), address)

    async def confirm(self, address: int, words: list[int], table: str = "holding") -> None:
        """Read back what was written. Some devices take a moment to show it."""
        for pause_s in (0, 0.5):
            await asyncio.sleep(pause_s)
            if (found := await self.read(address, len(words), table)) == words:
                return
        raise Disobeys(f"Register {address} holds {found} after {words} was written. Does something else control it?")
