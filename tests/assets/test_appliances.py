import pytest
from asset_samples import played, prices
from sites import START, listed, plan, site

import gridkeel
from gridkeel.model.operation import StepContext


def washer(**changes):
    """2 kWh in its first hour, and half a kWh in its second."""
    cycle = [{"power_kw": 2, "duration": "1h"}, {"power_kw": 1, "duration": "30min"}]
    return {"type": "appliance", "cycle": cycle, "finish_by": "05:00"} | changes


def pump(**changes):
    return {"type": "deferrable_load", "max_kw": 2, "run_time": "2h30min", "finish_by": "05:00"} | changes


def power(made):
    return made.assets["it"]["power_kw"].round(5).tolist()


def test_a_cycle_runs_once_unbroken_at_its_cheapest_inside_the_window():
    made = plan(6, {"it": washer()}, tariff=prices(0.1, 0.9, 0.2, 0.3, 0.15, 0.0))

    assert (power(made), made.expected_cost) == ([0, 0, 2, 0.5, 0, 0], pytest.approx(0.55))


@pytest.mark.parametrize("asset", [washer(), pump(run_time="75min")])
@pytest.mark.parametrize("step", ["20min", "1h", "2h"])
def test_the_energy_is_right_where_a_run_is_no_whole_number_of_steps(asset, step):
    made = plan(6, {"it": asset}, step=step, tariff={"import_price_per_kwh": 1})

    assert made.expected_cost == pytest.approx(2.5)
    assert sum(entry.costs["import"] for entry in played(made)) == pytest.approx(2.5)


@pytest.mark.parametrize(("run", "expected"), [("30min", [1.5, 0, 0]), ("1h", [0.5, 0, 0]), ("2h", [0, 0, 0])])
def test_a_started_cycle_is_finished_and_not_run_again(run, expected):
    made = site(3, {"it": washer(initial_run=run)}, tariff=prices(0, 0, 9, 0.1, 0.1))

    assert power(gridkeel.plan(made, "2024-06-03T02:00")) == expected


def test_only_the_rest_of_a_run_time_is_planned():
    assert power(plan(5, {"it": pump(initial_done_kwh=3)}, tariff=prices(0.3, 0.2, 0.1, 0.4, 0.5))) == [0, 0, 2, 0, 0]


@pytest.mark.parametrize(
    ("asset", "expected"),
    [
        (washer(finish_by="09:00"), [0, 0, 0]),
        (washer(finish_by="03:30"), [0, 2, 0.5]),
        (pump(finish_by="09:00"), [0, 0, 0]),
        (pump(finish_by="04:30"), [0, 2, 0]),
    ],
)
def test_a_deadline_beyond_the_horizon_forces_only_what_would_be_too_late(asset, expected):
    made = plan(3, {"it": asset}, tariff=prices(0.4, 0.2, 0.5))

    assert (power(made), made.shortfalls) == (expected, [])


@pytest.mark.parametrize(("asset", "daily_kwh"), [(washer, 2.5), (pump, 5)])
def test_a_short_horizon_still_gets_each_day_s_job_done(asset, daily_kwh):
    nightly = asset(start_after="22:00", finish_by="06:00", days=["mon", "wed"])
    made = site(2, {"it": nightly}, tariff={"import_price_per_kwh": 1}, planning={"method": "deterministic"})

    runs = gridkeel.backtest(made, "2024-06-03T12:00", "2024-06-06T12:00").runs
    assert [run.comparable_cost for run in runs.values()] == pytest.approx([2 * daily_kwh] * 4, abs=1e-3)
    assert runs["controller"].cost == pytest.approx(2 * daily_kwh)


def test_a_cycle_that_is_already_late_starts_at_once_and_says_so():
    made = gridkeel.plan(site(3, {"it": washer()}, tariff=prices(0, 0, 0, 0, 9, 1, 1)), "2024-06-03T04:00")

    assert power(made) == [2, 0.5, 0]
    assert [(each.what, each.amount) for each in made.shortfalls] == [("ends after finish_by", pytest.approx(0.5))]


def test_a_cycle_that_the_connection_cannot_carry_is_a_shortfall():
    made = plan(5, {"it": washer()}, grid={"max_import_kw": 1})

    assert [each.what for each in made.shortfalls] == ["cycle not run"]
    assert sum(entry.tallies.get("cycles_missed", 0) for entry in played(made)) == 1


def test_equal_prices_do_not_move_a_cycle_from_plan_to_plan():
    made = site(8, {"it": washer(start_after="03:00", finish_by="08:00")}, tariff={"import_price_per_kwh": 0.2})

    assert [hour + power(gridkeel.plan(made, f"2024-06-03T0{hour}:00")).index(2) for hour in range(4)] == [3] * 4


def test_a_cycle_started_by_hand_counts():
    made = site(5, {"it": washer()})
    asset, now = made.assets["it"], StepContext(made.timeline, made.timeline.step_at(START), lambda *_: 0.0)
    running = asset.observed(asset.initial_state(made.timeline, now.step), {"running": 1}, now)

    assert asset.feasible_kw(running, 0, now) == 2
    assert asset.feasible_kw(asset.observed(running, {"running": 0}, now), 2, now) == 0


def test_hours_are_taken_whole_and_energy_in_any_amounts():
    tariff = prices(0.28, 0.1, 0.5, 0.2, 0.3)

    assert power(plan(5, {"it": pump(run_time=None, energy_kwh=5)}, tariff=tariff)) == [1, 2, 0, 2, 0]
    assert power(plan(5, {"it": pump()}, tariff=tariff)) == [0, 2, 0, 2, 1]


def test_a_load_is_dimmed_where_power_costs_more_than_dimming():
    lights = {
        "type": "dimmable_load",
        "forecast_kw": listed(10, 10),
        "dimmable_share": 0.3,
        "dimming_cost_per_kwh": 0.25,
    }
    made = plan(2, {"it": lights}, tariff=prices(0.2, 0.4))

    assert (power(made), made.costs["dimming"], made.shortfalls) == ([10, 7], pytest.approx(0.75), [])


@pytest.mark.parametrize(
    ("asset", "message"),
    [
        (washer(finish_by="01:00"), "cycle: lasts 90min, and its window 1h"),
        (pump(finish_by="02:00"), "run_time: does not fit"),
        (pump(energy_kwh=1), "either energy_kwh or run_time"),
    ],
)
def test_a_job_that_makes_no_sense_is_refused(asset, message):
    with pytest.raises(gridkeel.InputError, match=message):
        site(4, {"it": asset})
