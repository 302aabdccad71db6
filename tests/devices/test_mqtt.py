import json
import logging
import re
import subprocess
from math import inf

import jinja2
import pytest
from device_bench import battery, load, reading, site, trouble, until
from device_mqtt import program

from gridkeel.live.devices.connect import connect
from gridkeel.live.devices.contract import ModeCommand

pytestmark = pytest.mark.anyio

STORE = {
    "type": "mqtt",
    "read": {
        "power_kw": {"topic": "store/state", "field": "ac.0.w", "scale": -0.001},
        "soc": {"topic": "store/soc", "scale": 0.01, "on_change": True},
    },
    "setpoint": {"topic": "store/set", "scale": -0.001, "payload": '{"w": $value, "timeout": $revert_s}'},
    "take_control": [{"topic": "store/mode", "payload": "remote"}],
    "hand_back": [{"topic": "store/mode", "payload": "auto"}],
}
PLUG = {"type": "mqtt", "read": {"power_kw": {"topic": "plug/kw"}}}


async def online(client):
    await client.hears("gridkeel/availability", "online")


@pytest.mark.parametrize("dry_run", [False, True])
async def test_a_battery_is_read_commanded_and_handed_back(mosquitto, gateway, dry_run):
    async with mosquitto.client() as client:
        await client.say("store/soc", "55", retain=True)
        async with connect(
            site(live={"mqtt": mosquitto.settings}, it=battery(STORE)), gateway, dry_run=dry_run
        ) as links:
            await online(client)
            await client.say("store/state", '{"ac": [{"w": 1500}]}')
            await client.say("store/state", '{"wifi": -60}')
            await reading(links.equipment, "it", power_kw=-1.5, soc=0.55)
            await links.equipment.write({"it": 20})
        await client.hears("gridkeel/availability", "offline")
        assert client.on("store/set") == ([] if dry_run else ['{"w": -8000, "timeout": 60}'])
        assert client.on("store/mode") == ([] if dry_run else ["remote", "auto"])
    async with mosquitto.client() as later:
        await later.catch_up()
        assert later.on("store/set") == later.on("store/mode") == []  # no command is retained


async def test_a_switch(mosquitto, gateway):
    plug = PLUG | {"switch": {"topic": "plug/set"}, "hand_back": [], "off_below_kw": 1}
    async with (
        mosquitto.client() as client,
        connect(site(live={"mqtt": mosquitto.settings}, it=load(plug)), gateway) as links,
    ):
        await online(client)
        await client.say("plug/kw", "2")
        await reading(links.equipment, "it")
        for power_kw in (inf, 2, 0.9):
            await links.equipment.write({"it": power_kw})
        await client.hears("plug/set", "OFF")
        assert client.on("plug/set") == ["ON", "OFF"]


async def test_old_stale_and_unreadable_messages_are_no_readings(mosquitto, gateway):
    one = site(PLUG | {"stale_after": "1s"}, {"mqtt": mosquitto.settings})
    async with mosquitto.client() as client:
        await client.say("plug/kw", "3", retain=True)
        async with connect(one, gateway) as links:
            await online(client)
            await client.catch_up()
            assert await links.equipment.read() == {}
            for payload, status, saying in [
                ("3,5", "garbage", "'3,5', which is no number"),
                ("unavailable", "silent", "away"),
                ("nan", "garbage", "cannot be"),
                ("4", "silent", "Nothing new has come on plug/kw"),
            ]:
                await client.say("plug/kw", payload)
                await trouble(links.equipment, "grid", status, saying)


async def test_a_setpoint_is_read_back(mosquitto, gateway, monkeypatch):
    monkeypatch.setattr("gridkeel.live.devices.topics.ECHO_S", 0)
    database = PLUG | {"setpoint": {"topic": "set", "read_back": {"topic": "echo"}}, "hand_back": []}
    async with (
        mosquitto.client() as client,
        connect(site(live={"mqtt": mosquitto.settings}, it=battery(database)), gateway) as links,
    ):
        await online(client)
        for echo_kw, power_kw, status in [(0, 1, "ok"), (1, 2, "ok"), (1, 3, "disobeys")]:
            await client.say("echo", str(echo_kw))
            await client.say("plug/kw", str(power_kw))
            await reading(links.equipment, "it", power_kw=power_kw)
            await links.equipment.write({"it": power_kw})
            await client.hears("set", str(power_kw))
            await trouble(links.equipment, "it", status)


async def test_a_lost_broker_is_shown_and_survived(mosquitto, gateway):
    async with connect(site(PLUG, {"mqtt": mosquitto.settings}), gateway) as links:
        async with mosquitto.client() as client:
            await online(client)
        mosquitto.stop()
        assert "cannot be reached" in await until(lambda: gateway.alerts.get("broker"))
        await trouble(links.equipment, "grid", "silent", "broker")
        links.announce("prices", "Prices are late.")
        mosquitto.start()
        async with mosquitto.client() as client:
            await online(client)
            await client.say("plug/kw", "2")
            await reading(links.equipment, "grid", power_kw=2)
            status = await until(lambda: client.on("gridkeel/status"))
            assert json.loads(status[-1])["alerts"] == {"prices": "Prices are late."}
        assert gateway.alerts == {}


