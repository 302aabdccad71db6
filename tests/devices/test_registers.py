import pytest
from device_bench import OperatorGateway, battery, reading, site, trouble, until
from device_modbus import Registers, serving, words
from hypothesis import given, strategies as st
from pytest import approx

from gridkeel.live.devices.connect import connect
from gridkeel.live.devices.modbus import decode, encode

pytestmark = pytest.mark.anyio

GENERATOR = {
    "type": "modbus",
    "read": {"power_kw": {"address": 10, "table": "input", "format": "uint32", "scale": -0.001}},
    "setpoint": {"address": 20, "format": "uint16", "scale": -0.1},
    "switch": {"address": 21, "on_value": 5, "off_value": 6},
    "revert_timer": {"address": 22, "scale": 0.1},
    "take_control": [{"address": 23, "value": 1}],
    "hand_back": [{"address": 23, "value": 0}],
}


def with_generator(device):
    return site(diesel={"type": "generator", "min_kw": 10, "max_kw": 80, "cost_per_kwh": 0.4, "device": device})


@given(st.floats(-1e12, 1e12), st.sampled_from(["int16", "uint16", "int32", "uint32"]))
def test_a_number_never_wraps_round(value, format):
    least, most = {"int16": (-(2**15), 2**15 - 1), "int32": (-(2**31), 2**31 - 1)}.get(
        format, (0, 2 ** int(format[-2:]) - 1)
    )
    assert decode(encode(value, format), format) == min(max(round(value), least), most)


@pytest.mark.parametrize(
    ("stored", "keys", "power_kw"),
    [
        ([0xFC18], {"scale": 0.001}, -1),
        ([0x0001, 0x86A0], {"format": "uint32", "scale": 0.001}, 100),
        ([0x7960, 0xFFFE], {"format": "int32", "scale": -0.001, "low_word_first": True}, 100),
        ([0x4148, 0x0000], {"format": "float32"}, 12.5),
        ([0xC029, 0, 0, 0], {"format": "float64", "table": "input"}, -12.5),
    ],
)
async def test_formats(stored, keys, power_kw):
    (device := Registers()).put(7, stored)
    async with serving(device) as place:
        meter = {"type": "modbus", "read": {"power_kw": {"address": 7} | keys}} | place
        async with connect(site(meter), OperatorGateway()) as links:
            assert await reading(links.equipment, "grid") == {"power_kw": approx(power_kw)}


async def test_a_generator_is_started_set_stopped_and_handed_back():
    (device := Registers()).put(10, words("I", 42_000))
    async with serving(device) as place, connect(with_generator(GENERATOR | place), OperatorGateway()) as links:
        assert await reading(links.equipment, "diesel") == {"power_kw": -42}
        await links.equipment.write({"diesel": -500})
        await until(lambda: device.get(21))
        assert device.writes == [(22, [600]), (20, [800]), (23, [1]), (21, [5])]
        await links.equipment.write({"diesel": 0})
        await until(lambda: device.get(21) == 6)
        assert device.get(20) == 0
        await links.equipment.hand_back(["diesel"])
        await until(lambda: device.get(23) == 0)


@pytest.mark.parametrize(("exception", "keys"), [(1, {}), (2, {}), (4, {"write_function": 6})])
async def test_a_device_that_writes_only_single_registers(exception, keys):
    (device := Registers()).refused_writes[16] = exception
    async with serving(device) as place, connect(with_generator(GENERATOR | place | keys), OperatorGateway()) as links:
        await reading(links.equipment, "diesel")
        await links.equipment.write({"diesel": -20})
        await until(lambda: device.get(20) == 200)


async def test_a_refused_write_is_reported():
    (device := Registers()).refused_writes[16] = 4
    async with serving(device) as place, connect(with_generator(GENERATOR | place), OperatorGateway()) as links:
        await reading(links.equipment, "diesel")
        await links.equipment.write({"diesel": -20})
        await trouble(links.equipment, "diesel", "disobeys", "refuses a write to register 22")


async def test_a_negative_power_is_not_written_to_an_unsigned_register():
    keys = {"type": "modbus", "read": {"soc": {"address": 0}}, "hand_back": []}
    keys |= {"setpoint": {"address": 1, "format": "uint16", "scale": 0.001}}
    async with (
        serving(device := Registers()) as place,
        connect(site(it=battery(keys | place)), OperatorGateway()) as links,
    ):
        await reading(links.equipment, "it")
        await links.equipment.write({"it": -2})
        await trouble(links.equipment, "it", "disobeys", "sign of its scale")
    assert device.writes == []


async def test_a_hand_back_that_fails_is_made_up_for():
    async with (
        serving(device := Registers()) as place,
        connect(with_generator(GENERATOR | place), OperatorGateway()) as links,
    ):
        await reading(links.equipment, "diesel")
        await links.equipment.write({"diesel": -20})
        await until(lambda: device.get(21))
        device.refusal = 6  # busy
        await links.equipment.hand_back()
        assert device.get(23) == 1
        device.refusal = None

        async def handed_back():
            await links.equipment.read()
            return device.get(23) == 0

        await until(handed_back)
