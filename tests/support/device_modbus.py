"""A pymodbus server with SunSpec maps. Offsets are the standard's, written out here and not taken from the driver."""

import asyncio
import struct
from contextlib import asynccontextmanager

from device_bench import LOOPBACK, free_port
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

LENGTHS = {1: 66, 103: 50, 113: 60, 121: 30, 123: 24, 124: 24, 160: 88, 203: 105, 213: 124}
LENGTHS |= {701: 153, 702: 50, 704: 65, 713: 7, 802: 62}


def words(format, *values):
    packed = struct.pack(f">{format}", *values)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


def text(written):
    return words("16s", written.encode())


class Registers:
    """One unit. `writes` lists each address and its words, in order."""

    def __init__(self, start=0, count=100):
        self.start, self.memory, self.writes = start, [0] * count, []
        self.asked, self.hangs = 0, False
        self.refusal = None  # answered to every request
        self.refused_writes = {}  # by function code
        self.stuck = set()  # addresses that take a write and keep their value

    def put(self, address, values):
        values = values if isinstance(values, list) else [values & 0xFFFF]
        self.memory[address - self.start : address - self.start + len(values)] = values

    def get(self, address, format="h"):
        count = struct.calcsize(f">{format}") // 2
        return struct.unpack(f">{format}", struct.pack(f">{count}H", *self.memory[address - self.start :][:count]))[0]

    async def act(self, function, start, address, count, registers, values):
        self.asked += 1
        while self.hangs:
            await asyncio.sleep(0.05)
        if refusal := self.refusal or (values and self.refused_writes.get(function)):
            return ExcCodes(refusal)
        if values:
            self.writes.append((address, list(values)))
            if address not in self.stuck:
                self.put(address, list(values))
        registers[: len(self.memory)] = self.memory
        return None

    def device(self, unit):
        data = SimData(self.start, values=list(self.memory), datatype=DataType.REGISTERS)
        return SimDevice(id=unit, simdata=[data], action=self.act)


class Sunspec(Registers):
    """`models` gives, by id, the values at offsets from the model's ID register."""

    def __init__(self, models, maker="Acme", base=40_000):
        models = {1: {2: text(maker), 18: text("One")}} | models
        super().__init__(base, 4 + sum(LENGTHS[id] + 2 for id in models))
        self.put(base, words("4s", b"SunS"))
        self.at, address = {}, base + 2
        for id, points in models.items():
            self.at[id] = address
            for offset, values in ({0: id, 1: LENGTHS[id]} | points).items():
                self.put(address + offset, values)
            address += LENGTHS[id] + 2
        self.put(address, 0xFFFF)

    def set(self, model, offset, values):
        self.put(self.at[model] + offset, values)

    def point(self, model, offset, format="h"):
        return self.get(self.at[model] + offset, format)

    def written(self, model):
        """The offsets that were written, in order."""
        return [address - self.at[model] for address, _ in self.writes]


def meter(power_w=12_340, **keys):
    return Sunspec({203: {18: power_w // 10, 22: 1}}, **keys)


def battery_704(given_w=2500, percent=61.5):
    return Sunspec({701: {10: given_w}, 704: {30: 1, 55: 1}, 713: {4: round(percent * 10), 8: -1}})


def hybrid_124():
    """Two strings give 3 and 1.5 kW, and the battery takes 2 kW."""
    inputs = {4: 0, 8: 4}
    for index, (name, power_w) in enumerate({"MPPT 1": 3000, "MPPT 2": 1500, "StCha 3": 2000, "StDisCha 4": 0}.items()):
        inputs |= {11 + 20 * index: text(name), 21 + 20 * index: power_w}
    storage = {2: 10_000, 8: 4000, 12: 10_000, 13: 10_000, 22: -2, 25: -2}
    return Sunspec({103: {14: 2500}, 121: {2: 10_000}, 123: {23: -2}, 160: inputs, 124: storage}, maker="Fronius")


@asynccontextmanager
async def serving(*units, port=None):
    """Units count from 1. Gives the keys of a device that reaches the first."""
    port = port or free_port()
    server = ModbusTcpServer([each.device(unit) for unit, each in enumerate(units, 1)], address=(LOOPBACK, port))
    await server.serve_forever(background=True)
    try:
        yield {"host": LOOPBACK, "port": port}
    finally:
        await server.shutdown()
