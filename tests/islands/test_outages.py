import numpy as np
import pytest
from island_sites import NO_GRID, generator, hour, output, run, tariff
from pytest import approx
from sites import DEMO, START, battery, listed, load, plan, pv, site

import gridkeel
from gridkeel.errors import InputError

TWO_HOURS = {"ride_through": "2h"}


def would_shed(made):
    return {each.part: round(each.amount, 4) for each in made.shortfalls if "would be shed" in each.what}


def outage(first, stop):
    return {"from": hour(first), "to": hour(stop)}


def test_a_battery_keeps_what_the_next_hours_need():
    assets = {"house": load(2, 3, 4, 1), "battery": battery(initial_soc=1, final_soc=0, discharge_efficiency=0.8)}
    made = plan(4, assets, tariff=tariff(0.9, 0.8, 0.7, 0.6, export=0), islanding=TWO_HOURS)
    assert made.assets["battery"]["soc"] * 10 == approx([7 / 0.8, 5 / 0.8, 1 / 0.8, 0])
    assert made.shortfalls == []
    # 1 of the first hour's 2 kWh and 1 of the second's 3 are bought, where otherwise the last hours' would be.
    assert made.details["islanding"]["cost_of_keeping"] == approx((0.9 + 0.8) - (0.7 + 0.6))


def test_it_names_what_would_be_shed_cheapest_first():
    assets = {
        "ward": load(3, 3),
        "office": load(3, 3, lost_load_cost_per_kwh=9),
        "pool": load(1, 1, lost_load_cost_per_kwh=1),
        "battery": battery(initial_soc=1),
    }
    made = plan(2, assets, tariff=tariff(0.2), islanding=TWO_HOURS)
    assert would_shed(made) == {"pool": 1, "office": 1}
    assert made.markets["islanding"]["would_shed_kwh"] == approx([4, 2])
    assert made.costs["lost_load"] == 0
    assert would_shed(plan(2, {"ward": load(3, 3)}, islanding=TWO_HOURS)) == {"ward": 3}


def test_a_generator_runs_high_enough_for_its_ramp_to_reach_the_load():
    assets = {"house": load(8, 8, 8), "engine": generator(min_kw=2, ramp_kw_per_hour=3, initial_kw=5)}
    made = plan(3, assets, tariff=tariff(0.1), islanding={"ride_through": "1h"})
    assert (output(made), made.shortfalls) == ([5, 5, 2], [])


def test_sun_in_an_outage_recharges_the_battery():
    assets = {"house": load(0, 4), "roof": pv(5, 0), "battery": battery(charge_efficiency=0.5, final_soc=0)}
    made = plan(2, assets, tariff=tariff(0.2), islanding=TWO_HOURS)
    assert made.markets["islanding"]["would_shed_kwh"][0] == approx(4 - 2.5)


def test_a_rate_of_outages_makes_readiness_a_matter_of_price():
    assets = {"house": load(8, lost_load_cost_per_kwh=5), "engine": generator(running_cost_per_hour=0.4)}

    def is_on(rate):
        islanding = {"ride_through": "1h", "outages_per_year": rate}
        return plan(1, assets, tariff=tariff(0.1), islanding=islanding).assets["engine"]["on"][0]

    assert (is_on(87), is_on(88)) == (0, 1)  # 0.4 = 8 × 5 × 87.66 / 8766


def test_no_load_is_shed_now_to_be_ready_for_later():
    assets = {"house": load(*[4] * 6, lost_load_cost_per_kwh=2), "battery": battery()}
    made = plan(6, assets, tariff=tariff(0.2), grid={"max_import_kw": 5}, islanding=TWO_HOURS)
    assert made.costs["lost_load"] == 0
    assert made.grid_kw[:4] == approx([5] * 4)


@pytest.mark.parametrize(("recourse", "mean_soc"), [("none", 0.4), ("full", 0.3)])
def test_every_scenario_is_ridden_through(recourse, mean_soc):
    house = {"type": "load", "scenarios_kw": [listed(1, 2), listed(1, 4)]}
    assets = {"house": house, "battery": battery(initial_soc=0.5, final_soc=0)}
    made = plan(2, assets, tariff=tariff(0.5, 0.1, export=0.09), islanding=TWO_HOURS, planning={"recourse": recourse})
    assert made.assets["battery"]["soc"][0] == approx(mean_soc)
    assert made.shortfalls == []


def test_a_shared_cable_limits_what_an_outage_can_count_on():
    assets = {"house": load(4), "battery": battery(initial_soc=1)}
    circuits = {"cables": [{"assets": ["battery"], "max_export_kw": 3}]}
    assert would_shed(plan(1, assets, circuits=circuits, islanding={"ride_through": "1h"})) == {"house": 1}


