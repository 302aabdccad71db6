import numpy as np
import pytest
from island_sites import generator, hour, run, tariff
from pytest import approx
from sites import EXAMPLES, START, battery, listed, load, plan, site

import gridkeel
from gridkeel.control.controller import Controller

PAPER = EXAMPLES / "papers" / "feeder_ramping" / "site.yaml"
EVENING = {"limit_kw_per_hour": 2, "neighbours_kw": listed(-3, 3, 3, 3, 3, 3)}
TWO_FUTURES = {"house": {"type": "load", "scenarios_kw": [listed(4), listed(8)]}, "engine": generator()}


def test_the_site_makes_up_for_its_neighbours_ramp_and_says_what_that_costs():
    made = plan(4, {"house": load(5, 5, 5, 5), "engine": generator()}, tariff=tariff(0.1), feeder_ramp=EVENING)
    assert made.markets["feeder_ramp"]["feeder_kw"] == approx([2, 4, 6, 8])
    assert made.details["feeder_ramp"] == approx({"cost_of_keeping": (4 + 2) * 0.1, "expected_cost_without": 2})
    assert "Keeping feeder_ramp costs 0.60 EUR" in made.notes[0]


def test_a_limit_out_of_reach_is_a_shortfall():
    (shortfall,) = plan(2, {"house": load(5, 5)}, feeder_ramp=EVENING).shortfalls
    assert (shortfall.part, shortfall.amount, shortfall.time[:16]) == ("feeder_ramp", approx(4), hour(1)[:16])


def test_a_penalty_is_paid_where_that_is_cheaper_in_plan_and_ledger():
    assets, ramp = {"house": load(5, 5, 5), "engine": generator()}, EVENING | {"penalty_per_kw": 0.05}
    made = plan(2, assets, tariff=tariff(0.1), feeder_ramp=ramp)
    ran = run(2, assets, tariff=tariff(0.1), feeder_ramp=ramp)
    assert (made.costs["feeder_ramp"], ran.costs["feeder_ramp"]) == approx((0.2, 0.2))


def test_the_limit_holds_in_every_scenario_and_from_the_load_before():
    ramp = {"limit_kw_per_hour": 1, "initial_kw": 5, "neighbours_scenarios_kw": [listed(0), listed(3)]}
    made = plan(1, TWO_FUTURES, tariff=tariff(0.1), feeder_ramp=ramp)
    assert made.exchange_kw == approx(np.array([[4], [3]]))


def test_the_plant_keeps_the_limit_against_what_was_not_forecast():
    house = {"type": "load", "forecast_kw": 5, "measured_kw": listed(5, 5, 9, 9, 9, 9)}
    assets = {"house": house, "battery": battery(initial_soc=0.5, final_soc=0.5, wear_cost_per_kwh=0.01)}
    keys = {"tariff": tariff(0.1), "feeder_ramp": {"limit_kw_per_hour": 2}, "planning": {"method": "deterministic"}}
    found = gridkeel.backtest(site(3, assets, **keys), START, hour(4), ["controller"]).findings["feeder_ramp"]
    assert (found["ramps_beyond_limit"], found["steepest_kw_per_hour"]) == (0, approx(2))
    assert found["steepest_without_kw_per_hour"] > 3


def test_a_shared_purchase_is_the_same_in_every_scenario_and_the_plant_holds_it():
    keys = {"tariff": tariff(0.1), "planning": {"shared": ["purchase"]}}
    made = plan(1, TWO_FUTURES, **keys)
    assert (made.exchange_kw, made.expected_cost) == (approx(np.array([[4], [4]])), approx(0.4 + 0.2 * 2))
    assets = TWO_FUTURES | {"house": TWO_FUTURES["house"] | {"measured_kw": listed(7)}}
    assert run(1, assets, **keys).log["grid_kw"] == approx([4])


def test_the_bound_on_cvar_is_met_by_real_costs_or_is_a_shortfall():
    keys = {"tariff": tariff(0.1), "planning": {"recourse": "full", "risk": {"level": 0.5, "bound": 1.1}}}
    made = plan(1, TWO_FUTURES, **keys)
    assert (made.details["risk"]["cvar"], made.expected_cost, made.shortfalls) == (approx(0.8), approx(0.8 / 1.1), [])
    (shortfall,) = plan(1, {"house": TWO_FUTURES["house"]}, **keys).shortfalls
    assert (shortfall.part, shortfall.amount) == ("risk", approx(0.8 - 1.1 * 0.6))


def paper_cost(changes):
    evening = gridkeel.load_site(
        PAPER,
        {"horizon": "8h", "assets.unit2.initial_kw": 1000, "planning.risk.bound": 1.2, "planning.commit_ahead": "auto"}
        | changes,
    )
    step, controller = evening.timeline.step_at("2024-06-03T14:00"), Controller(evening)
    scenario_set = controller.forecast(evening.archive.known_at(step))
    return controller.planner.plan(evening.initial_state(step), scenario_set).expected_cost


@pytest.mark.parametrize(
    ("key", "loose", "tight"),
    [
        ("feeder_ramp.limit_kw_per_hour", 7000, 2000),
        ("planning.risk.bound", 1.2, 1.03),
        ("islanding.ride_through", "0", "3h"),
    ],
)
def test_the_papers_three_trends(key, loose, tight):
    assert paper_cost({key: tight}) > 1.003 * paper_cost({key: loose})
