"""The fast loop, the books and the owner's controls, against cases worked by hand."""

import asyncio
import threading
from math import inf

import pytest
from live_rig import DEVICE, START_S, rigged, shop, until
from pytest import approx
from sites import battery

import gridkeel
from gridkeel.live.devices.contract import Reading
from gridkeel.live.operators.contract import Period
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.gateway import ServiceGateway
from gridkeel.live.runtime.state_estimator import StateEstimator
from gridkeel.model.command import Command
from gridkeel.model.operation import Rule, StepContext

pytestmark = pytest.mark.anyio
PEAK = {"import_price_per_kwh": 0.2, "peak_charges": [{"price_per_kw": 100, "peak_so_far_kw": 6}]}
CAR = {"type": "vehicle", "capacity_kwh": 40, "max_charge_kw": 10, "charge_efficiency": 1, "device": DEVICE}


async def test_a_step_is_settled_on_its_mean_and_the_load_is_what_the_meter_leaves(tmp_path):
    async with rigged(tmp_path, shop(assets={"battery": None})) as rig:
        for rig.plant.load_kw in (7, 10, 1):
            await rig.run(5)
        assert rig.ledger[0]["log"]["shop_kw"] == approx((4 + 7 + 10) / 3)
        assert rig.ledger[0]["costs"]["import"] == approx(7 * 0.25 * 0.1)
        assert rig.service.archive.value("assets.shop.measured_kw", rig.service.ledger.step - 1) == approx(7)


async def test_the_battery_follows_the_meter_between_plans_and_saves_against_the_simple_rule(tmp_path):
    async with rigged(tmp_path) as rig:
        await rig.run(130)
        plans = rig.service.planning.count
        for rig.plant.load_kw in (2.5, 4):
            await rig.round()
            assert rig.plant.grid_kw == approx(0)
        assert rig.service.planning.count == plans
        # The rule spends its 5 kWh at 0.10 and buys 3 more. The plan has kept them, and bought 5 to fill up.
        total = rig.service.ledger.totals["total"]
        assert (total.rule_cost, total.cost) == approx((0.3, 1.3))
        assert (total.adjustments, total.savings) == (approx({"stored_energy": -10 * 0.1}), approx(0, abs=1e-9))
        await rig.run(110)
        assert (total.rule_cost, total.cost) == approx((0.3 + 8 * 0.4, 1.3))


async def test_what_went_over_the_cap_is_made_up_for_within_the_step(tmp_path):
    async with rigged(tmp_path, shop(tariff=PEAK)) as rig:
        rig.plant.load_kw = 13  # the battery's 5 kW leave 8, which is 2 above the cap
        await rig.round()
        rig.plant.load_kw = 7
        rig.service.planning.ask = lambda **_: None  # so that the cap alone makes up for it
        rig.service.planning.decision = rig.service.planning.decision._replace(
            command=Command({"shop": Rule(inf), "battery": Rule(0.0, None, (-inf, inf))}, cap_kw=6.0, strategy="any")
        )
        await rig.run(5)
        assert rig.plant.grid_kw == approx(5)  # 2 kW over for five minutes are 1 kW under for ten
        await rig.run(10)
        assert rig.ledger[0]["log"]["grid_kw"] <= 6 + 1e-6
        assert rig.ledger[0]["costs"]["peak"] == approx(0, abs=1e-4)


def test_curtailed_output_is_probed_upwards_and_not_taken_for_all_there_is():
    roof = {"type": "pv", "measured_kw": 3, "curtailable": True, "device": DEVICE}
    site = gridkeel.load_site(shop(assets={"battery": None, "roof": roof}))
    estimator, now = StateEstimator(site, ["grid", "roof"]), StepContext(site.timeline, 0, lambda key, step: 3.0)
    readings = {"grid": Reading({"power_kw": -1}, 0), "roof": Reading({"power_kw": -5}, 0)}
    available = [
        estimator.sample(readings, {"roof": kw}, now).series["assets.roof.measured_kw"] for kw in (-inf, -8, -5)
    ]
    assert available == approx([5, 5, 5.5])


async def test_a_restart_keeps_the_peak_the_charge_and_the_open_step(tmp_path):
    site = shop(tariff=PEAK, assets={"battery": battery(initial_soc=0, max_charge_kw=0, device=DEVICE)})
    async with rigged(tmp_path, site) as rig:
        rig.plant.load_kw = 9
        await rig.round()
        await rig.run(25)
        state = rig.service.ledger.state
    async with rigged(tmp_path, site, minutes=25) as rig:
        assert rig.service.ledger.state == state
        await rig.run(5)
        assert [row["log"]["grid_kw"] for row in rig.ledger.values()] == approx([9, (9 + 9 + 4) / 3])
        assert rig.service.ledger.totals["month"].costs["peak"] == approx(300)


async def test_time_without_the_service_is_left_out(tmp_path):
    async with rigged(tmp_path) as rig:
        await rig.run(20)
    async with rigged(tmp_path, minutes=55) as rig:
        await rig.run(20)
        assert list(rig.ledger) == [0, 4]


