import asyncio
from contextlib import asynccontextmanager
from math import inf

import pytest
from device_bench import LOOPBACK, OperatorGateway, battery, free_port, pv, reading, site, trouble, until
from device_modbus import Sunspec, battery_704, hybrid_124, meter, serving, text, words
from pytest import approx

from gridkeel.live.devices.connect import connect, watch

pytestmark = pytest.mark.anyio


@asynccontextmanager
async def connected(registers, kind, dry_run=False, **keys):
    """The equipment of a site with one device, named `it`, or `grid` if it is a meter."""
    async with serving(registers) as place:
        device = {"type": f"sunspec_{kind}"} | place | keys
        one = site(device) if kind == "meter" else site(it=(battery if kind == "battery" else pv)(device))
        async with connect(one, OperatorGateway(), dry_run=dry_run) as links:
            yield links.equipment


@pytest.mark.parametrize(
    ("registers", "keys", "power_kw"),
    [
        (meter(12_340), {}, 12.34),
        (meter(-500, base=0), {}, -0.5),
        (meter(700, base=50_000), {"invert": True}, -0.7),
        (meter(700, maker="SolarEdge "), {}, -0.7),
        (meter(700, maker="SolarEdge "), {"invert": False}, 0.7),
        (Sunspec({103: {}, 213: {28: words("f", -1250.0)}}), {}, -1.25),
    ],
)
async def test_a_meter_is_found_scaled_and_signed(registers, keys, power_kw):
    async with connected(registers, "meter", **keys) as equipment:
        assert await reading(equipment, "grid") == {"power_kw": approx(power_kw)}
        assert equipment.commanded == ()


@pytest.mark.parametrize(
    ("registers", "saying"),
    [
        (Sunspec({203: {18: 0x8000}}), "gives no W in SunSpec model 203"),
        (Sunspec({203: {18: 5, 22: 0x8000}}), "gives no W"),
        (Sunspec({213: {28: words("f", float("nan"))}}), "gives no W"),
        (Sunspec({203: {18: 30_000, 22: 3}}), "power_kw of 30000"),
        (Sunspec({103: {}}), "no SunSpec model for a meter"),
        (meter(base=100), "No SunSpec map"),
    ],
)
async def test_what_is_no_measurement_is_never_passed_on(registers, saying):
    async with connected(registers, "meter") as equipment:
        await trouble(equipment, "grid", "garbage", saying)
        assert await equipment.read() == {}


async def test_a_setpoint_follows_its_timer_and_is_enabled_last():
    async with connected(device := battery_704(), "battery") as equipment:
        assert await reading(equipment, "it") == approx({"power_kw": -2.5, "soc": 0.615})
        await equipment.write({"it": 5.006})
        await until(lambda: device.point(704, 22))
        assert device.written(704) == [31, 30, 23, 22]
        assert (device.point(704, 31, "I"), device.point(704, 30), device.point(704, 23)) == (60, 0, 1)
        assert device.point(704, 24, "i") == -501  # tens of watts, and absorbing is negative
    assert device.point(704, 22) == 0


@pytest.mark.parametrize(
    ("keys", "wanted_kw", "raw"),
    [({}, 500, -800), ({}, -inf, 600), ({"max_kw": 3}, 5, -300), ({"invert_setpoint": True}, 2, 200)],
)
async def test_commands_are_clamped_and_signed(keys, wanted_kw, raw):
    async with connected(device := battery_704(), "battery", **keys) as equipment:
        await reading(equipment, "it")
        await equipment.write({"it": wanted_kw})
        await until(lambda: device.point(704, 22))
        assert device.point(704, 24, "i") == raw


@pytest.mark.parametrize("keys", [{"dry_run": True}, {"read_only": True}])
async def test_a_dry_run_writes_nothing(keys):
    device = battery_704()
    device.set(704, 31, words("I", 0xFFFF_FFFF))  # without a timer, a real run would hand it back
    async with connected(device, "battery", **keys) as equipment:
        await reading(equipment, "it")
        await equipment.write({"it": 3})
        await equipment.hand_back()
    assert device.writes == []


@pytest.mark.parametrize(("offset", "saying"), [(23, "Does something else control it?"), (31, "revert timer")])
async def test_a_command_that_does_not_read_back_is_reported(offset, saying):
    device = battery_704()
    device.stuck.add(device.at[704] + offset)
    async with connected(device, "battery") as equipment:
        await reading(equipment, "it")
        await equipment.write({"it": 3})
        await trouble(equipment, "it", "disobeys", saying)


