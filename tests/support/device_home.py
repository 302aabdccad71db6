"""A home with a hybrid inverter, served on loopback. Time passes in it only when a test says so."""

import asyncio
import struct
from contextlib import asynccontextmanager

from device_bench import LOOPBACK
from device_modbus import words
from pymodbus.framer import FramerRTU

RATED_W, CAPACITY_WH = 5000, 10_000


class Refusal(Exception):
    """A Modbus exception code, or an HTTP status."""


class Home:
    """A load, panels, and a battery that is positive when it charges. A family says in `wanted_w` what that does."""

    unit, low_word_first, most_clients = 1, False, 1

    def __init__(self):
        self.load_w, self.pv_w, self.battery_w, self.soc, self.now_s = 1500, 0, 0, 0.5, 0.0
        self.settings, self.writes, self.connections = self.defaults(), [], 0
        self.flash_writes, self.refuses, self.starts_s = 0, set(), 0.0
        self.run(0)

    def defaults(self):
        """What can be written, by address: its struct format and its value."""
        return {}

    def __getitem__(self, address):
        return self.settings[address][1]

    def __setitem__(self, address, value):
        self.settings[address] = self.settings[address][0], value

    @property
    def grid_w(self):
        return self.load_w - self.pv_w + self.battery_w

    @property
    def surplus_w(self):
        return self.pv_w - self.load_w

    def run(self, seconds):
        """Let time pass, in which the battery ramps to what its settings ask."""
        for _ in range(seconds):
            self.now_s += 1
            wanted_w = min(max(self.wanted_w(), -RATED_W * (self.soc > 0.05)), RATED_W * (self.soc < 1))
            self.battery_w += min(max(round(wanted_w) - self.battery_w, -2000), 2000)
            self.soc += self.battery_w / 3600 / CAPACITY_WH

    def packed(self, format, value):
        packed = words(format, value if format == "f" else round(value))
        return packed[::-1] if self.low_word_first else packed

    def laid_out(self, numbers):
        return {
            address + offset: word
            for address, (format, value) in numbers.items()
            for offset, word in enumerate(self.packed(format, value))
        }

    def memory(self, unit, function):
        return self.laid_out(self.readings() | self.settings) if unit == self.unit and function == 3 else {}

    def store(self, unit, function, address, values):
        """Only whole numbers can be written."""
        if unit != self.unit or address not in self.settings or address in self.refuses:
            raise Refusal(2)
        format = self.settings[address][0]
        if len(values) != struct.calcsize(format) // 2:
            raise Refusal(3)
        ordered = values[::-1] if self.low_word_first else values
        value = struct.unpack(f">{format}", struct.pack(f">{len(values)}H", *ordered))[0]
        self.take(function, address, value)
        self[address] = value

    def take(self, function, address, value):
        self.flash_writes += 1

    def answer(self, unit, request):
        """The answer to one Modbus PDU."""
        function, address, count = struct.unpack(">BHH", request[:5])
        try:
            if function in (3, 4):
                memory = self.memory(unit, function)
                if any(each not in memory for each in range(address, address + count)):
                    raise Refusal(2)
                return struct.pack(f">BB{count}H", function, 2 * count, *(memory[address + n] for n in range(count)))
            values = [count] if function == 6 else list(struct.unpack(f">{count}H", request[6:]))
            self.store(unit, function, address, values)
            self.writes.append((function, address))
        except Refusal as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        return request[:5]

    async def talk(self, reader, writer):
        """Modbus TCP. What is asked too soon after connecting is not answered."""
        clock = asyncio.get_running_loop().time
        ready_s = clock() + self.starts_s
        while True:
            number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
            request = await reader.readexactly(length - 1)
            if clock() >= ready_s:
                reply = self.answer(unit, request)
                writer.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)

    async def talk_rtu(self, reader, writer):
        while True:
            frame = await reader.readexactly(8)
            frame += await reader.readexactly(frame[6] + 1) if frame[1] == 16 else b""
            if frame == _with_crc(frame[:-2]):
                writer.write(_with_crc(frame[:1] + self.answer(frame[0], frame[1:-2])))

    @asynccontextmanager
    async def serving(self, talk=None):
        """Gives the keys that reach it. Like many inverters, it drops a second client."""
        writers = []

        async def serve(reader, writer):
            self.connections += 1
            writers.append(writer)
            try:
                if self.connections <= self.most_clients:
                    await (talk or self.talk)(reader, writer)
            except (asyncio.IncompleteReadError, ConnectionError):
                pass
            finally:
                self.connections -= 1
                writer.close()

        async with await asyncio.start_server(serve, LOOPBACK, 0) as server:
            yield {"host": LOOPBACK, "port": server.sockets[0].getsockname()[1]}
            for writer in writers:
                writer.close()


def _with_crc(frame):
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2, "big")


def home_data(profile, address, **battery_keys):
    """All that an owner writes."""
    device = {"profile": profile} | address
    battery = {"type": "battery", "capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}
    return {
        "timezone": "UTC",
        "assets": {
            "house": {"type": "load", "measured_kw": 1.5},
            "roof": {"type": "pv", "measured_kw": 0, "device": device},
            "battery": battery | {"device": device | battery_keys},
        },
        "grid": {"max_import_kw": 17, "max_export_kw": 17, "device": device},
        "tariff": {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.05},
    }
