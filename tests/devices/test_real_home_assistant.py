"""An owner's way with a real Home Assistant. It is one test, so that one instance serves it under any test runner."""

import asyncio
import os
import shlex
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from device_bench import OperatorGateway, reading, site, trouble, until
from device_home_assistant import PYTHON, HomeAssistant, furnish, synthetic_history
from device_run import PATIENCE_S, running
from pytest import approx

from gridkeel.live.devices.connect import connect
from gridkeel.providers.home_assistant.session import session
from gridkeel.providers.home_assistant.statistics import past as past_of
from gridkeel.site.document import Document

pytestmark = pytest.mark.anyio
MODE, FORCED = "input_select.battery_mode", "input_number.battery_forced_power"
POWER = {"service": "input_number.set_value", "entity": FORCED, "data": {"value": "$watts"}}


def select(option):
    return {"service": "input_select.select_option", "entity": MODE, "data": {"option": option}}


MODES = {
    "auto": [select("Self-use"), POWER | {"data": {"value": "$max_charge_watts"}}],
    "hold": [select("Hold")],
    "charge": [POWER, select("Charge")],
    "discharge": [POWER, select("Discharge")],
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    if not PYTHON.exists():
        pytest.skip("Home Assistant is not installed (run .ci/home-assistant)")
    (folder := tmp_path / "home-assistant").mkdir()
    home = HomeAssistant(folder)
    try:
        home.start()
        monkeypatch.setenv("HOME_ASSISTANT_TOKEN", home.token)
        monkeypatch.setenv("GRIDKEEL_CACHE", str(tmp_path / "cache"))
        monkeypatch.delenv("GRIDKEEL_OFFLINE", raising=False)
        yield home
    finally:
        home.stop()
    assert "beyond loopback" not in home.log


async def test_from_init_to_a_running_site(home, cli, tmp_path, monkeypatch):
    path, past = tmp_path / "site.yaml", synthetic_history()
    assert "Energy dashboard" in cli("init", "--home-assistant", home.url, "-o", path).err
    furnish(home, past)
    show_prices(home)
    data, next_command = init(home, cli, path)
    backtest(cli, next_command, past)
    add_on(home, tmp_path / "add-on", data)
    history_without_statistics(home)
    await other_devices(home)
    data["assets"]["battery"]["device"] |= {"modes": MODES, "revert_after": "10s", "stale_after": "2s"}
    data["live"]["control_every"] = "0.5s"
    data["planning"] |= {"scenarios": 5, "modes": {"min_stay": "0"}}
    await run(home, cli, tmp_path, data)
    await wrong_token(home, cli, tmp_path, data, monkeypatch)


def show_prices(home):
    """Power is free for two hours, and then expensive."""
    hours = [datetime.fromtimestamp((time.time() // 3600 + at) * 3600, UTC).isoformat() for at in range(31)]
    rows = [{"start": hours[at], "end": hours[at + 1], "value": -0.1 * (2 - at) if at < 2 else 0.6} for at in range(30)]
    home.show("sensor.price", -0.2, unit_of_measurement="EUR/kWh", raw_today=rows, raw_tomorrow=[])


def init(home, cli, path):
    ran = cli("init", "--home-assistant", f"{home.url}/lovelace/0", "-o", path)
    assert ran.code == 0, ran.err
    assert home.token not in ran.out + path.read_text()
    data = Document.read(path).data
    battery = data["assets"]["battery"]
    assert (data["name"], data["timezone"], data["tariff"]["export_price_per_kwh"]) == (
        "Elm Street",
        "Europe/Amsterdam",
        0.05,
    )
    assert (battery["capacity_kwh"], battery["max_charge_kw"]) == (approx(10, abs=0.2), 3)
    assert battery["device"]["read"] == {
        "power_kw": {"entity": "sensor.battery_power", "scale": -1},
        "soc": {"entity": "sensor.battery_level"},
    }
    assert data["grid"]["device"]["read"] == {"power_kw": {"entity": "sensor.grid_power"}}
    assert data["assets"]["roof"]["device"]["read"] == {"power_kw": {"entity": "sensor.solar_power", "scale": -1}}
    assert data["tariff"]["import_price_per_kwh"]["attributes"] == ["raw_today", "raw_tomorrow"]
    return data, shlex.split(ran.out.splitlines()[-1])[1:]


def backtest(cli, command, past):
    result = cli(*command, "--json", "--set", "step=1h", "--policies", "idle,controller").json
    policies, (first_s, stop_s) = (
        result["policies"],
        (datetime.fromisoformat(result[key]).timestamp() for key in ("from", "to")),
    )
    assert stop_s - first_s > 5 * 86_400
    net_kw = (past["load"] - past["pv"]) * (first_s <= past["starts_s"]) * (past["starts_s"] < stop_s)
    assert policies["idle"]["cost"] == approx(
        np.maximum(net_kw, 0) @ past["price"] + 0.05 * np.minimum(net_kw, 0).sum()
    )
    assert policies["controller"]["cost"] < policies["idle"]["cost"] - 2
    assert "Did you mean" in cli(*command, "--set", "assets.roof.measured_kw.entity=sensor.solar_enrgy").err


def add_on(home, folder, data):
    """Its first start writes the site file, with the Supervisor's token."""
    folder.mkdir()
    (folder / "options.json").write_text('{"command": "probe site.yaml", "secrets": []}')
    given = {"GRIDKEEL_ADDON_OPTIONS": "options.json", "HOME_ASSISTANT_URL": home.url, "SUPERVISOR_TOKEN": home.token}
    command = [sys.executable, Path(__file__).parents[2] / "container" / "entrypoint.py"]
    environment = os.environ | given | {"HOME_ASSISTANT_TOKEN": ""}
    ran = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0 and home.token not in ran.stdout + ran.stderr, ran.stdout + ran.stderr
    assert Document.read(folder / "site.yaml").data["grid"] == data["grid"]


def history_without_statistics(home):
    with session(home.url, "HOME_ASSISTANT_TOKEN") as talk:
        now_s = time.time()
        rows, unit = past_of(talk, {"input_number.room_temperature": 1}, now_s - 3600, now_s + 3600, now_s)
    assert (rows[-1][1:], unit.base) == ((round(now_s), 19), "degC")


async def other_devices(home):
    def call(service, entity, **data):
        return {"service": service, "entity": entity, "data": data}

    def heat_to(degrees):
        return [call("climate.set_temperature", "climate.room", temperature=degrees)]

    charger = {
        "read": {"power_kw": "sensor.house_power", "plugged": {"entity": MODE, "one_of": ["self-use"]}},
        "turn_on": [
            call("input_number.set_value", "input_number.charger_current", value="$amperes"),
            call("input_boolean.turn_on", "input_boolean.charging"),
        ],
        "turn_off": [call("input_boolean.turn_off", "input_boolean.charging")],
        "hand_back": [],
    }
    thermostat = {
        "read": {"temperature_c": {"entity": "climate.room", "attribute": "current_temperature"}},
        "turn_on": heat_to(23),
        "turn_off": heat_to(16),
        "hand_back": heat_to(20),
    }
    mistaken = thermostat | {"turn_on": [call("climate.set_temperature", "climate.rom", temperature=23)]}
    car = {"type": "vehicle", "capacity_kwh": 60, "max_charge_kw": 22}
    devices = {"car": charger, "room": thermostat, "typo": mistaken | {"hand_back": []}}
    devices["energy"] = {"read": {"power_kw": "sensor.humidity"}}
    assets = {name: car | {"device": {"type": "home_assistant"} | keys} for name, keys in devices.items()}
    async with connect(site(live={"home_assistant": {"url": home.url}}, **assets), OperatorGateway()) as links:
        equipment = links.equipment
        await reading(equipment, "car", power_kw=0.8, plugged=1)
        await reading(equipment, "room", temperature_c=19)
        await trouble(equipment, "energy", "garbage", "sensor.humidity is in %")
        for power_kw, amperes, degrees in [(5.4, "7.0", 23), (22, "16.0", 23), (0, None, 16)]:
            await equipment.write({"car": power_kw, "room": power_kw, "typo": 1})
            await until(lambda: home.state("climate.room", "temperature") == degrees)  # noqa: B023
            await until(lambda: home.state("input_boolean.charging") == ("on" if amperes else "off"))  # noqa: B023
            await until(lambda: not amperes or home.state("input_number.charger_current") == amperes)  # noqa: B023
        await trouble(equipment, "typo", "disobeys", "climate.rom is missing")
    assert home.state("climate.room", "temperature") == 20


async def alerted(service, words):
    async def look():
        status = await service.get("/status")
        return words in str(status.get("alerts")) if words else status.get("mode") == "planned"

    await until(look, PATIENCE_S)


async def is_in(home, option):
    async def look():
        await asyncio.sleep(0.2)
        return home.state(MODE) == option

    await until(look, PATIENCE_S)


async def run(home, cli, folder, data):
    async with running(folder, data) as service:
        (home.folder / "automations.yaml").write_text(cli("automations", folder / "site.yaml").out)
        home.call("automation.reload")
        await is_in(home, "Charge")
        assert 0 < float(home.state(FORCED)) <= 3  # in the entity's kW
        probed = await asyncio.to_thread(cli, "probe", folder / "site.yaml", "--json")
        assert probed.json["devices"]["battery"]["falls_back"]

        home.call("input_boolean.turn_off", "input_boolean.inverter_online")
        await alerted(service, "sensor.battery_power is unavailable")
        await is_in(home, "Self-use")
        home.call("input_boolean.turn_on", "input_boolean.inverter_online")
        await is_in(home, "Charge")

        home.stop()
        await alerted(service, "does not answer")
        home.start()  # in Self-use
        await is_in(home, "Charge")
        await alerted(service, None)

        start = datetime.fromtimestamp(time.time() // 900 * 900, UTC).isoformat()
        for key in ("import", "export"):
            spike = {"start": start, "values": [5.0, 4.9]}
            assert (await service.http.put(f"/series/tariff.{key}_price_per_kwh", json=spike)).is_success
        await is_in(home, "Discharge")
        log = await service.stop(signal.SIGKILL)
    await is_in(home, "Self-use")
    assert not any(word in log for word in (home.token, "Traceback")), log

    await until(lambda: home.state(FORCED) == "3.0")
    home.call("input_number.set_value", FORCED, value=1)
    home.stop()
    home.start()  # with gridkeel still dead
    await until(lambda: home.state(FORCED) == "3.0", PATIENCE_S)


async def wrong_token(home, cli, folder, data, monkeypatch):
    show_prices(home)
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "not-the-token")
    ran = cli("init", "--home-assistant", home.url, "-o", folder / "other.yaml")
    assert (ran.code, "refuses the token in HOME_ASSISTANT_TOKEN" in ran.err) == (2, True)
    async with running(folder, data) as service:
        await alerted(service, "refuses the token in HOME_ASSISTANT_TOKEN")
        await service.shows("/status", "mode", "safe")
        log = await service.stop(signal.SIGTERM)
        assert (service.process.returncode, "not-the-token" in log) == (0, False), log
    assert 1 <= home.log.count("invalid authentication") <= 3  # init, the devices, the series: it is not tried again