@pytest.mark.parametrize("real", [{"outages": [outage(2, 4)]}, {"grid_down": listed(0, 0, 1, 1, 0)}])
def test_a_backtest_meets_outages_unwarned_and_reports_what_was_not_served(real):
    assets = {"house": load(*[3] * 12, lost_load_cost_per_kwh=5), "battery": battery(initial_soc=0.6, final_soc=0)}
    prices = tariff(0.9, 0.8, *[0.1] * 10)
    result = gridkeel.backtest(site(4, assets, tariff=prices, islanding=TWO_HOURS | real), START, hour(6), workers=1)
    found = result.findings["islanding"]
    assert (found["outage_hours"], found["energy_not_served_kwh"]) == (2, approx(0))
    assert found["energy_not_served_without_kwh"] == approx(6)
    assert found["saving"] == approx(30 - found["cost_of_keeping"])
    assert all(each.log["grid_kw"][2:4] == approx([0, 0], abs=1e-6) for each in result.runs.values())
    assert result.costs["perfect"] <= min(result.costs.values()) + 1e-9


def test_nothing_is_shed_once_the_grid_is_back_early():
    assets = {
        "ward": load(*[2] * 9, lost_load_cost_per_kwh=9),
        "pool": load(*[2] * 9, lost_load_cost_per_kwh=1),
        "battery": battery(initial_soc=0.9),
    }
    ran = run(3, assets, horizon=6, tariff=tariff(0.2), islanding={"ride_through": "4h", "outages": [outage(0, 2)]})
    assert list(ran.log["pool_kw"]) == approx([2, 0, 2])


@pytest.mark.parametrize("seed", range(4))
def test_the_plant_rides_through_whatever_the_plan_says_it_does(seed):
    random = np.random.default_rng(seed)
    assets = {
        "house": load(*random.uniform(2, 7, 16), lost_load_cost_per_kwh=5),
        "roof": pv(*random.uniform(0, 4, 16)),
        "engine": generator(max_kw=3, min_kw=1, running_cost_per_hour=0.1, initial_kw=1),
        "battery": battery(initial_soc=1, charge_efficiency=0.9, discharge_efficiency=0.9),
    }
    prices, first = tariff(*random.uniform(0.05, 0.3, 16)), int(random.integers(1, 6))
    assert plan(8, assets, tariff=prices, islanding=TWO_HOURS).shortfalls == []
    islanding = TWO_HOURS | {"outages": [outage(first, first + 2)]}
    assert run(8, assets, tariff=prices, islanding=islanding).tallies["energy_not_served_kwh"] == approx(0, abs=1e-5)


def test_forecast_errors_and_all_being_ready_sheds_less():
    outages = [
        {"from": "2024-05-13T19:00", "to": "2024-05-13T22:00"},
        {"from": "2024-05-14T03:00", "to": "2024-05-14T06:00"},
    ]
    changes = {"step": "1h", "tariff": tariff(0.3), "islanding": {"ride_through": "3h", "outages": outages}}
    changes |= {"assets.roof.measured_kw.scale": 0.2, "assets.battery.initial_soc": 0}
    result = gridkeel.backtest(gridkeel.load_site(DEMO, changes), "2024-05-13", "2024-05-14T08:00", ["controller"])
    found = result.findings["islanding"]
    assert found["energy_not_served_kwh"] < found["energy_not_served_without_kwh"] - 1


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"islanding": TWO_HOURS, "grid": NO_GRID}, "this site has none"),
        ({"islanding": {"outages": [outage(3, 2)]}}, "is not after `from`"),
        ({"islanding": {"ride_through": "30d"}}, "Shorten it"),
        ({"islanding": {"grid_down": {"file": "absent.csv"}}}, "islanding.grid_down"),
    ],
)
def test_bad_blocks_are_named(keys, text):
    with pytest.raises(InputError, match=text):
        site(1, {"house": load(1)}, **keys)


@pytest.mark.parametrize(
    "keys", [{"islanding": TWO_HOURS}, {"planning": {"method": "robust", "generation_error_kw": [-1, 1]}}]
)
def test_a_load_that_cannot_finish_in_time_still_gets_a_plan(keys):
    pump = {"type": "deferrable_load", "max_kw": 2, "energy_kwh": 10, "start_after": "22:00", "finish_by": "03:00"}
    made = plan(4, {"pump": pump, "battery": battery(initial_soc=1)}, tariff=tariff(0.2), **keys)
    assert made.assets["pump"]["power_kw"] == approx([2, 2, 2, 0])
