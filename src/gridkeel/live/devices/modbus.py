"""Modbus TCP: one connection for each host, since some inverters accept no second."""

import asyncio
import logging
import struct
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from gridkeel.live.devices.driver import Disobeys, Garbage, Silent

TIMEOUT_S = 3.0
_REST_S = 15.0  # for a unit that keeps timing out, since the others on its host wait while it does
_MOST_REGISTERS = 125
_ILLEGAL_FUNCTION = 1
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


class Bus:
    def __init__(self, host: str, port: int) -> None:
        self.place = f"{host}:{port}"
        self.client = AsyncModbusTcpClient(host, port=port, timeout=TIMEOUT_S, retries=0, reconnect_delay=0)
        self._turn = asyncio.Lock()
        self._misses: dict[int, tuple[int, float]] = {}  # by unit: how many in a row, and when the last was

    async def ask(self, unit: int, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        async with self._turn:
            misses, missed_s = self._misses.get(unit, (0, 0.0))
            if misses > 1 and time.monotonic() < missed_s + _REST_S:
                raise Silent(f"No answer from unit {unit} at {self.place}.")
            if not self.client.connected and not await self.client.connect():
                raise Silent(f"Nothing accepts a connection at {self.place}.")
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

    def __str__(self) -> str:
        return f"{self.bus.place}, unit {self.id}"

    async def _ask(self, request: Callable[[], Awaitable[ModbusPDU]], address: int) -> ModbusPDU:
        if (answer := await self.bus.ask(self.id, request)).isError():
            raise Rejected(answer.exception_code, address)
        return answer

    async def read(self, address: int, count: int, table: str = "holding") -> list[int]:
        if count > _MOST_REGISTERS:
            first = await self.read(address, _MOST_REGISTERS, table)
            return first + await self.read(address + _MOST_REGISTERS, count - _MOST_REGISTERS, table)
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
        try:
            await self._ask(lambda: client.write_registers(address, words, device_id=self.id), address)
        except Rejected as rejected:  # simple devices write only one register at a time
            if rejected.code != _ILLEGAL_FUNCTION or len(words) > 1:
                raise
            await self._ask(lambda: client.write_register(address, words[0], device_id=self.id), address)

    async def confirm(self, address: int, words: list[int], table: str = "holding") -> None:
        """Read back what was written. Some devices take a moment to show it."""
        for pause_s in (0, 0.5):
            await asyncio.sleep(pause_s)
            if (found := await self.read(address, len(words), table)) == words:
                return
        raise Disobeys(f"Register {address} holds {found} after {words} was written. Does something else control it?")
