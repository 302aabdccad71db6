"""The fast loop against devices that are late, noisy, asleep or wrong."""

from random import Random

import pytest
from live_plant import benched, home
from pytest import approx

from gridkeel.live.runtime.status import status
from gridkeel.live.web.metrics import metrics_text

pytestmark = pytest.mark.anyio
SLOWEST = {"obeys_after_s": 8, "meter_every_s": 10}
ROOF = {"type": "pv", "measured_kw": {"daily": {"07:00": 4, "18:00": 0}}, "curtailable": True}


def largest(powers_kw):
    return max(map(abs, powers_kw))


@pytest.mark.parametrize("delays", [{"obeys_after_s": 3, "meter_every_s": 1}, {"meter_every_s": 7}, SLOWEST])
async def test_a_load_step_is_taken_up_without_overshoot(tmp_path, delays):
    async with benched(tmp_path, **delays) as bench:
        await bench.run(60)
        for bench.plant.extra_kw, sign in ((2, 1), (0, -1), (2, 1), (4, 1)):
            meter_kw = await bench.run(65)
            assert sign * meter_kw[0] == approx(2, abs=0.15)
            assert largest(meter_kw[30:]) < 0.15 and min(sign * kw for kw in meter_kw) > -0.2
        assert not bench.alerted


async def test_a_second_step_that_hides_the_answer_to_the_first_is_taken_up_in_time(tmp_path):
    async with benched(tmp_path, home(load_kw=0.5), **SLOWEST) as bench:
        await bench.run(60)
        for second_kw in (4, 0, 4, 0):
            bench.plant.extra_kw = 2
            await bench.run(10)
            bench.plant.extra_kw = second_kw
            assert largest((await bench.run(80))[45:]) < 0.3
        assert not bench.alerted


@pytest.mark.parametrize("noise_kw", [0, 0.02])
async def test_a_steady_load_raises_no_alarm_and_costs_few_writes(tmp_path, noise_kw):
    async with benched(tmp_path, noise_kw=noise_kw, **SLOWEST) as bench:
        await bench.run(60)
        assert largest(await bench.run(1500)) < 0.2 and not bench.alerted
        writes = bench.service.equipment.states()["battery"].writes.changes
        assert writes <= 10 and f'device_writes_total{{device="battery"}} {writes}.0' in metrics_text(bench.service)


@pytest.mark.parametrize("every_s", [30, 60])
async def test_a_meter_that_is_much_slower_is_waited_for(tmp_path, every_s):
    async with benched(tmp_path, meter_every_s=every_s, obeys_after_s=8) as bench:
        await bench.run(240)
        for bench.plant.extra_kw, sign in ((2, 1), (0, -1)) * 2:
            meter_kw = await bench.run(145)
            assert largest(meter_kw[every_s + 20 :]) < 0.15 and min(sign * kw for kw in meter_kw) > -0.2
        assert not bench.alerted


async def test_a_restless_load_raises_no_alarm(tmp_path):
    chance = Random(1)
    async with benched(tmp_path) as bench:
        for _ in range(60):
            bench.plant.extra_kw = chance.choice([0, 0.6, 1.2, 2, 3])
            await bench.run(chance.choice([10, 20, 40]))
        assert not bench.alerted


@pytest.mark.parametrize("noise_kw", [0, 0.02])
@pytest.mark.parametrize(
    ("name", "fault", "step_kw", "words"),
    [
        ("grid", "frozen", 0, "repeats one value"),
        ("grid", "frozen", 1.5, "repeats one value"),
        ("grid", "reversed", 0.4, "Check its sign"),
        ("battery", "ignores", 0.5, "reports 0.0 kW"),
    ],
)
async def test_what_does_not_answer_is_distrusted_until_it_does(tmp_path, name, fault, step_kw, words, noise_kw):
    async with benched(tmp_path, noise_kw=noise_kw, **SLOWEST) as bench:
        await bench.run(120)
        bench.plant.extra_kw = step_kw
        await bench.run(10 if fault == "frozen" else 0)
        bench.fail(name, fault, 200)
        assert largest(await bench.run(180)) < 2
        assert words in bench.alerts[f"device/{name}"] and bench.told_kw() is None
        assert largest(await bench.run(330)) < 2
        assert (bench.service.mode, bench.alerts) == ("planned", {})
        assert bench.told_kw() == approx(-1 - step_kw, abs=0.2)


