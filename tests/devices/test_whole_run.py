"""`gridkeel run` as its own process, against a Modbus server, a broker and an operator."""

import asyncio
import json
import signal
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from device_bench import battery, load, site_data, until
from device_families import Huawei
from device_home import home_data
from device_modbus import Sunspec, battery_704, meter, serving
from device_ocpp import PASSWORD, Garage, power
from device_openadr import event
from device_run import PATIENCE_S, TOKEN, running
from device_uftp import order, request
from shapeshifter_uftp import uftp
from sites import EXAMPLES

from gridkeel.site.document import Document

pytestmark = pytest.mark.anyio
LOAD_W = 5000


@pytest.fixture
async def plant():
    """A steady load, and a battery that does as it is told."""
    grid, store = meter(LOAD_W), battery_704(given_w=0, percent=90)

    async def physics():
        while True:
            given_w = 10 * store.point(704, 24, "i") * store.point(704, 22)
            store.set(701, 10, given_w)
            grid.set(203, 18, (LOAD_W - given_w) // 10)
            await asyncio.sleep(0.02)

    async with serving(grid, store) as place:
        task = asyncio.create_task(physics())
        yield grid, store, place
        task.cancel()


def described(place, **live):
    keys = {"type": "sunspec_battery", "unit": 2} | place
    data = site_data({"type": "sunspec_meter"} | place, live, house=load(None), store=battery(keys))
    return data | {"horizon": "6h", "planning": {"scenarios": 5}}


async def test_a_site_is_run_sells_flexibility_is_killed_and_stops_cleanly(tmp_path, plant, mosquitto, operator):
    grid, store, place = plant
    prices = {"series": {"tariff.import_price_per_kwh": "prices"}}
    data = described(place, mqtt=mosquitto.settings | prices, uftp=operator.settings)
    data["assets"]["store"]["wear_cost_per_kwh"] = 0.5  # at first it does not pay to discharge
    window = datetime.now(ZoneInfo("Europe/Amsterdam")).replace(minute=0, second=0, microsecond=0)
    window = datetime.fromtimestamp(window.timestamp() + 3 * 3600, window.tzinfo)
    isp = round((window.timestamp() - window.replace(hour=0).timestamp()) / 900) + 1
    async with mosquitto.client() as client:
        async with running(tmp_path, data) as run:
            await run.shows("/status", "mode", "planned")
            await operator.ask(asked := request(time.time(), f"{window:%Y-%m-%d}", (isp, 4, -4000, -1000)))
            deal = f"/offers/{asked.message_id}"
            await run.shows(deal, "status", "awaiting_approval")
            assert operator.inbox == []
            assert (await run.http.post(f"{deal}/approve")).is_success
            offer = await operator.take(uftp.FlexOffer)
            assert [(each.duration, each.power) for each in offer.offer_options[0].isps] == [(4, -4000)]
            ordered = order(offer)
            assert await operator.ask(ordered) == "Accepted"

            assert store.point(704, 24, "i") == 0
            start = datetime.fromtimestamp(time.time() // 900 * 900, window.tzinfo).isoformat()
            await client.say("prices", json.dumps({"start": start, "values": [3.0] * 4}))
            await until(lambda: store.point(704, 24, "i") == LOAD_W // 10, PATIENCE_S)
            log = await run.stop(signal.SIGKILL)
        await client.hears("gridkeel/availability", "offline")
        assert (store.point(704, 22), store.point(704, 31, "I")) == (1, 60)  # its own timer has to end this

        async with running(tmp_path, data) as run:
            kept = await run.shows(deal, "status", "ordered")
            assert kept["limit_kw"] == pytest.approx(1, abs=0.1)
            operator.inbox.clear()
            await operator.post(ordered)
            await until(
                lambda: "Already Submitted" in [getattr(each, "rejection_reason", "") for each in operator.inbox]
            )
            await run.shows("/status", "mode", "planned")
            grid.refusal = 4
            await run.shows("/status", "mode", "safe")
            await until(lambda: not store.point(704, 22))
            await until(lambda: any("refuses register" in each for each in client.on("gridkeel/alert")))
            grid.refusal = None
            await until(lambda: store.point(704, 22), PATIENCE_S)
            log += await run.stop(signal.SIGTERM)
            assert (run.process.returncode, store.point(704, 22)) == (0, 0), log
        assert json.loads(client.on("gridkeel/plan")[-1])["assets"]["store"]["power_kw"]
    assert not any(word in log for word in (TOKEN, operator.site_private[:40], "Traceback")), log


async def test_a_dry_run_reads_and_plans_and_writes_nothing(tmp_path, plant):
    grid, store, place = plant
    async with running(tmp_path, described(place), "--dry-run") as run:
        assert (await run.shows("/status", "mode", "dry_run"))["grid_kw"] == 5
        await until(lambda: run.get("/plan"), PATIENCE_S)
        await run.stop(signal.SIGINT)
    assert (run.process.returncode, grid.writes, store.writes) == (0, [], [])


async def test_the_example_charges_heats_and_keeps_an_operators_limits(tmp_path, mosquitto, vtn, monkeypatch):
    """Only its addresses are changed, and the store of hot water is cold."""
    monkeypatch.setenv("YARD_PASSWORD", PASSWORD)
    roof = Sunspec({103: {14: 20_000}, 121: {2: 25_000}, 123: {}})
    grid, store, garage = meter(-15_000), battery_704(given_w=0, percent=100), Garage()
    data = Document.read(EXAMPLES / "devices" / "site.yaml").data
    async with serving(grid, roof, store) as place, mosquitto.client() as client:
        for unit, block in enumerate((data["grid"], data["assets"]["roof"], data["assets"]["battery"]), 1):
            block["device"] |= place | {"unit": unit}
        data["live"] = {"mqtt": mosquitto.settings, "ocpp": {"port": garage.port}, "control_every": "0.3s"}
        data["live"]["openadr"] = vtn.settings | {"poll_every": "1s"}
        data["planning"] = {"method": "deterministic"}
        async with running(tmp_path, data) as run:
            assert (await run.shows("/status", "mode", "planned"))["alerts"] == []
            async with garage.wallbox("yard", f"yard:{PASSWORD}".encode()) as box:
                await client.say("boiler/state", '{"power": 0, "temperature": 20}')
                await box.measure(power(0))
                await run.shows("/status", "mode", "planned")
                await client.hears("boiler/set", "ON")
                await until(box.limits)
                assert roof.writes == []

                for_good = {"start": "0001-01-01", "each": "P9999Y"}
                vtn.events = [event("a", "EXPORT_CAPACITY_LIMIT", 0, **for_good), event("b", "PRICE", 0.5, **for_good)]
                await until(lambda: roof.point(123, 9), PATIENCE_S)
                status = await run.get("/status")
                assert [(each["limit_kw"], each["to"]) for each in status["limits"]] == [(0, None)]
                assert status["alerts"] == []
                vtn.events = []
                await until(lambda: not roof.point(123, 9), PATIENCE_S)
                log = await run.stop(signal.SIGTERM)
                assert (run.process.returncode, len(box.cleared)) == (0, 2), log
    assert not any(word in log for word in (PASSWORD, "sesame", "Traceback")), log


async def test_a_home_with_a_profile_is_planned_overridden_and_handed_back(tmp_path):
    home = Huawei()

    async def battery_does(power_w):
        def does():
            home.run(1)
            home.soc = 0.5
            return home.battery_w == power_w

        await until(does, PATIENCE_S)

    async with home.serving() as place:
        data = home_data("huawei", place) | {"horizon": "6h", "planning": {"method": "deterministic"}}
        async with running(tmp_path, data | {"live": {"control_every": "0.3s"}}) as run:
            await run.shows("/status", "mode", "planned")
            await battery_does(-1500)
            assert home[47100] == 0  # it follows the load by itself
            for power_kw in (2, -3, 0):
                reply = await run.http.put("/assets/battery/override", json={"power_kw": power_kw, "duration": "1h"})
                assert reply.is_success
                await battery_does(1000 * power_kw)
            status = await run.get("/status")
            assert (status["alerts"], status["assets"]["battery"]["mode"]) == ([], "hold")
            assert status["assets"]["battery"]["doing"].endswith("Its mode is hold.")
            log = await run.stop(signal.SIGTERM)
        assert run.process.returncode == 0, log
        await battery_does(-1500)
        assert home.flash_writes <= 20
