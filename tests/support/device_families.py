"""Inverters that act on their registers as their sources describe, and move a battery.

Addresses and rules are written out here, and not taken from the profiles.
"""

import json

from device_home import RATED_W, Home, Refusal
from device_modbus import hybrid_124, meter, words


class Huawei(Home):
    """A forced mode takes the watts and minutes that stand when it is started."""

    def defaults(self):
        self.forced_w, self.until_s = 0, 0
        return dict.fromkeys((47100, 47083, 47087), ("H", 0)) | {
            47246: ("H", 1), 47247: ("I", 0), 47249: ("I", 0), 47075: ("I", 4900), 47077: ("I", 4900),
        }  # fmt: skip

    def readings(self):
        return {
            37765: ("i", self.battery_w), 37760: ("H", 1000 * self.soc), 37113: ("i", -self.grid_w),
            32064: ("i", self.pv_w), 37046: ("I", 4900), 37048: ("I", 4900),
        }  # fmt: skip

    def take(self, function, address, value):
        self.flash_writes += 1
        if value > {47083: 1440}.get(address, 4900):
            raise Refusal(3)
        if address == 47100:
            self.forced_w = (0, self[47247], -self[47249])[value]
            self.until_s = self.now_s + 60 * self[47083] if value and self[47246] == 0 else 0

    def wanted_w(self):
        wanted_w = self.forced_w if self.now_s < self.until_s else self.surplus_w
        return min(max(wanted_w, -self[47077]), self[47075], RATED_W if self[47087] else max(self.surplus_w, 0))


class Sungrow(Home):
    """With older firmware, whose battery power has no sign."""

    low_word_first = True

    def defaults(self):
        return {13049: ("H", 0), 13050: ("H", 0xCC), 13051: ("H", 0), 33047: ("H", 500)}

    def memory(self, unit, function):
        state = 0b10 * (self.battery_w > 0) + 0b100 * (self.battery_w < 0) + (self.pv_w > 0)
        inputs = {
            13000: ("H", state), 13009: ("i", -self.grid_w), 13020: ("H", abs(self.battery_w) / 40),
            13021: ("H", abs(self.battery_w)), 13022: ("H", 1000 * self.soc), 5016: ("I", self.pv_w),
        }  # fmt: skip
        return self.laid_out(inputs if function == 4 else self.settings) if unit == self.unit else {}

    def take(self, function, address, value):
        self.flash_writes += 1
        if function != 6:
            raise Refusal(4)
        if (address, value) == (33047, 0) or (address == 13051 and value > RATED_W):
            raise Refusal(3)

    def wanted_w(self):
        forced_w = {0xAA: 1, 0xBB: -1, 0xCC: 0}[self[13050]] * self[13051]
        return max(forced_w if self[13049] == 2 else self.surplus_w, -10 * self[33047])


class SolarEdge(Home):
    """Takes commands only under remote control. Its DC power is that behind the battery, with a moving scale factor."""

    low_word_first = True

    def defaults(self):
        self.until_s = 0
        limits = dict.fromkeys((0xE00E, 0xE010), ("f", RATED_W))
        return {0xE004: ("H", 1), 0xE005: ("H", 0), 0xE00A: ("H", 0), 0xE00B: ("I", 3600), 0xE00D: ("H", 0)} | limits

    def readings(self):
        exponent = -1 if abs(dc_w := self.pv_w - self.battery_w) < 3000 else 0
        dc = {40100: ("h", dc_w / 10**exponent), 40101: ("h", exponent)}
        return dc | {0xE174: ("f", self.battery_w), 0xE184: ("f", 100 * self.soc)}

    def memory(self, unit, function):
        chain = {40000: words("4s", b"SunS"), 40002: [1, 65], 40004: words("32s", b"SolarEdge"), 40069: [103, 50]}
        chain |= {40121: [1, 65], 40188: [203, 105], 40206: words("h", -self.grid_w), 40295: [0xFFFF, 0]}
        sunspec = {address + n: word for address, each in chain.items() for n, word in enumerate(each)}
        return dict.fromkeys(range(40000, 40297), 0) | sunspec | super().memory(unit, function)

    def take(self, function, address, value):
        self.flash_writes += 1
        if (address >= 0xE00A and self[0xE004] != 4) or (address == 0xE00B and value > 86_400):
            raise Refusal(3)
        if address == 0xE00D:
            self.until_s = self.now_s + self[0xE00B]

    def wanted_w(self):
        if self[0xE004] != 4:
            return self.surplus_w
        if self.now_s >= self.until_s:
            self[0xE00D] = self[0xE00A]
        charge_w = RATED_W if self[0xE005] else max(self.surplus_w, 0)
        wanted_w = {0: 0, 3: charge_w, 4: -RATED_W, 7: self.surplus_w}[self[0xE00D]]
        return min(max(wanted_w, -self[0xE010]), self[0xE00E])


