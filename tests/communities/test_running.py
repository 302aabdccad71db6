"""`gridkeel run` for a community. Coordinator and members talk over real HTTP on loopback."""

import asyncio
import json
import subprocess
import sys
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import httpx
import pytest
from device_bench import free_port, until
from live_rig import DEVICE, Plant
from pytest import approx
from sites import EXAMPLES, START, battery

import gridkeel
from gridkeel.live.community.membership import Membership
from gridkeel.live.community.routes import add_routes
from gridkeel.live.community.service import RunningCommunity
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.clock import Clock
from gridkeel.live.runtime.service import Service
from gridkeel.live.runtime.startup import Simulation, opened
from gridkeel.live.storage.database import Database
from gridkeel.live.web.server import serving
from gridkeel.site.document import Document
from gridkeel.site.load_community import live_community_from

HEAD = {"timezone": "UTC", "step": "1h", "horizon": "4h", "planning": {"method": "deterministic"}}
TARIFF = {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.1}
ROOF, HOUSE = {"roof": {"type": "pv", "measured_kw": 4}}, {"house": {"type": "load", "measured_kw": 3}}
CALL = {"time_s": 1717372800, "step_s": 3600, "currency": "EUR", "is_simulated": True}


def member_site(assets, url, name, **keys):
    link = {"url": url, "token_env": name.upper()}
    return gridkeel.load_site(HEAD | {"assets": assets, "live": {"community": link}} | keys)


class Street:
    def __init__(self, coordinator, members, http):
        self.coordinator, self.members, self.http = coordinator, members, http

    async def run(self, hours, *names):
        """Let some members, or all, run until so many hours after the start."""
        stop = self.coordinator.site.timeline.step_at(START) + hours
        await asyncio.gather(
            *(loops.simulated(self.members[name], float("inf"), stop) for name in names or self.members)
        )

    def logged(self, name, key="grid_kw"):
        rows = self.members.get(name, self.coordinator).database.rows("SELECT body FROM ledger ORDER BY step")
        return [json.loads(body)["log"][key] for (body,) in rows]


@pytest.fixture
def street(tmp_path, monkeypatch):
    @asynccontextmanager
    async def opening(members, own=None, start=START, **keys):
        for name in members:
            monkeypatch.setenv(name.upper(), f"of-{name}")
        written = HEAD | {"members": {name: {"token_env": name.upper()} for name in members}} | keys
        running = RunningCommunity(live_community_from(Document.of(written, "community"), {}))
        simulation = Simulation(start=start)
        async with AsyncExitStack() as stack:
            coordinator = await stack.enter_async_context(running.opened(tmp_path / "all", simulation))
            routes = partial(add_routes, community=running.community, hub=running.hub, tokens=running.tokens("boss"))
            url = await stack.enter_async_context(serving(coordinator, "boss", 0, routes))
            sites = {name: member_site(assets, url, name, **(own or {})) for name, assets in members.items()}
            services = {
                name: await stack.enter_async_context(opened(site, tmp_path / name, simulation))
                for name, site in sites.items()
            }
            stack.callback(running.hub.close)
            stack.callback(asyncio.create_task(running.keep_going(coordinator, simulation)).cancel)
            http = httpx.AsyncClient(base_url=f"{url}/api/v1", headers={"Authorization": "Bearer boss"}, timeout=60)
            yield Street(coordinator, services, await stack.enter_async_context(http))

    return opening


def run(scenario):
    asyncio.run(asyncio.wait_for(scenario(), 240))


def test_bills_by_hand(street):
    """4 kWh are shared at 0.20 and 2 bought at 0.30 in each hour, and each side pays half the fee."""

    async def scenario():
        members = {"ann": ROOF, "bob": HOUSE, "cat": HOUSE}
        async with street(members, tariff=TARIFF, sharing={"fee_per_kwh": 0.02}) as lane:
            await lane.run(2)
            found = (await lane.http.get("/community/bills")).json()
            assert found["cost"] == approx(2 * (0.6 + 0.08))
            assert [each["bill"] for each in found["members"].values()] == approx([-1.52, 1.44, 1.44])
            assert (await lane.http.get("/community/bills", params={"to": "2020-01-01"})).status_code == 422
            assert not any(each.alerts.active for each in (lane.coordinator, *lane.members.values()))

    run(scenario)