async def test_a_battery_that_reports_nonsense_is_handed_back():
    async with connected(device := battery_704(), "battery") as equipment:
        await reading(equipment, "it")
        await equipment.write({"it": 3})
        await until(lambda: device.point(704, 22))
        device.set(713, 4, 6000)
        await trouble(equipment, "it", "garbage", "soc of 6")
        await equipment.write({"it": 3})
        await until(lambda: not device.point(704, 22))


async def test_a_hybrid_is_two_assets_on_one_connection():
    async with serving(device := hybrid_124()) as place:
        both = site(roof=pv({"type": "sunspec_inverter"} | place), store=battery({"type": "sunspec_battery"} | place))
        async with connect(both, OperatorGateway()) as links:
            equipment = links.equipment
            assert await reading(equipment, "roof") == {"power_kw": -4.5}
            assert await reading(equipment, "store") == {"power_kw": 2.0, "soc": 0.4}
            await equipment.write({"store": 2.5, "roof": -inf})
            await until(lambda: device.point(124, 5) == 3)
            assert device.written(124) == [15, 17, 12, 5]
            assert [device.point(124, offset) for offset in (12, 13, 15, 17)] == [-2500, 2500, 60, 1]
            await equipment.write({"store": -4, "roof": -3})
            await until(lambda: device.point(123, 9) and device.point(124, 12) == 4000)
            assert (device.point(124, 13), device.point(123, 5), device.point(123, 7)) == (-4000, 3000, 60)
    assert [device.point(124, offset) for offset in (5, 12, 13, 17)] == [0, 10_000, 10_000, 0]
    assert device.point(123, 9) == 0


async def test_an_inverter_is_limited_and_set_free():
    device = Sunspec({701: {10: 700, 116: 1}, 702: {26: 2000, 45: 1}, 704: {17: 1, 54: -1}})
    async with connected(device, "inverter", max_kw=20) as equipment:
        assert await reading(equipment, "it") == {"power_kw": -7}
        await equipment.write({"it": -5})
        await until(lambda: device.point(704, 14))
        assert (device.written(704), device.point(704, 15), device.point(704, 17)) == ([18, 17, 15, 14], 250, 0)
        await equipment.write({"it": -inf})
        await until(lambda: not device.point(704, 14))


@pytest.mark.parametrize("has_timer", [True, False])
async def test_an_installers_limit_is_left_alone_never_raised_and_put_back(has_timer):
    device = Sunspec({103: {14: 100}, 121: {2: 10_000}, 123: {5: 70, 7: 0 if has_timer else 0xFFFF, 9: 1}})
    async with connected(device, "inverter") as equipment:
        await reading(equipment, "it")
        await equipment.write({"it": -inf})
        await equipment.hand_back()
        assert device.writes == []
        for power_kw, percent in ((-3, 30), (-9, 70), (-2, 20), (-inf, 70), (-4, 40)):
            await equipment.write({"it": power_kw})
            await until(lambda: device.point(123, 5) == percent and equipment._writes["it"].done())  # noqa: B023
        device.set(123, 5, 60)  # the grid operator's, meanwhile
    assert (device.point(123, 5), device.point(123, 9), 7 in device.written(123)) == (60, 1, False)


async def test_what_a_killed_run_had_found_is_put_back_by_the_next():
    device = Sunspec({103: {14: 100}, 121: {2: 10_000}, 123: {5: 30, 9: 1}})
    async with connected(device, "inverter") as equipment:
        equipment.resume("it", 0, {"WMaxLimPct": 70, "WMaxLim_Ena": 1})
        await reading(equipment, "it")
        await equipment.write({"it": -inf})
        await until(lambda: not equipment.states()["it"].found)
    assert (device.point(123, 5), device.point(123, 9)) == (70, 1)


async def test_a_batterys_own_rate_limits_are_put_back():
    device = hybrid_124()
    for offset, value in ((5, 1), (13, 6000)):
        device.set(124, offset, value)
    before = list(device.memory)
    async with connected(device, "battery") as equipment:
        await reading(equipment, "it")
        await equipment.write({"it": 2})
        await until(lambda: device.point(124, 5) == 3)
    assert device.memory == before


async def test_a_device_without_controls_says_so():
    async with connected(Sunspec({103: {14: 100}}), "inverter") as equipment:
        await reading(equipment, "it")
        await equipment.write({"it": 0})
        await trouble(equipment, "it", "disobeys", "no SunSpec model 704 or 123")


async def test_a_device_may_be_away_and_return_with_another_map():
    place = {"host": LOOPBACK, "port": free_port()}
    async with connect(site({"type": "sunspec_meter", "stale_after": "1s"} | place), OperatorGateway()) as links:
        await trouble(links.equipment, "grid", "silent", "Nothing accepts a connection")
        async with serving(meter(1000), port=place["port"]):
            await reading(links.equipment, "grid", power_kw=1)
        await trouble(links.equipment, "grid", "silent")
        async with serving(Sunspec({103: {}, 203: {18: 2000}}), port=place["port"]):
            await reading(links.equipment, "grid", power_kw=2)


