"""Overrides, a dry run's advice, and the words that go with the figures."""

import pytest
from live_plant import benched, home
from live_rig import DEVICE, rigged, shop
from pytest import approx
from sites import battery

from gridkeel.live.runtime.gateway import ServiceGateway
from gridkeel.live.runtime.status import status

pytestmark = pytest.mark.anyio
CAR = {"type": "vehicle", "capacity_kwh": 60, "max_charge_kw": 11, "device": DEVICE}
HEATER = {"type": "water_heater", "max_kw": 3, "litres": 200, "draws_litres_per_hour": 10}
WINDOW = {"start_after": "00:00", "finish_by": "01:00"}
ASSETS = {
    "car that must charge now": (CAR, {"plugged": 1, "soc": 0.1, "departure_s": 1717376400}),
    "car with no departure": (CAR, {"plugged": 1}),
    "car that can discharge": (CAR | {"max_discharge_kw": 4}, {"plugged": 1, "soc": 0.5}),
    "battery": (battery(initial_soc=0.5), {}),
    "cold water heater": (HEATER, {"temperature_c": 20}),
    "pump that is due": ({"type": "deferrable_load", "max_kw": 2, "energy_kwh": 2} | WINDOW, {}),
    "generator": ({"type": "generator", "max_kw": 4, "min_kw": 1, "cost_per_kwh": 0.01}, {}),
}


@pytest.mark.parametrize("kind", ASSETS)
async def test_an_override_holds_at_zero_at_each_limit_and_between(tmp_path, kind):
    asset, reports = ASSETS[kind]
    async with rigged(tmp_path, shop(assets={"battery": None, "it": asset | {"device": DEVICE}})) as rig:
        rig.plant.reports["it"] = reports
        least_kw, most_kw = rig.service.site.assets["it"].rated_kw
        for power_kw in (0, least_kw, most_kw, 0.3 * (most_kw or least_kw), 0):
            rig.service.controls.override("owner", "it", power_kw, 60)
            await rig.round()
            assert rig.plant.asked_kw["it"] == approx(power_kw)


async def test_a_dry_run_advises_what_it_only_reads_and_claims_no_saving(tmp_path):
    async with rigged(tmp_path, shop(assets={"car": CAR}), minutes=120, dry_run=True) as rig:
        rig.plant.commanded, rig.plant.reports["car"] = (), {"plugged": 0}
        rig.service.attach(rig.plant)
        await rig.round()
        advice = ServiceGateway(rig.service).status()["advice"]
        assert (advice["battery"]["power_kw"], advice["car"]) == (-4, {"action": "off", "power_kw": 0})
        doing = status(rig.service)["assets"]["battery"]["doing"]
        assert doing.endswith("Advice: battery should discharge at 4.0 kW.")
        await rig.run(15)
        rig.plant.asked_kw["battery"] = -4  # the owner's automation
        await rig.round()
        await rig.run(15)
        total = status(rig.service)["total"]
        assert (total["savings"], total["advice_followed_share"], rig.plant.writes) == (approx(0), 0.5, 0)
        assert (total["cost"], total["rule_cost"]) == approx((0.4, 0))


async def test_an_automation_that_follows_the_advice_late_settles(tmp_path):
    async with benched(tmp_path, dry_run=True, obeys_after_s=8, meter_every_s=10) as bench:
        for bench.plant.extra_kw in (0, 2, 0):
            meter_kw = []
            for _ in range(30):
                meter_kw += await bench.run(5)
                bench.plant.command("battery", status(bench.service)["assets"]["battery"]["advice"]["power_kw"])
        assert max(map(abs, meter_kw[45:])) < 0.3 and min(meter_kw) < -1.8 and max(meter_kw) < 0.3
        assert bench.service.equipment.states()["battery"].writes.changes == 0 and not bench.alerted


async def test_a_battery_that_is_still_on_its_way_says_both_powers(tmp_path):
    async with benched(tmp_path, home(), obeys_after_s=8, noise_kw=0.002) as bench:
        await bench.run(90)
        assert status(bench.service)["assets"]["battery"]["doing"] == "battery discharges at 1.0 kW, to cover the load."
        bench.plant.extra_kw = 2
        await bench.run(10)
        assert status(bench.service)["assets"]["battery"]["doing"].endswith("It is due to discharge at 3.0 kW.")