async def test_alerts_go_out_once_and_are_called_off(mosquitto, gateway):
    async with mosquitto.client() as client, connect(site(live={"mqtt": mosquitto.settings}), gateway) as links:
        for text in (None, "Too hot.", "Too hot.", None):
            links.announce("heat", text)
        await until(lambda: len(client.on("gridkeel/alert")) == 2)
        assert [json.loads(each)["text"] for each in client.on("gridkeel/alert")] == ["Too hot.", None]


async def test_series_come_from_their_topics(mosquitto, gateway):
    key = "tariff.import_price_per_kwh"
    async with mosquitto.client() as client:
        await client.say("prices", '{"start": "2026-01-01T00:00", "values": [0.2]}', retain=True)
        async with connect(site(live={"mqtt": mosquitto.settings | {"series": {key: "prices"}}}), gateway):
            assert await until(lambda: gateway.received) == [(key, {"start": "2026-01-01T00:00", "values": [0.2]})]
            await client.say("prices", "soon")
            assert await until(lambda: gateway.alerts) == {
                f"mqtt {key}": "A message on prices was not used: it is no series."
            }


def discovered(client):
    latest = {topic: payload for topic, payload in client.heard if topic.endswith("/config")}
    return {topic: json.loads(payload) for topic, payload in latest.items() if payload}


async def test_home_assistant_discovers_the_plan_the_savings_and_the_mode(mosquitto, gateway):
    odd = "Küche/'}} {{ 7*7 }}"
    plan = {"time": ["2026-01-01T00:00:00+01:00", "2026-01-01T00:15:00+01:00"], "grid_kw": [4.0, 5.0]}
    gateway.shown |= {"savings": 12.5, "plan": plan | {"assets": {odd: {"power_kw": [1.0, 2.0]}}}}
    gateway.at_s = 1_767_223_000  # 00:16:40 there
    live = {"mqtt": mosquitto.settings}
    async with mosquitto.client() as client:
        async with connect(site(live=live, **{odd: load(None)}), gateway):
            await until(lambda: client.on("gridkeel/plan"))
            status, entities = json.loads(client.on("gridkeel/status")[-1]), discovered(client)
            shown = {
                each["name"]: jinja2.Template(each["value_template"]).render(value_json=status)
                for each in entities.values()
            }
            assert shown == {"Mode": "running", "Reason": "", "Savings": "12.5", "Grid": "0.0", "Planned grid": "5.0",
                             f"Planned {odd}": "2.0", "Problem": "OFF"}  # fmt: skip
            assert all(re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", topic, re.ASCII) for topic in entities)
            attributes = entities["homeassistant/sensor/gridkeel/plan/config"]["json_attributes_template"]
            assert json.loads(jinja2.Template(attributes).render(value_json=gateway.shown["plan"])) == plan
            client.heard.clear()
            await client.say("homeassistant/status", "online")
            await until(lambda: discovered(client) == entities)
        async with connect(site(live=live, house=load(None)), gateway):
            await until(lambda: "homeassistant/sensor/gridkeel/plan_house/config" in discovered(client))
            assert f"Planned {odd}" not in [each["name"] for each in discovered(client).values()]


@pytest.mark.parametrize(("password", "problem"), [("open-sesame", None), ("shut-sesame", "refuses the user")])
async def test_the_password_is_used_and_never_logged(
    mosquitto, gateway, tmp_path, monkeypatch, caplog, password, problem
):
    caplog.set_level(logging.DEBUG)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "site", "open-sesame"], check=True)
    mosquitto.stop()
    mosquitto.start(f"password_file {tmp_path / 'users'}")
    monkeypatch.setenv("BROKER_PASSWORD", password)
    live = {"mqtt": mosquitto.settings | {"username": "site", "password_env": "BROKER_PASSWORD"}}
    async with connect(site(PLUG, live), gateway) as links:
        await trouble(links.equipment, "grid", "silent", problem or "Nothing new has come")
    assert "sesame" not in caplog.text + str(gateway.alerts)


async def test_a_device_that_needs_a_keep_alive_sums_phases_and_takes_modes(mosquitto, gateway):
    first, second = ({"topic": f"N/id/{phase}", "field": "value", "scale": 0.001} for phase in ("L1", "L2"))
    keys = {"type": "mqtt", "read": {"power_kw": first | {"plus": [second]}}}
    keys["keep_alive"] = {"topic": "R/id/keepalive", "every": "0.2s"}
    keys["modes"] = {
        "auto": [{"topic": "W/id", "payload": "auto"}],
        "charge": [{"topic": "W/id", "payload": '{"value": $watts}'}],
    }
    async with (
        mosquitto.client() as client,
        connect(site(live={"mqtt": mosquitto.settings}, it=battery(keys)), gateway) as links,
    ):

        async def is_kept_alive():
            await links.equipment.read()
            return len(client.on("R/id/keepalive")) > 1

        await until(is_kept_alive)
        await client.say("N/id/L1", '{"value": 700}')
        await client.say("N/id/L2", '{"value": -200}')
        await reading(links.equipment, "it", power_kw=0.5)
        await links.equipment.write({"it": ModeCommand("charge", 2.5)})
        await client.hears("W/id", '{"value": 2500}')
        await links.equipment.hand_back()
        await client.hears("W/id", "auto")