def test_a_neighbours_battery_and_a_common_one_keep_the_shared_limit(street):
    async def scenario():
        full = battery(initial_soc=1, max_discharge_kw=1, wear_cost_per_kwh=0.5)
        members = {"ann": {"battery": full}, "bob": HOUSE}
        async with street(members, tariff=TARIFF, grid={"max_import_kw": 1}, assets={"store": full}) as lane:
            await lane.run(2)
            assert lane.logged("ann") == approx([-1, -1], abs=1e-4)
            assert lane.logged("all") == approx([1, 1], abs=1e-4)

    run(scenario)


def test_flexibility_is_offered_as_one_and_its_revenue_is_shared(street):
    """Two batteries of 1 kW take 6 kW of load down to 4, which is 6 below the connection."""

    async def scenario():
        own = HOUSE | {"battery": battery(initial_soc=1, max_discharge_kw=1, wear_cost_per_kwh=0.35)}
        keys = {"tariff": TARIFF, "grid": {"max_import_kw": 10}, "live": {"offers": "automatic"}, "flexibility": {}}
        async with street({"ann": own, "bob": own}, **keys) as lane:
            await lane.run(1)
            window = {"id": "a", "from": "2024-06-03T03:00", "to": "2024-06-03T04:00", "price_per_kw": 2}
            assert (await lane.http.post("/offers", json=window)).status_code == 202

            async def is_offered():
                await lane.run(1)
                return (found := (await lane.http.get("/offers/a")).json())["status"] != "requested" and found

            assert (await until(is_offered, 60))["limit_kw"] == approx(4, abs=0.01)
            assert (await lane.http.post("/offers/a/order")).is_success
            await lane.run(5)
            assert lane.logged("ann") == approx([3, 3, 3, 2, 3], abs=0.02)
            assert lane.logged("all") == approx([6, 6, 6, 4, 6], abs=0.02)
            found = (await lane.http.get("/community/bills")).json()
            assert [each["bill"] for each in found["members"].values()] == approx([14 * 0.3 - 6] * 2, abs=0.05)

    run(scenario)


def test_reserves_are_bid_as_one_kept_free_and_a_call_is_shared_out(street):
    """Each battery would rather serve its house, but keeps the 4 kWh that its 2 kW need. The least bid is 3 kW."""

    async def scenario():
        own = HOUSE | {"battery": battery(capacity_kwh=4, initial_soc=1, max_discharge_kw=2)}
        product = {"direction": "up", "capacity_price_per_kw_hour": 1, "call_probability": 0, "min_bid_kw": 3}
        reserves = {
            "products": {"up": product | {"endurance": "2h", "gate_closure": "23:00", "activation_time": "5min"}}
        }
        keys = {"tariff": TARIFF, "reserves": reserves, "horizon": "24h"}
        async with street({"ann": own, "bob": own}, start="2024-06-02T23:00", **keys) as lane:
            await lane.run(1)
            assert (await lane.http.get("/calls")).json()["held_kw"] == {"up": approx({"ann": 2, "bob": 2}, abs=0.01)}
            call = {"product": "up", "power_kw": 3, "from": "2024-06-03T01:00", "duration": "1h"}
            assert (await lane.http.post("/calls", json=call)).is_success
            await lane.run(2)
            assert min(lane.logged("ann", "battery_soc")[:2]) > 1 - 1e-3
            assert [lane.logged(name)[-1] for name in ("ann", "bob")] == approx([1.5, 1.5], abs=0.01)
            costs = (await lane.http.get("/community/bills")).json()["costs"]
            assert (costs["up_capacity"], costs.get("reserve_penalty", 0)) == approx((-8, 0), abs=0.05)

    run(scenario)