class Sma(Home):
    """Its six commands cannot be read, and count only when all come within a minute. Its PV sleeps at night."""

    unit = 3

    def defaults(self):
        self.came_s, self.in_force = {}, (2424, 0, RATED_W, 0, RATED_W, 0)
        return dict.fromkeys((40236, 40793, 40795, 40797, 40799, 40801), ("I", 0))

    def memory(self, unit, function):
        strings = {30773: self.pv_w / 2 or 0x8000_0000, 30961: self.pv_w / 2 or 0x8000_0000, 30967: 0x8000_0000}
        numbers = {30845: 100 * self.soc, 31393: max(self.battery_w, 0), 31395: max(-self.battery_w, 0)} | strings
        numbers |= {30865: max(self.grid_w, 0), 30867: max(-self.grid_w, 0)} | dict.fromkeys(self.settings, 2**32 - 1)
        return self.laid_out({at: ("I", value) for at, value in numbers.items()}) if unit == self.unit else {}

    def take(self, function, address, value):
        self[address], self.came_s[address] = value, self.now_s
        if len(self.came_s) == 6 and min(self.came_s.values()) > self.now_s - 60:
            self.in_force, self.came_s = tuple(self[each] for each in self.settings), {}

    def wanted_w(self):
        mode, least_in_w, most_in_w, least_out_w, most_out_w, _ = self.in_force
        wanted_w = {2289: max(self.surplus_w, least_in_w), 2290: min(self.surplus_w, -least_out_w)}
        return min(max(wanted_w.get(mode, self.surplus_w), -most_out_w), most_in_w)


class GoodWe(Home):
    unit = 247

    def defaults(self):
        return {47511: ("H", 1), 47512: ("H", 0)}

    def readings(self):
        strings = {35105: self.pv_w / 4, 35109: 3 * self.pv_w / 4, 35113: 2**32 - 1, 35117: 2**32 - 1}
        own = {35182: ("i", -self.battery_w), 37007: ("H", 100 * self.soc), 36025: ("i", -self.grid_w)}
        return own | {address: ("I", value) for address, value in strings.items()}

    def wanted_w(self):
        watts = self[47512]
        return {1: self.surplus_w, 2: max(self.surplus_w, 0) + watts, 8: 0, 11: watts, 12: -watts}[self[47511]]


class Victron(Home):
    """Holds the meter, and not the battery, to a set-point."""

    unit = 100

    def defaults(self):
        return {2716: ("i", 0)}

    def readings(self):
        phases = {820: ("h", self.grid_w + 700), 821: ("h", -1000), 822: ("h", 300)}
        pv = dict.fromkeys(range(808, 814), ("H", 0)) | {811: ("H", self.pv_w / 2), 850: ("H", self.pv_w / 2)}
        return phases | pv | {842: ("h", self.battery_w), 843: ("H", 100 * self.soc)}

    def take(self, function, address, value):
        pass

    def wanted_w(self):
        return self[2716] + self.surplus_w


class Kostal(Home):
    """Keeps its last set-point until nothing at all has been written for a minute."""

    unit, low_word_first = 71, True

    def defaults(self):
        self.until_s = 0
        return {1034: ("f", 0)}

    def readings(self):
        return {
            252: ("f", self.grid_w),
            1066: ("f", self.pv_w),
            582: ("h", -self.battery_w),
            514: ("H", 100 * self.soc),
        }

    def take(self, function, address, value):
        self.until_s = self.now_s + 60

    def wanted_w(self):
        return -self[1034] if self.now_s < self.until_s else self.surplus_w