async def test_a_device_that_hangs_holds_up_no_other(monkeypatch):
    monkeypatch.setattr("gridkeel.live.devices.modbus.TIMEOUT_S", 600)
    monkeypatch.setattr("gridkeel.live.devices.equipment._WAIT_S", 0.1)
    held = []
    mute = await asyncio.start_server(lambda reader, writer: held.append(writer), LOOPBACK, 0)
    hanging = {"type": "sunspec_battery", "host": LOOPBACK, "port": mute.sockets[0].getsockname()[1]}
    async with serving(device := meter(1000)) as place:
        async with connect(site({"type": "sunspec_meter"} | place, it=battery(hanging)), OperatorGateway()) as links:
            await reading(links.equipment, "grid", power_kw=1)
            await links.equipment.write({"it": 1})
            device.set(203, 18, 200)
            await reading(links.equipment, "grid", power_kw=2)
            assert links.equipment.health()["it"].status == "silent"
        mute.close()
        for writer in held:
            writer.close()


async def test_a_unit_that_hangs_does_not_keep_its_neighbour_waiting(monkeypatch):
    monkeypatch.setattr("gridkeel.live.devices.modbus.TIMEOUT_S", 1)
    monkeypatch.setattr("gridkeel.live.devices.modbus._REST_S", 600)
    grid, store = meter(1000), battery_704()
    store.hangs = True
    async with serving(grid, store) as place:
        both = site({"type": "sunspec_meter"} | place, it=battery({"type": "sunspec_battery", "unit": 2} | place))
        async with connect(both, OperatorGateway()) as links:
            for power_kw in range(2, 10):
                grid.set(203, 18, 100 * power_kw)
                await reading(links.equipment, "grid", power_kw=power_kw)
            assert store.asked == 2
        store.hangs = False


def hybrid_named(*names, maker="Acme", more=None):
    """Two strings give 3 and 1.5 kW, the battery takes 2 kW, and the inverter gives the rest."""
    inputs = {4: 0, 8: 4}
    for index, (name, power_w) in enumerate(zip(names, (3000, 1500, 2000, 0), strict=False)):
        inputs |= {11 + 20 * index: text(name), 21 + 20 * index: power_w}
    return Sunspec({103: {14: 2500}, 160: inputs, 124: {2: 10_000, 8: 40}} | (more or {}), maker=maker)


@pytest.mark.parametrize(
    ("unit", "keys"),
    [
        (hybrid_named("String 1", "String 2", "Bat. charge", "Bat. discharge"), {}),
        (hybrid_named("PV A", "PV B", "BATTERY"), {}),
        (hybrid_named("MPPT 1", "MPPT 2", "MPPT 3", "MPPT 4", maker="Fronius"), {}),
        (hybrid_named("DC1", "DC2", "DC3", more={802: {47: -2000}}), {}),
        (hybrid_named("", "", ""), {"pv_inputs": [1, 2]}),
    ],
)
async def test_panels_and_battery_are_told_apart_whatever_the_names_of_the_inputs(unit, keys):
    async with serving(unit) as place:
        roof, store = (
            pv({"type": "sunspec_inverter"} | place | keys),
            battery({"type": "sunspec_battery"} | place | keys),
        )
        async with watch(site(roof=roof, store=store)) as equipment:
            await reading(equipment, "roof", power_kw=-4.5)
            await reading(equipment, "store", power_kw=2)


async def test_inputs_that_nothing_tells_apart_are_a_doubt():
    async with (
        serving(hybrid_named("A", "B", "C")) as place,
        watch(site(store=battery({"type": "sunspec_battery"} | place))) as equipment,
    ):
        await reading(equipment, "store")
        assert "1 (A), 2 (B), 3 (C)" in equipment.guards["store"].driver.doubt


async def test_an_sma_inverter_sleeps_without_a_fault_and_only_its_limit_is_written():
    unit = Sunspec({103: {14: 0x8000, 15: 0x8000}, 121: {2: 10_000}, 123: {5: 100, 9: 1}}, maker="SMA")
    async with serving(unit) as place, watch(site(roof=pv({"type": "sunspec_inverter"} | place))) as equipment:
        assert await reading(equipment, "roof") == {"power_kw": 0}
        await equipment.guards["roof"].driver.write(-3)
        await equipment.guards["roof"].driver.hand_back()
    assert unit.writes == [(unit.at[123] + 5, [30]), (unit.at[123] + 5, [100])]
