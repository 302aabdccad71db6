"""What the tests of devices and operators share: a stand-in for the service, ports, and waiting."""

import asyncio
import inspect
import json
import socket
import time
from contextlib import suppress
from functools import cache
from itertools import count

import gridkeel
from gridkeel.live.operators.contract import Refused

LOOPBACK = "127.0.0.1"
_PORTS_TRIED = count()


@cache
def _reservation():
    """A socket that holds the first of 100 ports for this process, against other workers and other test runs."""
    for first in range(20_000, 32_000, 100):  # below the range that the system hands out
        with suppress(OSError):
            return socket.create_server((LOOPBACK, first))
    raise OSError("no range of ports is free")


def free_port():
    """One of this process's own, so that nothing takes it before it is used."""
    first = _reservation().getsockname()[1]
    for _ in range(99):
        port = first + 1 + next(_PORTS_TRIED) % 99
        with suppress(OSError), socket.create_server((LOOPBACK, port)):
            return port
    raise OSError(f"no port from {first} is free")


async def until(condition, most_s=30):
    """The first true value of a function, which may be a coroutine's."""
    deadline_s = time.monotonic() + most_s
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline_s, "waited in vain"
        await asyncio.sleep(0.02)


async def reading(equipment, name, **expected):
    """A device's values, once it reports any or the expected ones."""

    async def look():
        found = (await equipment.read()).get(name)
        return (
            found and all(abs(found.values.get(key, 1e9) - value) < 1e-6 for key, value in expected.items()) and found
        )

    return (await until(look)).values


async def trouble(equipment, name, status, saying=""):
    """A device's complaint, once it has this status."""

    async def look():
        await equipment.read()
        health = equipment.health()[name]
        return health.status == status and saying in health.detail and health

    return (await until(look)).detail


def battery(device):
    return {"type": "battery", "capacity_kwh": 20, "max_charge_kw": 8, "max_discharge_kw": 6, "device": device}


def pv(device):
    return {"type": "pv", "measured_kw": 5, "curtailable": True, "device": device}


def load(device):
    return {"type": "load", "measured_kw": 5, "device": device}


def site_data(meter=None, live=None, **assets):
    return {
        "name": "Bench",
        "timezone": "Europe/Amsterdam",
        "assets": assets or {"house": load(None)},
        "grid": {"max_import_kw": 100, "max_export_kw": 100, "device": meter},
        "tariff": {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.05},
        "live": {"control_every": "0.3s"} | (live or {}),
    }


def site(meter=None, live=None, **assets):
    return gridkeel.load_site(site_data(meter, live, **assets))


class OperatorGateway:
    """The service's side, in memory."""

    def __init__(self, at_s=None):
        self.at_s = at_s
        self.calls, self.cleared, self.orders, self.declined, self.settled = {}, {}, [], {}, {}
        self.limits, self.supplied, self.received, self.alerts, self.kept = [], {}, [], {}, {}
        self.shown = {"mode": "running", "reason": "", "savings": 0.0, "grid_kw": 0.0, "plan": None}
        self.disk_full = False

    def now_s(self):
        return self.at_s or time.time()

    def request(self, call):
        self.calls.setdefault(call.id, call)

    def quotes(self, source):
        gone = {*self.declined, *(order[0] for order in self.orders)}
        return [quote for id, quote in self.cleared.items() if id not in gone]

    def order(self, id, limit_kw, payment):
        if self.disk_full:
            raise OSError("No space left on device")
        self.orders.append((id, limit_kw, payment))

    def decline(self, id, reason):
        self.declined[id] = reason

    def settle(self, id, net_payment):
        self.settled[id] = net_payment

    def limit(self, source, import_kw, export_kw):
        self.limits.append((list(import_kw), list(export_kw)))

    def supply(self, source, key, values):
        self.supplied[key] = list(values)

    def receive(self, key, body):
        if not body.startswith(b"{"):
            raise Refused("it is no series.")
        self.received.append((key, json.loads(body)))

    def status(self):
        return self.shown

    def alert(self, key, text):
        self.alerts = {name: each for name, each in (self.alerts | {key: text}).items() if each is not None}

    def remember(self, key, value, until_s):
        self.kept[key] = json.dumps(value)

    def recall(self, prefix):
        return {key: json.loads(text) for key, text in self.kept.items() if key.startswith(prefix) and text != "null"}
