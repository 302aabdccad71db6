"""An owner's own profile, changes to one that ships, and what is said of a wrong one."""

import json

import jsonschema
import pytest
from device_bench import LOOPBACK, battery, load, reading, site
from device_home import home_data
from device_modbus import Registers, serving

import gridkeel
from gridkeel.errors import InputError
from gridkeel.live.devices.connect import watch
from gridkeel.live.devices.contract import ModeCommand
from gridkeel.site.schema import site_schema

pytestmark = pytest.mark.anyio
OWN = """family: Acme
connection: {type: modbus}
devices:
  battery:
    battery_voltage_v: 50
    revert_after: 90s
    read:
      soc: {address: 0x0A, unit: 2, scale: 0.01}
    modes:
      auto: [{address: 1, value: 0}]
      charge:
        - {address: 2, value: $amperes}
        - {address: 3, value: $percent}
        - {address: 4, value: $target_percent, scale: 0.1}
        - {address: 5, value: $minutes, renew: true}
        - {address: 1, value: 1, unit: 2}
"""
MODBUS = {"type": "modbus", "host": LOOPBACK, "read": {"soc": {"address": 1}}}
AUTO = {"auto": [{"address": 1, "value": 0}]}


def with_own(folder, text, **keys):
    (folder / "acme.yaml").write_text(text)
    data = home_data("acme.yaml", {"host": LOOPBACK} | keys)
    del data["grid"]["device"], data["assets"]["roof"]
    (folder / "site.yaml").write_text(json.dumps(data, indent=1))
    return gridkeel.load_site(folder / "site.yaml")


async def test_an_own_profile_sends_each_value_in_order_to_two_units_and_then_only_what_changed(tmp_path):
    first, second = Registers(), Registers()
    second.put(10, 40)
    async with serving(first, second) as place, watch(with_own(tmp_path, OWN, **place)) as equipment:
        assert await reading(equipment, "battery") == {"soc": 0.4}
        driver = equipment.guards["battery"].driver
        await driver.set_mode(ModeCommand("charge", 2.0, 0.9))
        assert (first.writes, second.writes) == ([(2, [40]), (3, [40]), (4, [900]), (5, [2])], [(1, [1])])
        await driver.set_mode(ModeCommand("charge", 2.0, 0.95))
        assert (first.writes[4:], len(second.writes), driver.falls_back) == ([(4, [950]), (5, [2])], 1, True)


@pytest.mark.parametrize(
    ("old", "new", "saying"),
    [
        ("$amperes", "$amps", "acme.yaml, line 12: devices.battery.modes.charge.0: has the unknown value $amps"),
        ("$amperes", "watts", "line 12: devices.battery.modes.charge.0.value: must be a number, or one of $watts"),
        ("0x0A", "ten", "acme.yaml, line 8: devices.battery.read.soc.address"),
        ("charge:", "chrage:", "acme.yaml, line 11"),
        ("auto:", "hold:", "acme.yaml, line 9: devices.battery.modes: needs `auto`"),
        ("value: 0}", "value: $target_percent}", "cannot send $target_percent in `auto`"),
        (", renew: true", "", "a timer in `charge` that would run out"),
        ("    battery_voltage_v: 50\n", "", "device.battery_voltage_v: is missing"),
        ("type: modbus", "type: modbis", "acme.yaml, line 2: connection.type: unknown type"),
        ("type: modbus", "port: 502", "needs a `type`"),
        ("family", "familly", "acme.yaml, line 1: familly: unknown key"),
        ("  battery:", "  pv:", "describes no battery, only: pv"),
        ("{type: modbus}", "{type: modbus", "acme.yaml, line"),
        (OWN, "", "acme.yaml"),
        (OWN, "[1]", "must be a block"),
    ],
)
def test_a_wrong_profile(tmp_path, old, new, saying):
    with pytest.raises(InputError) as raised:
        with_own(tmp_path, OWN.replace(old, new))
    assert saying in str(raised.value)


@pytest.mark.parametrize(
    ("device", "saying"),
    [
        ({"profile": "hauwei"}, "device.profile: unknown profile 'hauwei'. Did you mean 'huawei'?"),
        ({"profile": "absent.yaml"}, "there is no file 'absent.yaml'"),
        ({"profile": 5}, "device.profile: must be a string"),
        ({"profile": "huawei"}, "assets.it.device.host: is missing"),
        (
            {"profile": "huawei", "host": LOOPBACK, "prot": 1},
            "assets.it.device.prot: unknown key. Did you mean 'port'?",
        ),
        ({"profile": "huawei", "host": LOOPBACK, "read": {"soc": {}}}, "assets.it.device.read.soc.address: is missing"),
        (MODBUS | {"serial_port": "/dev/ttyUSB0"}, "cannot stand beside `host`"),
        (MODBUS | {"modes": AUTO, "setpoint": {"address": 2}, "hand_back": []}, "cannot stand beside `modes`"),
        (MODBUS | {"modes": AUTO | {"hold": []}}, "has no actions for `hold`"),
        (MODBUS | {"read": {"soc": {"address": 1, "negative_if": [{"address": 2}]}}}, "needs one of bit"),
    ],
)
def test_a_wrong_device(device, saying):
    with pytest.raises(InputError) as raised:
        site(it=battery(device))
    assert saying in str(raised.value)


def test_a_site_changes_single_modes_and_readings_of_a_profile():
    keys = {"profile": "Sungrow", "host": LOOPBACK, "unit": 4, "read": {"soc": {"address": 7}}}
    keys |= {"modes": {"discharge": None, "charge": [{"address": 1, "value": 1}]}}
    device = site(it=battery(keys)).assets["it"].device
    assert (device.unit, device.read["soc"].address, device.read["power_kw"].address) == (4, 7, 13021)
    assert (device.available_modes, device.takes_watts) == (("auto", "hold", "charge"), False)


def test_a_profile_fits_the_schema():
    jsonschema.validate(home_data("sma", {"host": LOOPBACK}, unconfirmed=True), site_schema())


@pytest.mark.parametrize(
    ("assets", "saying"),
    [
        ({"one": load(MODBUS), "two": load(MODBUS | {"rtu_over_tcp": True})}, "another rtu_over_tcp than an earlier"),
        ({"it": battery({"profile": "victron", "host": LOOPBACK})}, "needs the meter"),
    ],
)
async def test_what_cannot_be_opened(assets, saying):
    with pytest.raises(InputError, match=saying):
        async with watch(site(**assets)):
            pass
