import asyncio
import json

import pytest
from device_bench import LOOPBACK, battery, free_port, load, pv, site_data
from device_modbus import Sunspec, battery_704, meter, serving, words
from device_uftp import Operator

pytestmark = pytest.mark.anyio


@pytest.fixture
def probe(cli, tmp_path):
    async def run(data, *flags):
        (path := tmp_path / "site.yaml").write_text(json.dumps(data))
        return await asyncio.to_thread(cli, "probe", path, *flags)

    return run


async def test_each_device_is_shown_with_its_sign_and_unit_and_nothing_is_written(probe, mosquitto):
    units = meter(-3000), Sunspec({103: {14: -4000}}, maker="Sun\x1b[2J"), battery_704(percent=60)
    units[2].set(704, 31, words("I", 0xFFFF_FFFF))
    async with serving(*units) as place, mosquitto.client() as client:
        await client.say("kw", "0", retain=True)
        data = site_data(
            {"type": "sunspec_meter"} | place,
            {"mqtt": mosquitto.settings},
            roof=pv({"type": "sunspec_inverter", "unit": 2, "read_only": True} | place),
            store=battery({"type": "sunspec_battery", "unit": 3} | place),
            plug=load({"type": "mqtt", "read": {"power_kw": {"topic": "kw", "on_change": True}}}),
        )
        ran, found = await probe(data), (await probe(data, "--json")).json
        await client.catch_up()
        assert {topic for topic, _ in client.heard} == {"kw", "test/mark"}
    for expected in ("-3.00 kW (exporting)", "-2.50 kW (giving), soc 60%", "KEEPS ITS LAST COMMAND", "Acme One at",
                     "roof should give power", "leaves -4.50 kW for the rest"):  # fmt: skip
        assert expected in ran.out
    assert "\x1b" not in ran.out
    assert found["devices"]["store"]["readings"] == {"power_kw": -2.5, "soc": 0.6}
    assert [unit.writes for unit in units] == [[], [], []]


async def test_a_silent_device_fails_the_probe(probe):
    ran = await probe(site_data({"type": "sunspec_meter", "host": LOOPBACK, "port": free_port()}), "--wait", "0")
    assert (ran.code, "grid: Nothing accepts a connection at 127.0.0.1" in ran.out) == (1, True)


async def test_a_site_without_devices(probe):
    ran = await probe(site_data())
    assert (ran.code, "has no devices" in ran.err) == (2, True)


async def test_the_public_key_for_the_operator(probe, monkeypatch):
    # The first test vector of RFC 8032.
    monkeypatch.setenv("UFTP_KEY", "nWGxne/9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A=")
    found = (await probe(site_data(live={"uftp": Operator().settings}), "--json")).json
    assert found["uftp_public_key"] == "11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo="
