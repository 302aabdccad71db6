"""A service on a clock that the test moves, with a battery and a meter that the test can break."""

import asyncio
import json
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime

import httpx
from sites import battery

import gridkeel
from gridkeel.live.devices.background import running
from gridkeel.live.devices.contract import Health, Reading
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.clock import Clock
from gridkeel.live.runtime.service import Service
from gridkeel.live.storage.database import Database
from gridkeel.live.web.server import serving

TOKEN = "a-token-for-tests"
START_S = datetime.fromisoformat("2024-06-03T00:00Z").timestamp()
DEVICE = {"type": "mqtt", "read": {"power_kw": {"topic": "unused"}}}  # the Plant stands in for it


def shop(**keys):
    """4 kW of load, half of a lossless 10 kWh, and energy at 0.10 until 02:00 and 0.40 after."""
    assets = {"shop": {"type": "load", "measured_kw": 4}, "battery": battery(initial_soc=0.5, device=DEVICE)}
    return {
        "timezone": "UTC",
        "step": "15min",
        "horizon": "4h",
        "grid": {"max_import_kw": 20, "device": DEVICE},
        "tariff": {"import_price_per_kwh": {"daily": {"00:00": 0.1, "02:00": 0.4}}},
        "planning": {"method": "deterministic"},
        **keys,
        "assets": {name: asset for name, asset in (assets | keys.get("assets", {})).items() if asset},
    }


# The site of the databases in tests/live/databases.
GENERATOR = {"type": "generator", "max_kw": 5, "min_kw": 1, "cost_per_kwh": 0.05, "min_up": "2h", "device": DEVICE}
CAR = {"type": "vehicle", "capacity_kwh": 40, "max_charge_kw": 10, "device": DEVICE}
SAMPLE_SITE = shop(
    assets={"engine": GENERATOR, "car": CAR},
    tariff={"import_price_per_kwh": 0.2, "peak_charges": [{"price_per_kw": 1}]},
)


class HandClock(Clock):
    def __init__(self, time_s):
        self.time_s, self._jump_s = time_s, 0.0

    def now_s(self):
        return self.time_s

    steady_s = now_s

    def jump(self, seconds):
        self.time_s, self._jump_s = self.time_s + seconds, seconds

    def jumped_s(self):
        jump_s, self._jump_s = self._jump_s, 0.0
        return jump_s


class Plant:
    """Devices that obey at once. `asked_kw` is empty while they are on their own, and they then rest."""

    def __init__(self, commanded):
        self.commanded, self.names = commanded, ("grid", *commanded)
        self.load_kw, self.asked_kw, self.faults, self.writes = 4.0, {}, {}, 0
        self.reports = {name: {} for name in self.names}

    def power_kw(self, name):
        return self.asked_kw.get(name, 0.0)

    @property
    def grid_kw(self):
        return self.load_kw + sum(map(self.power_kw, self.names[1:]))

    async def read(self):
        meter = Reading({"power_kw": self.grid_kw} | self.reports["grid"], 0)
        own = {name: Reading({"power_kw": self.power_kw(name)} | self.reports[name], 0) for name in self.names[1:]}
        return {name: each for name, each in (own | {"grid": meter}).items() if name not in self.faults}

    async def write(self, power_kw, is_urgent=False):
        self.asked_kw, self.writes = self.asked_kw | power_kw, self.writes + 1

    async def hand_back(self, names=None):
        self.asked_kw = {name: kw for name, kw in self.asked_kw.items() if names and name not in names}

    def states(self):
        return {}

    def health(self):
        return {name: Health(self.faults.get(name, "ok")) for name in self.names}


class Rig:
    def __init__(self, service, plant):
        self.service, self.plant, self.clock = service, plant, service.clock
        self.api = self.address = None

    async def round(self):
        await loops.settled_round(self.service)
        assert "control" not in self.alerts, self.alerts

    async def run(self, minutes):
        for _ in range(minutes // 5):
            self.clock.time_s += 300
            await self.round()

    @property
    def alerts(self):
        return {key: alert.text for key, alert in self.service.alerts.active.items()}

    @property
    def ledger(self):
        rows = self.service.database.rows("SELECT step, body FROM ledger")
        return {step - int(START_S // 900): json.loads(body) for step, body in rows}

    async def get(self, path):
        reply = await self.api.get(path)
        assert reply.status_code == 200, reply.text
        return reply.json()

    async def offered(self, id="a", start="01:00", end="02:00", **keys):
        window = {"from": f"2024-06-03T{start}", "to": f"2024-06-03T{end}"}
        reply = await self.api.post("offers", json={"id": id, "price_per_kw": 1, "penalty_per_kw": 5} | window | keys)
        assert reply.status_code == 202, reply.text
        await self.round()
        return await self.get(f"offers/{id}")


@asynccontextmanager
async def rigged(folder, site=None, *, minutes=0, http=False, dry_run=False):
    """Leaving saves nothing, as if the process were killed."""
    site = site if isinstance(site, gridkeel.Site) else gridkeel.load_site(site or shop())
    async with AsyncExitStack() as stack:
        stack.callback((database := Database(folder)).close)
        service = Service(site, database, HandClock(START_S + 60 * minutes), dry_run=dry_run)
        stack.callback(service.planning.worker.close)
        rig = Rig(service, Plant(tuple(name for name, asset in site.assets.items() if asset.device)))
        service.attach(rig.plant)
        service.hold_s = 300
        await stack.enter_async_context(
            running("Planning", lambda: service.planning.run(service.offers.answer), service.alerts.set)
        )
        if http:
            rig.address = await stack.enter_async_context(serving(service, TOKEN, 0))
            rig.api = await stack.enter_async_context(client(f"{rig.address}/api/v1", TOKEN))
        await rig.round()
        yield rig


def client(address, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.AsyncClient(base_url=address, headers=headers, timeout=60, verify=False, trust_env=False)


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.01)


@asynccontextmanager
async def web_server(answers):
    """Gives (status, body) after (status, body), the last one for ever. Yields its address and what it was sent."""
    heard = []

    async def serve(reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).decode()
        length = head.lower().partition("content-length: ")[2].partition("\r")[0]
        heard.append((head, await reader.readexactly(int(length or 0))))
        status, body = answers[min(len(heard), len(answers)) - 1]
        writer.write(f"HTTP/1.1 {status} X\r\nContent-Length: {len(body)}\r\nConnection: close\r\n\r\n{body}".encode())
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", heard