def test_in_real_time_a_battery_takes_a_neighbours_surplus_until_the_coordinator_stops(tmp_path, monkeypatch):
    live, stack = {"control_every": "0.3s"}, AsyncExitStack()
    written = HEAD | {"members": {name: {"token_env": name.upper()} for name in ("ann", "bob")}, "tariff": TARIFF}
    running = RunningCommunity(live_community_from(Document.of(written | {"live": live}, "community"), {}))

    async def member(name, url, assets, plant):
        link = {"url": url, "token_env": name.upper()}
        keys = {"assets": assets, "grid": {"device": DEVICE}, "tariff": TARIFF, "live": live | {"community": link}}
        stack.callback((database := Database(tmp_path / name)).close)
        service = Service(gridkeel.load_site(HEAD | keys), database, Clock())
        stack.callback(service.planning.worker.close)
        stack.push_async_callback(Membership(service, service.site.live.community).aclose)
        service.attach(plant)
        stack.callback(asyncio.create_task(service.planning.run(service.offers.answer)).cancel)
        stack.callback(asyncio.create_task(loops.in_real_time(service)).cancel)
        return service

    async def scenario():
        ann, bob = Plant(["battery"]), Plant([])
        ann.load_kw, bob.load_kw, ann.reports["battery"] = 3.0, -1.0, {"soc": 0.5}
        async with stack, AsyncExitStack() as together:
            coordinator = await together.enter_async_context(running.opened(tmp_path / "all", None))
            routes = partial(add_routes, community=running.community, hub=running.hub, tokens=running.tokens("boss"))
            url = await together.enter_async_context(serving(coordinator, "boss", 0, routes))
            together.callback(running.hub.close)
            together.callback(asyncio.create_task(running.keep_going(coordinator, None)).cancel)
            storage = {"battery": battery(capacity_kwh=100, initial_soc=0.5, device=DEVICE)}
            service = await member("ann", url, HOUSE | storage, ann)
            await member("bob", url, HOUSE, bob)
            for load_kw in (-1.0, -5.0):
                bob.load_kw = load_kw
                await until(lambda: ann.grid_kw == approx(-bob.load_kw, abs=0.05), 60)
            await together.aclose()
            await until(lambda: ann.grid_kw == approx(0, abs=0.05) and "community" in service.alerts.active, 60)

    monkeypatch.setenv("ANN", "of-ann")
    monkeypatch.setenv("BOB", "of-bob")
    run(scenario)


def test_a_member_follows_its_own_plan_without_its_coordinator(tmp_path, monkeypatch):
    monkeypatch.setenv("ANN", "of-ann")
    tariff = {"import_price_per_kwh": {"daily": {"00:00": 0.1, "01:00": 0.4}}}
    site = member_site(HOUSE | {"battery": battery()}, f"http://127.0.0.1:{free_port()}", "ann", tariff=tariff)

    async def scenario():
        async with opened(site, tmp_path, Simulation(start=START)) as service:
            await loops.simulated(service, float("inf"), site.timeline.step_at(START) + 1)
            assert service.ledger.last_log["battery_kw"] == approx(5)
            assert "follows its own plan" in service.alerts.active["community"].text

    run(scenario)


def test_only_members_call_and_their_tokens_open_nothing_else(street):
    async def scenario():
        async with street({"ann": HOUSE}, tariff=TARIFF) as lane:
            ann, post = {"Authorization": "Bearer of-ann"}, partial(lane.http.post, "/community/schedule")
            assert (await post(json=CALL)).status_code == 401
            assert (await lane.http.get("/status", headers=ann)).status_code == 401
            assert (await post(content="{", headers=ann)).status_code == 422
            assert "the step 15min" in (await post(json=CALL | {"step_s": 900}, headers=ann)).json()["error"]
            assert "--simulate" in (await post(json=CALL | {"is_simulated": False}, headers=ann)).json()["error"]

    run(scenario)


@pytest.mark.parametrize(
    ("keys", "flags", "words"),
    [
        ({"sharing": {"billing": "shapley"}}, [], "Use `mid_market`"),
        ({"sharing": {"coordination": "selfish"}}, [], "use `distributed`"),
        ({"members": {"ann": {}}}, [], "needs `site`"),
        ({"members": {"ann": {"token_env": "ANN"}, "bob": {"token_env": "ANN"}}}, [], "a token of their own"),
        ({"members": {"ann": {"token_env": "NOT_SET"}}}, [], "NOT_SET is not set"),
        ({}, ["--simulate"], "--from is missing"),
        ({}, ["--dry-run"], "is for one site"),
    ],
)
def test_what_cannot_run_is_refused(cli, tmp_path, monkeypatch, keys, flags, words):
    monkeypatch.setenv("ANN", "of-ann")
    (path := tmp_path / "lane.yaml").write_text(json.dumps(HEAD | {"members": {"ann": {"token_env": "ANN"}}} | keys))
    ran = cli("run", path, "--port=0", *flags)
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_three_processes_survive_a_kill():
    """A few hours of the week in benchmarks/live_community.py."""
    flags = ["--start=2024-04-28T03:00", "--hours=6", "--horizon=6h", "--kill-after=1"]
    ran = subprocess.run(
        [sys.executable, EXAMPLES.parent / "benchmarks" / "live_community.py", *flags], capture_output=True
    )
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)
    assert found["silent_steps"].pop("north") >= 2
    assert found["silent_steps"] == {"south": 0, "bakery": 0}
    assert found["booked_steps"] == 6
    assert found["live"] < found["alone"]
