"""Each fault is survived, and shown to the owner."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
from device_mqtt import Mosquitto
from live_rig import rigged, shop, until, web_server
from pytest import approx
from sites import battery, listed

import gridkeel
from gridkeel.live.devices.background import running
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.alerts import Messenger
from gridkeel.live.runtime.startup import opened
from gridkeel.live.storage.database import Database
from gridkeel.lp import SolveError

pytestmark = pytest.mark.anyio
PEAK = {"import_price_per_kwh": 0.2, "peak_charges": [{"price_per_kw": 10}]}


async def shown(rig):
    return {alert["key"]: alert["text"] for alert in (await rig.get("status"))["alerts"]}


@asynccontextmanager
async def reporting(broker, payloads):
    async def report():
        async with broker.client() as listener:
            while True:
                for topic, payload in list(payloads.items()):
                    await listener.say(topic, payload)
                await asyncio.sleep(0.05)

    async with running("devices", report, lambda key, text: None):
        yield


async def test_garbage_silence_and_a_lost_broker_with_real_drivers(tmp_path, monkeypatch):
    monkeypatch.setattr("gridkeel.live.devices.broker.RETRY_S", (0.05, 0.2))
    broker, payloads = Mosquitto(tmp_path), {"meter": "4", "power": "0", "soc": "0.5"}
    meter = {"type": "mqtt", "stale_after": "1s", "read": {"power_kw": {"topic": "meter"}}}
    database = meter | {"read": {"power_kw": {"topic": "power"}, "soc": {"topic": "soc"}}, "setpoint": {"topic": "set"}}
    database["hand_back"] = []
    live = {"mqtt": broker.settings, "control_every": "0.1s"}
    site = gridkeel.load_site(shop(grid={"device": meter}, assets={"battery": battery(device=database)}, live=live))
    broker.start()
    try:
        async with opened(site, tmp_path / "data") as service:
            alerts, health = service.alerts.active, service.equipment.health
            async with running("control", lambda: loops.in_real_time(service), service.alerts.set):
                async with reporting(broker, payloads):
                    await until(lambda: service.mode == "planned" and not alerts)
                    payloads["soc"] = "7"
                    await until(lambda: health()["battery"].status == "garbage" and service.mode == "planned")
                    await until(lambda: "device/battery" in alerts)
                    payloads["soc"] = "0.5"
                    del payloads["meter"]
                    await until(lambda: health()["grid"].status == "silent" and "device/grid" in alerts)
                    await until(lambda: service.reason.startswith("The meter"))
                broker.stop()
                await until(lambda: any("broker" in alert.text for alert in alerts.values()))
                broker.start()
                async with reporting(broker, payloads | {"meter": "4"}):
                    await until(lambda: service.mode == "planned" and not alerts)
    finally:
        broker.stop()


async def test_without_the_meter_devices_are_handed_back_and_nothing_is_invented(rig):
    rig.plant.faults["grid"] = "silent"
    await rig.run(15)
    assert (rig.service.mode, rig.plant.asked_kw, rig.ledger) == ("safe", {}, {})
    assert list(await shown(rig)) == ["device/grid"]
    rig.plant.faults.clear()
    await rig.run(15)
    assert (rig.service.mode, await shown(rig)) == ("planned", {})
    assert [alert["over"] for alert in (await rig.get("log/alerts"))["alerts"]] == [True, False]


async def test_a_silent_battery_is_not_learnt_as_load(rig):
    rig.plant.faults["battery"], rig.plant.load_kw = "silent", 9
    await rig.round()
    await rig.run(15)
    assert rig.ledger[0]["log"]["grid_kw"] == approx(9)
    assert not rig.service.database.rows("SELECT 1 FROM series WHERE key = 'assets.shop.measured_kw'")


@pytest.mark.parametrize("error", [SolveError("no luck"), ZeroDivisionError("a bug")])
async def test_a_failing_solver_leaves_the_last_plan_and_then_the_safe_rule(rig, error):
    def fail(model):
        raise error

    planner = rig.service.planning.controller.planner
    solve, planner.solve = planner.solve, fail
    await rig.run(20)
    assert rig.service.mode == "planned" and "planner" in await shown(rig)
    rig.clock.time_s += 4 * 3600
    await rig.run(5)
    assert rig.service.mode == "safe" and rig.plant.grid_kw == approx(0)
    planner.solve = solve
    await rig.run(15)
    assert (rig.service.mode, await shown(rig)) == ("planned", {})


async def test_missing_prices_are_forecast_until_they_come(tmp_path):
    tariff = {"import_price_per_kwh": listed(*[0.3] * 288, start="2024-05-31T00:00")}
    async with rigged(tmp_path, shop(tariff=tariff), http=True) as rig:
        assert "no price" in (await shown(rig))["prices/tariff.import_price_per_kwh"]
        assert (await rig.get("plan"))["import_price_per_kwh"] == approx([0.3] * 16, abs=0.01)
        await rig.api.put("series/tariff.import_price_per_kwh", json=listed(*[0.5] * 96))
        await rig.run(15)
        assert (rig.ledger.keys(), await shown(rig)) == ({0}, {})


async def test_a_clock_set_back_counts_nothing_twice(rig):
    await rig.run(45)
    before = rig.ledger, rig.service.ledger.totals["total"].cost
    rig.clock.jump(-1800)
    await rig.run(25)
    assert rig.service.mode == "safe" and {"clock_jump", "clock_behind"} == (await shown(rig)).keys()
    assert (rig.ledger, rig.service.ledger.totals["total"].cost) == before
    await rig.run(20)
    assert (rig.service.mode, list(rig.ledger)) == ("planned", [0, 1, 2, 3])


async def test_a_visit_to_a_wrong_year_costs_neither_the_peak_nor_the_history(tmp_path):
    async with rigged(tmp_path, shop(tariff=PEAK, assets={"battery": None})) as rig:
        await rig.run(30)
        rig.clock.jump(3650 * 86_400)
        await rig.run(45)
        assert rig.service.mode == "planned" and "forward by 3650d" in rig.alerts["clock_jump"]
        rig.clock.jump(-3650 * 86_400)
        await rig.round()
        await rig.run(30)
        assert (rig.service.mode, list(rig.ledger)) == ("planned", [0, 1, 5, 6])
        assert rig.service.ledger.totals["month"].costs["peak"] == approx(40)


async def test_on_a_full_disk_control_goes_on_orders_are_refused_and_nothing_is_lost(rig):
    await rig.offered(start="20:00", end="21:00")
    await rig.api.post("offers/a/approve")
    database = rig.service.database.connection
    database.execute("PRAGMA max_page_count = 1")  # no further page: SQLite says what it says on a full disk
    await rig.run(120)
    assert "disk is full" in (await shown(rig))["store"] and rig.service.mode == "planned"
    assert (await rig.api.post("offers/a/order")).status_code == 507
    assert not rig.service.ledger.state.markets["flexibility"].orders
    assert (await rig.api.post("pause")).json()["paused"]
    database.execute("PRAGMA max_page_count = 1000000")
    await rig.round()
    assert (list(rig.ledger), await shown(rig)) == (list(range(8)), {})
    assert (await rig.get("offers/a"))["status"] == "offered"


async def test_a_second_copy_is_refused_and_the_first_says_so(rig, tmp_path):
    with pytest.raises(gridkeel.InputError, match="already running"):
        Database(tmp_path)
    await rig.round()
    assert "second" in (await shown(rig))["second_copy"]


async def test_alerts_reach_a_webhook_that_fails_at_first(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("gridkeel.live.runtime.alerts._RETRY_S", (0, 0))
    async with web_server([(500, ""), (200, "")]) as (address, heard):
        monkeypatch.setenv("HOOK", f"{address}/the-secret-path")
        async with rigged(tmp_path, shop(live={"webhook": {"url_env": "HOOK"}})) as rig:
            alerts = rig.service.alerts
            messenger = Messenger(rig.service.site.live.webhook, "shop", alerts)
            alerts.listeners.append(messenger.announce)
            async with running("webhook", messenger.run, alerts.set):
                for text in ("It broke.", "It is still broken.", None):
                    alerts.set("thing", text)
                await until(lambda: len(heard) == 3)
    broke = {"site": "shop", "key": "thing", "text": "It broke.", "over": False}
    over = broke | {"text": "Over: It broke.", "over": True}
    assert [json.loads(body) for _, body in heard] == [broke, broke, over]
    assert "HTTP 500" in caplog.text and "the-secret-path" not in caplog.text