async def test_a_part_that_no_longer_fits_its_state_starts_afresh_and_the_others_go_on(tmp_path):
    async with rigged(tmp_path, shop(assets={"other": battery(max_charge_kw=0, initial_soc=0)}), minutes=120) as rig:
        await rig.run(15)
    async with rigged(tmp_path, shop(tariff=PEAK, assets={"other": CAR}), minutes=135) as rig:
        assert "other" in rig.alerts["state"]
        assert rig.service.ledger.state.assets["battery"].energy_kwh == approx(4)


async def test_a_pause_hands_back_and_outlasts_a_restart(tmp_path):
    async with rigged(tmp_path, minutes=120, http=True) as rig:
        assert (await rig.api.post("pause")).json()["paused"]
        await rig.round()
        assert not rig.plant.asked_kw
    async with rigged(tmp_path, minutes=120, http=True) as rig:
        assert (rig.service.mode, rig.plant.writes) == ("paused", 0)
        await rig.api.post("resume")
        await rig.round()
        assert rig.plant.asked_kw == approx({"battery": -4})
        assert [each["action"] for each in (await rig.get("log/actions"))["actions"]] == ["resume", "pause"]


async def test_an_override_holds_gives_way_to_the_connection_and_expires(rig):
    await rig.api.put("assets/battery/override", json={"power_kw": 3, "duration": "10min"})
    await rig.run(5)
    assert (rig.service.mode, rig.plant.asked_kw["battery"]) == ("override", 3)
    rig.plant.load_kw = 19
    await rig.round()
    assert rig.plant.grid_kw == approx(20)
    await rig.run(5)
    assert rig.service.mode == "planned"


async def test_be_full_by_is_met_at_the_dear_price(tmp_path):
    async with rigged(tmp_path, minutes=120, http=True) as rig:
        await rig.api.put("assets/battery/target", json={"by": "2024-06-03T03:30"})
        await rig.round()
        await rig.run(90)
        assert rig.ledger[13]["log"]["battery_soc"] == approx(1)


async def test_a_car_is_planned_for_as_it_arrives_and_is_ready_when_it_leaves(tmp_path):
    async with rigged(tmp_path, shop(assets={"battery": None, "car": CAR}), minutes=60, http=True) as rig:
        leaving = {"at": "2024-06-03T04:00", "soc": 0.7}
        assert (await rig.api.put("assets/car/departure", json=leaving)).status_code == 409
        rig.plant.reports["car"] = {"plugged": 1, "soc": 0.5}
        await rig.round()
        assert rig.plant.asked_kw["car"] == approx(10)
        rig.plant.reports["car"] = {"plugged": 1}
        assert (await rig.api.put("assets/car/departure", json=leaving)).status_code == 200
        await rig.round()
        await rig.run(60)
        assert sum(row["log"]["car_kw"] for row in rig.ledger.values()) / 4 >= 8 - 1e-6


async def test_an_outage_is_planned_for_at_once(rig):
    rig.plant.reports["grid"] = {"connected": 0}
    await rig.round()
    assert rig.plant.asked_kw["battery"] == approx(-4)
    assert (await rig.get("plan"))["grid_kw"][0] == approx(0, abs=1e-6)
    assert "island" in rig.alerts["outage"]


async def test_an_operators_limit_is_kept_and_can_be_lifted(rig):
    ServiceGateway(rig.service).limit("openadr", [Period(START_S, inf, 1.0)], [])
    await rig.round()
    assert rig.plant.grid_kw == approx(1)
    assert "all that the grid allows" in (await rig.get("status"))["reason"]
    ServiceGateway(rig.service).limit("openadr", [], [])
    await rig.round()
    assert rig.plant.grid_kw >= 4


async def test_a_dry_run_says_what_it_would_do_and_writes_nothing(tmp_path):
    async with rigged(tmp_path, minutes=120, http=True, dry_run=True) as rig:
        await rig.run(15)
        status = await rig.get("status")
        assert (status["mode"], status["assets"]["battery"]["commanded_kw"], rig.plant.writes) == ("dry_run", -4, 0)


async def test_a_slow_solve_holds_up_neither_the_fast_loop_nor_the_pages(tmp_path):
    async with rigged(tmp_path, shop(live={"control_every": "0.1s"}), minutes=120, http=True) as rig:
        planner, go_on = rig.service.planning.controller.planner, threading.Event()
        solve = planner.solve
        planner.solve = lambda model: go_on.wait() and solve(model)
        loop, plans = asyncio.create_task(loops.in_real_time(rig.service)), rig.service.planning.count
        try:
            rig.clock.time_s, rig.plant.load_kw = rig.clock.time_s + 905, 2
            await until(lambda: rig.plant.grid_kw == approx(0))
            assert (await rig.get("status"))["mode"] == "planned"
            assert rig.service.planning.count == plans
        finally:
            go_on.set()
            loop.cancel()
