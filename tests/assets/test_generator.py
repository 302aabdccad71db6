import itertools

import numpy as np
import pytest
from island_sites import NO_GRID, generator, least_times_hold, output, run, tariff
from pytest import approx
from sites import START, load, plan, site

from gridkeel.errors import InputError
from gridkeel.model.operation import StepContext


def test_it_runs_only_where_that_pays_for_the_start():
    def planned(start_cost):
        engine = generator(min_kw=4, running_cost_per_hour=0.5, start_cost=start_cost)
        return plan(3, {"house": load(10, 10, 10), "engine": engine}, tariff=tariff(0.1, 0.5, 0.1))

    assert output(planned(2.4)) == [0, 10, 0]
    assert planned(2.4).costs == approx({"import": 2, "export": 0, "running": 0.5, "starts": 2.4, "generation": 2})
    assert output(planned(2.6)) == [0, 0, 0]


def test_ramps_differ_up_and_down_and_include_starts_and_stops():
    engine = generator(min_kw=2, ramp_up_kw_per_hour=3, ramp_down_kw_per_hour=5)
    made = plan(7, {"house": load(*[10] * 7), "engine": engine}, tariff=tariff(9, 9, 9, 9, 0, 0, 0))
    assert output(made) == [3, 6, 9, 10, 5, 0, 0]


def test_a_ramp_too_slow_to_reach_the_least_power_is_pointed_out():
    assets = {"house": load(10, 10), "engine": generator(min_kw=4, ramp_kw_per_hour=3)}
    stuck = plan(2, assets, tariff=tariff(1))
    assert output(stuck) == [0, 0]
    assert "can never start. Give it `start_kw: 4`" in stuck.notes[0]
    assets["engine"]["start_kw"] = 4
    assert output(plan(2, assets, tariff=tariff(1))) == [4, 7]


def test_a_quadratic_cost_is_shared_at_equal_marginal_cost():
    engines = {"a": generator(quadratic_cost_per_kw2_hour=0.01), "b": generator(quadratic_cost_per_kw2_hour=0.02)}
    made = plan(1, {"house": load(9), **engines}, grid=NO_GRID)
    assert output(made, "a") == approx([6], abs=0.01)
    assert made.expected_cost == approx(9 * 0.2 + 0.36 + 0.18, abs=1e-5)


def test_fuel_and_emissions_follow_the_fuel_curve_in_plan_and_plant():
    assets = {"house": load(6, 0), "engine": generator(cost_per_kwh=0, fuel={"price_per_litre": 2})}
    litres = 0.246 * 6 + 0.08145 * 10
    made, ran = plan(2, assets, grid=NO_GRID), run(2, assets, grid=NO_GRID)
    for costs, totals in ((made.costs, made.totals), (ran.costs, ran.tallies)):
        assert costs["fuel"] == approx(2 * litres)
        assert (totals["fuel_litres"], totals["emissions_kg"]) == approx((litres, 2.68 * litres))


@pytest.mark.parametrize("seed", range(6))
def test_commitment_equals_the_best_of_all_schedules(seed):
    random = np.random.default_rng(seed)
    prices, (min_up, min_down) = random.uniform(0, 0.45, 8), random.integers(1, 5, 2)

    def cost(on):
        running = np.minimum(4 * (0.2 - prices), 10 * (0.2 - prices)) + 0.1
        return 10 * prices.sum() + running @ on + 0.2 * np.maximum(np.diff(on, prepend=0), 0).sum()

    best = min(cost(on) for on in itertools.product((0, 1), repeat=8) if least_times_hold(on, min_up, min_down))
    engine = generator(
        min_kw=4, running_cost_per_hour=0.1, start_cost=0.2, min_up=f"{min_up}h", min_down=f"{min_down}h"
    )
    assert plan(8, {"house": load(*[10] * 8), "engine": engine}, tariff=tariff(*prices)).expected_cost == approx(best)


@pytest.mark.parametrize("more", [{}, {"ramp_kw_per_hour": 5}, {"quadratic_cost_per_kw2_hour": 0.01}])
def test_a_count_costs_what_separate_units_do_in_plan_and_plant(more):
    engine = generator(min_kw=3, start_cost=0.3, running_cost_per_hour=0.4, min_up="2h", min_down="2h", initial_kw=4)
    house, keys = load(12, 22, 8, 5, 17, 9), {"tariff": tariff(0.7), "planning": {"mip_gap": 0}}
    counted = {"house": house, "engine": engine | more | {"count": 3}}
    cost = plan(6, {"house": house} | dict.fromkeys("abc", engine | more), **keys).expected_cost
    assert plan(6, counted, **keys).expected_cost == approx(cost, rel=1e-5)
    keys["planning"]["replan_every"] = "6h"
    assert run(6, counted, **keys).cost == approx(cost, rel=1e-5)


def test_least_times_carry_from_plan_to_plan():
    assets = {"house": load(*[10] * 8), "engine": generator(min_kw=4, min_up="3h", min_down="2h")}
    ran = run(7, assets, horizon=1, tariff=tariff(1, 0, 0, 0, 1, 1, 1, 1))
    assert list(-ran.log["engine_kw"]) == approx([10, 4, 4, 0, 0, 10, 10])


def test_the_plant_keeps_planned_units_on_through_a_dip():
    engine = generator(count=2, min_kw=2, running_cost_per_hour=0.1, min_down="3h")
    ran = run(3, {"house": load(15, 6, 15, 15, 15, lost_load_cost_per_kwh=5), "engine": engine}, grid=NO_GRID)
    assert list(ran.log["engine_on"]) == [2, 2, 2]
    assert ran.tallies["lost_load_kwh"] == approx(0)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"min_kw": 11}, "min_kw: is above max_kw"),
        ({"min_kw": 4, "initial_kw": 2}, "initial_kw: is outside one unit's range"),
        ({"count": 0}, "count"),
        ({"min_up": 3}, "not a duration"),
        ({"fuel": {}}, "price_per_litre: is missing"),
    ],
)
def test_bad_keys_are_named(changes, text):
    with pytest.raises(InputError, match=text):
        site(1, {"engine": generator(**changes)})


def test_what_was_planned_is_in_the_command():
    made = plan(1, {"house": load(15), "engine": generator(count=3, min_kw=6)}, grid=NO_GRID).to_json()
    assert made["time"][0].startswith(START)
    assert made["command"]["assets"]["engine"] == {"power_kw": -15, "low_kw": -20, "high_kw": -12, "on": 2}


@pytest.mark.parametrize(("initial_kw", "measured_kw", "on"), [(9, 0, 0), (0, 0.05, 0), (0, 9, 1)])
def test_a_measured_power_is_believed_whatever_the_limits(initial_kw, measured_kw, on):
    described = site(1, {"engine": generator(min_kw=4, ramp_kw_per_hour=4, initial_kw=initial_kw)})
    now, engine = StepContext(described.timeline, 0, None), described.assets["engine"]
    after = engine.advance(engine.initial_state(described.timeline, 0), -measured_kw, now).state
    assert (after.on, after.output_kw) == (on, measured_kw * on)
