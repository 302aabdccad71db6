"""Reactive power, from the feeder's plan to an inverter's registers."""

from math import hypot, inf

import pandapower
import pytest
from device_bench import OperatorGateway, pv, reading, site, trouble, until
from device_modbus import Registers, Sunspec, meter, serving
from live_rig import START_S, HandClock

import gridkeel
from gridkeel.live.devices.connect import connect
from gridkeel.live.runtime.loops import settled_round
from gridkeel.live.runtime.startup import opened

pytestmark = pytest.mark.anyio
# Offsets from the models' ID registers.
VAR_ENABLED, VAR_MODE, VAR_SET, VAR_TIMER = 35, 36, 38, 45
PERCENT, PERCENT_TIMER, PERCENT_MODE, PERCENT_ENABLED, MOST_VAR = 16, 19, 21, 22, 8


def cable(folder):
    """0.4 + 0.2j ohm from a stiff 400 V."""
    net = pandapower.create_empty_network()
    start, end = (pandapower.create_bus(net, 0.4) for _ in range(2))
    pandapower.create_ext_grid(net, start)
    pandapower.create_line_from_parameters(net, start, end, 1, 0.4, 0.2, 0, 1)
    pandapower.to_json(net, folder / "cable.json")
    return {"file": str(folder / "cable.json"), "buses": {"roof": 1}, "max_voltage_pu": 1.05}


async def test_the_plans_reactive_power_reaches_the_inverter_within_its_rating(tmp_path):
    inverter = Sunspec({701: {10: 2400, 116: 1}, 702: {2: 4000, 26: 4000, 45: 1}, 704: {}})
    async with serving(inverter, meter(-24_000)) as place:
        roof = {"type": "pv", "forecast_kw": 40, "curtailable": True, "device": {"type": "sunspec_inverter"} | place}
        keys = {
            "timezone": "UTC",
            "step": "1h",
            "horizon": "2h",
            "assets": {"roof": roof},
            "grid": {"device": {"type": "sunspec_meter", "unit": 2} | place},
            "tariff": {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.1},
            "planning": {"method": "deterministic"},
            "network": cable(tmp_path) | {"max_reactive_kvar": {"roof": 20}, "max_apparent_kva": {"roof": 26}},
        }
        planned = gridkeel.plan(gridkeel.load_site(keys))
        kw, kvar = planned.grid_kw[0], planned.markets["network"]["roof_kvar"][0]
        assert 25.8 < hypot(kw, kvar) <= 26 and kvar > 5  # both the rating and the voltage bind
        async with opened(gridkeel.load_site(keys), tmp_path / "data", clock=HandClock(START_S)) as service:
            for _ in range(20):
                await settled_round(service)
                if inverter.point(704, VAR_ENABLED):
                    break
            given_var = inverter.point(704, VAR_SET, "i")
            assert given_var == pytest.approx(-1000 * kvar, rel=0.02)
            assert [inverter.point(704, at) for at in (VAR_ENABLED, VAR_MODE, VAR_TIMER + 1)] == [1, 4, 60]
            inverter.set(701, 10, 2560)  # it gives more than it was told, which leaves 4.5 kvar
            for _ in range(20):
                await settled_round(service)
            await until(lambda: inverter.point(704, VAR_SET, "i") != given_var)
            assert hypot(25.6, inverter.point(704, VAR_SET, "i") / 1000) == pytest.approx(26, abs=0.01)
        assert inverter.point(704, VAR_ENABLED) == 0


async def test_an_older_inverter_takes_a_share_and_gets_the_installers_setting_back():
    found = {PERCENT: 7, PERCENT_MODE: 1, PERCENT_ENABLED: 1}
    inverter = Sunspec({103: {14: 2500}, 121: {2: 10_000, MOST_VAR: 5000}, 123: found})
    async with serving(inverter) as place:
        async with connect(site(it=pv({"type": "sunspec_inverter"} | place)), OperatorGateway()) as links:
            await reading(links.equipment, "it")
            links.equipment.reactive_kvar = {"it": 2.0}
            for _ in range(3):
                await links.equipment.write({"it": -inf})
            await until(lambda: inverter.written(123))
            await until(lambda: inverter.written(123) == [PERCENT_TIMER, PERCENT_MODE, PERCENT, PERCENT_ENABLED])
            assert [inverter.point(123, at) for at in (PERCENT, PERCENT_MODE, PERCENT_TIMER)] == [-40, 2, 60]
        assert {at: inverter.point(123, at) for at in found} == found


@pytest.mark.parametrize("is_mapped", [True, False])
async def test_a_register_map_takes_it_or_says_what_it_lacks(is_mapped):
    async with serving(registers := Registers()) as place:
        keys = {"read": {"power_kw": {"address": 1}}, "setpoint": {"address": 2, "scale": -1}, "hand_back": []}
        keys |= {"reactive_setpoint": {"address": 3, "scale": -0.001}} if is_mapped else {}
        async with connect(site(it=pv({"type": "modbus"} | place | keys)), OperatorGateway()) as links:
            await reading(links.equipment, "it")
            links.equipment.reactive_kvar = {"it": 1.5}
            await links.equipment.write({"it": -3.0})
            await until(lambda: registers.get(2) == 3)
            if is_mapped:
                await until(lambda: registers.get(3) == -1500)
            else:
                await trouble(links.equipment, "it", "disobeys", "reactive_setpoint")
        assert registers.get(3) == 0