async def test_a_meter_that_is_wired_the_wrong_way_round_is_found_by_small_moves(tmp_path):
    async with benched(tmp_path, home(load_kw=4), **SLOWEST) as bench:
        bench.fail("grid", "reversed")
        assert largest(await bench.run(120)) < 0.7
        assert "Check its sign" in bench.alerts["device/grid"] and bench.service.mode == "safe"
        assert largest(await bench.run(600)) < 0.7 and "device/grid" in bench.alerts


async def test_an_inverter_may_sleep_at_night_but_not_by_day(tmp_path):
    async with benched(tmp_path, home(assets={"roof": ROOF}), hour=23) as bench:
        assert largest((await bench.run(200))[60:]) < 0.15
        assert status(bench.service)["devices"]["roof"]["status"] == "asleep"
        assert (bench.service.mode, bench.alerted, bench.service.sample.is_whole) == ("planned", set(), True)


async def test_without_one_device_the_others_follow_the_plan_and_the_owner_is_told(tmp_path):
    async with benched(tmp_path, home(load_kw=6, assets={"roof": ROOF}), hour=12) as bench:
        await bench.run(60)
        bench.fail("roof", "silent")
        await bench.run(30)
        bench.plant.extra_kw = 2
        assert largest((await bench.run(60))[30:]) < 0.15
        shown = status(bench.service)
        assert (shown["mode"], list(bench.alerts)) == ("planned", ["device/roof"])
        assert "roof" in shown["reason"] and shown["assets"]["roof"]["estimated_kw"] == -4


async def test_devices_have_two_minutes_to_connect(tmp_path):
    async with benched(tmp_path) as bench:
        bench.fail("grid", "silent", 50)
        bench.fail("battery", "silent")
        await bench.run(45)
        assert bench.service.mode == "starting"
        await bench.run(70)
        assert (bench.service.mode, bench.alerted) == ("planned", set())
        await bench.run(15)
        assert bench.alerted == {"device/battery"}


async def test_an_export_limit_is_held_by_an_inverter_that_reports_late(tmp_path):
    site = home(store={"max_charge_kw": 0.01, "max_discharge_kw": 0}, assets={"roof": ROOF}, grid={"max_export_kw": 1})
    async with benched(tmp_path, site, hour=12, **SLOWEST) as bench:
        await bench.run(90)
        for bench.plant.extra_kw in (1, 0, 1.5):
            meter_kw = await bench.run(120)
            assert meter_kw[60:] == approx([-1] * 60, abs=0.15)
            assert min(meter_kw[30:]) > -1.15


async def test_the_days_writes_are_capped_across_restarts_and_start_again_at_midnight(tmp_path):
    device = {"type": "sunspec_battery", "host": "127.0.0.1", "max_writes_per_day": 10}
    site = home(store={"device": device})
    async with benched(tmp_path, site, hour=23) as bench:
        for bench.plant.extra_kw in (0, 3) * 6:
            await bench.run(45)
        await bench.run(60)
        assert bench.service.equipment.states()["battery"].writes.changes == 10
        assert bench.told_kw() is None and "10 writes" in bench.alerts["writes/battery"]
    async with benched(tmp_path, site) as bench:
        await bench.run(30)
        assert bench.told_kw() is None
        await bench.run(3100, every_s=50)
        assert bench.told_kw() == approx(-1, abs=0.7) and not bench.alerts