class Fronius(Home):
    """Model 124, whose timer is off until it is set. It refuses limits that leave no power between them."""

    def defaults(self):
        self.inverter, self.meter, self.until_s = hybrid_124(), meter(), None
        self.inverter.set(124, 2, RATED_W)
        self.meter.set(203, 22, 0)
        return {}

    def memory(self, unit, function):
        for index, power_w in enumerate((self.pv_w, 0, max(self.battery_w, 0), max(-self.battery_w, 0))):
            self.inverter.set(160, 21 + 20 * index, power_w)
        self.inverter.set(103, 14, self.pv_w - self.battery_w)
        self.inverter.set(124, 8, round(10_000 * self.soc))
        self.meter.set(203, 18, self.grid_w)
        registers = {1: self.inverter, 200: self.meter}.get(unit)
        return dict(enumerate(registers.memory, registers.start)) if registers else {}

    def store(self, unit, function, address, values):
        if unit != 1 or address - self.inverter.at[124] not in (5, 12, 13, 15, 17):
            raise Refusal(2)
        before = list(self.inverter.memory)
        self.inverter.put(address, values)
        if self.limits_w[0] > self.limits_w[1]:
            self.inverter.memory = before
            raise Refusal(3)
        if address == self.inverter.at[124] + 5:
            self.until_s = self.now_s + timer_s if (timer_s := self.inverter.point(124, 15)) else None

    @property
    def limits_w(self):
        mode, out_w, in_w = (self.inverter.point(124, offset) for offset in (5, 12, 13))
        return -RATED_W * (out_w / 10_000 if mode & 2 else 1), RATED_W * (in_w / 10_000 if mode & 1 else 1)

    def wanted_w(self):
        if self.until_s and self.now_s >= self.until_s:
            self.inverter.set(124, 5, 0)
        most_w = RATED_W if self.inverter.point(124, 17) else max(self.surplus_w, 0)
        return min(max(self.surplus_w, self.limits_w[0]), self.limits_w[1], most_w)


class Sonnen(Home):
    """Takes set-points only in its manual mode."""

    token, most_clients = "a-token-of-the-battery", 10

    def defaults(self):
        self.mode, self.setpoint_w = "2", 0
        return {}

    def wanted_w(self):
        return self.setpoint_w if self.mode == "1" else self.surplus_w

    def respond(self, method, path, headers, body):
        if headers.get("auth-token") != self.token:
            raise Refusal(401)
        if (method, path) == ("GET", "/api/v2/status"):
            powers = {"Pac_total_W": -self.battery_w, "GridFeedIn_W": -self.grid_w, "Production_W": self.pv_w}
            return powers | {"USOC": round(100 * self.soc), "OperatingMode": self.mode}
        self.writes.append((method, path))
        if (method, path) == ("PUT", "/api/v2/configurations"):
            self.mode, self.flash_writes = json.loads(body)["EM_OperatingMode"], self.flash_writes + 1
            return {"EM_OperatingMode": self.mode}
        start, direction, watts = path.rsplit("/", 2)
        if (method, start) != ("POST", "/api/v2/setpoint") or not watts.isdecimal() or self.mode != "1":
            raise Refusal(403)
        self.setpoint_w = {"charge": 1, "discharge": -1}[direction] * int(watts)
        return True

    async def talk(self, reader, writer):
        while True:
            first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
            headers = {key.lower(): value for key, value in (line.split(": ", 1) for line in lines)}
            body = await reader.readexactly(int(headers.get("content-length", 0)))
            try:
                status, text = 200, json.dumps(self.respond(*first.split()[:2], headers, body))
            except Refusal as refusal:
                status, text = refusal.args[0], "{}"
            writer.write(f"HTTP/1.1 {status} X\r\nContent-Length: {len(text)}\r\n\r\n{text}".encode())


FAMILIES = {
    kind.__name__.lower(): kind for kind in (Huawei, Sungrow, SolarEdge, Sma, GoodWe, Victron, Kostal, Fronius, Sonnen)
}
