"""Limits and contracts on sites that are small enough to work out by hand."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from sites import START, battery, listed, plan, site

import gridkeel
from gridkeel import InputError
from gridkeel.site.yaml_text import parse_yaml

HOUSE, HEAT = {"type": "load", "forecast_kw": 1}, {"type": "heat_load", "forecast_kw": 3}


def car(arrive="00:00", depart="04:00", energy_kwh=8, **keys):
    visits = [{"arrive": arrive, "depart": depart, "energy_kwh": energy_kwh}]
    return {"type": "vehicle", "capacity_kwh": 50, "max_charge_kw": 10, "charge_efficiency": 1, "visits": visits} | keys


def tank(**keys):
    """A kWh warms it by 10 degrees."""
    size = {"litres": 360 / 4.186, "draws_litres_per_hour": 0, "loss_kw_per_k": 1e-7, "thermostat_c": 45}
    return {"type": "water_heater", "max_kw": 1, "initial_c": 45, "max_c": 55} | size | keys


def prices(*values, **keys):
    return {"import_price_per_kwh": listed(*values, *[values[-1]] * 60), **keys}


def runs(hours, assets, **keys):
    end = f"2024-06-{3 + hours // 24:02}T{hours % 24:02}:00"
    return gridkeel.backtest(site(min(hours, 6), assets, **keys), START, end).runs


@pytest.mark.parametrize("kind", ["vehicle", "car_park"])
def test_a_car_charges_for_its_share_of_a_step_under_every_policy(kind):
    for policy, run in runs(3, {"car": car("00:45", "02:15", 15, type=kind)}, tariff=prices(0.1, 0.1, 0.1, 1)).items():
        if policy != "perfect":
            assert run.log["car_kw"] == pytest.approx([2.5, 10, 2.5]), policy


@pytest.mark.parametrize("kind", ["vehicle", "car_park"])
def test_a_car_that_slows_near_full_starts_in_time(kind):
    slow = car(depart="03:00", type=kind, max_charge_kw_by_soc={0.5: 10, 0.6: 3})
    assert plan(3, {"car": slow}, tariff=prices(0.3, 0.2, 0.1)).grid_kw == pytest.approx([2, 3, 3])
    short_sighted = gridkeel.backtest(site(1, {"car": slow}, tariff=prices(0.3)), START, "2024-06-03T03:00")
    assert short_sighted.runs["controller"].tallies["missing_at_departure_kwh"] == pytest.approx(0, abs=1e-4)


def test_a_last_step_below_the_least_power_imports_while_it_runs():
    # A quarter of an hour at 4 kW, of which the roof gives 3: 0.25 kWh come in at 0.4, and as much more goes out.
    assets = {"roof": {"type": "pv", "forecast_kw": 3}, "car": car(depart="01:00", energy_kwh=1, min_charge_kw=4)}
    tariff, cost = prices(0.4, 0.9, export_price_per_kwh=0.1), 0.25 * 0.4 - 2.25 * 0.1

    assert plan(1, assets, tariff=tariff).expected_cost == pytest.approx(cost)
    assert runs(1, assets, tariff=tariff)["idle"].cost == pytest.approx(cost)
    assert runs(1, assets, tariff=tariff | {"billing_interval": "1h"})["idle"].cost == pytest.approx(-0.2)


def test_beyond_its_target_a_car_still_keeps_its_least_power():
    assets = {"roof": {"type": "pv", "forecast_kw": 1}, "car": car(energy_kwh=0, min_charge_kw=4, max_soc=1)}
    assert plan(2, assets, tariff=prices(5.0, export_price_per_kwh=-0.1)).assets["car"]["power_kw"].max() == 0


def test_a_car_s_start_cost_joins_its_hours():
    made = plan(4, {"car": car(energy_kwh=20, min_charge_kw=10, start_cost=1)}, tariff=prices(0.1, 0.15, 0.11, 0.5))
    assert (made.grid_kw.tolist(), made.costs["starts"]) == (pytest.approx([10, 10, 0, 0]), pytest.approx(1))


def test_a_limit_of_the_moment_comes_before_a_least_time_and_a_ramp():
    engine = {"type": "generator", "max_kw": listed(6, 0, 6, 6), "min_kw": 2, "initial_kw": 6, "ramp_kw_per_hour": 2}
    assets = {"house": HOUSE | {"forecast_kw": 9}, "engine": engine | {"min_up": "3h"}}
    assert plan(2, assets, tariff=prices(1)).grid_kw == pytest.approx([3, 9])


def test_a_heat_pump_with_a_least_power_fills_the_buffer_in_runs():
    buffer = {"type": "heat_store", "capacity_kwh": 9, "max_charge_kw": 9, "max_discharge_kw": 9, "initial_soc": 0}
    pump = {"type": "heat_pump", "max_kw": 3, "cop": 3, "min_kw": 2, "min_up": "2h", "start_cost": 0.1}
    run = runs(8, {"heat": HEAT, "buffer": buffer, "pump": pump}, tariff=prices(0.3))["self_consumption"]

    assert run.log["pump_kw"] == pytest.approx([2, 2, 0, 0] * 2)
    assert (run.costs["starts"], run.tallies["heat_lacking_kwh"]) == pytest.approx((0.2, 0))


def test_a_least_run_with_nowhere_for_the_heat_is_a_shortfall():
    made = plan(2, {"heat": HEAT, "boiler": {"type": "boiler", "max_kw": 9, "min_kw": 4, "fuel_price_per_kwh": 0.1}})
    assert [(each.part, each.what, each.amount) for each in made.shortfalls] == [
        ("boiler", "heat dumped", pytest.approx(1))
    ]


def test_a_band_and_a_connection_may_be_series():
    assets, grid = {"tank": tank(min_c=listed(45, 45, 45, 54))}, {"max_import_kw": listed(9, 0.4, 9, 9)}
    made = plan(4, assets, tariff=prices(0.3, 0.1, 0.4, 0.4), grid=grid)
    assert made.grid_kw[1] == pytest.approx(0.4)
    assert made.assets["tank"]["temperature_c"][2] >= 54 - 1e-3


def test_a_tank_is_disinfected_again_and_again_under_every_policy():
    due = {"to_c": 65, "every": "30h", "last": "2024-06-01T22:00"}
    for policy, run in runs(40, {"tank": tank(disinfect=due, loss_kw_per_k=0.003)}, tariff=prices(0.3)).items():
        hot = np.flatnonzero(run.log["tank_temperature_c"] > 64.99)
        assert hot[0] < 4, policy
        assert np.diff([*hot, 40]).max() <= 30, policy
        assert run.tallies.get("disinfection_overdue_hours", 0) == 0, policy


def test_a_date_that_cannot_be_met_is_named_and_made_up_for():
    late = battery(max_charge_kw=3, max_soc=0.8, full_charge={"every": "30d", "last": "2024-05-04T02:00"})
    made = plan(5, {"battery": late}, tariff=prices(0.3))

    assert [(each.what, each.amount) for each in made.shortfalls] == [("not full when full_charge is due", 4)]
    assert made.grid_kw[:4] == pytest.approx([3, 3, 3, 1])
    assert runs(5, {"battery": late}, tariff=prices(0.3))["idle"].tallies["full_charge_overdue_hours"] == 2


def test_the_budget_of_cycles_starts_again_each_day():
    assets = {"house": HOUSE, "battery": battery(initial_soc=1, max_cycles_per_day=0.25)}
    power_kw = runs(28, assets, tariff=prices(0.3))["self_consumption"].log["battery_kw"]
    assert power_kw == pytest.approx([-1, -1, -0.5, *[0] * 21, -1, -1, -0.5, 0])


def test_a_battery_that_never_feeds_the_car_still_sells_while_that_rests():
    assets = {"car": car(depart="02:00"), "battery": battery(initial_soc=1, final_soc=0, never_feeds=["car"])}
    made = plan(2, assets, tariff=prices(0.3, export_price_per_kwh=listed(0.1, 0.2)))
    assert made.grid_kw == pytest.approx([8, -5])


def test_a_battery_in_modes_gives_way_to_its_cable():
    keys = {"circuits": {"cables": [{"assets": ["battery", "house"], "max_import_kw": 3}]}}
    planning = {"command": "modes", "modes": {"takes_watts": False}}
    run = runs(4, {"house": HOUSE, "battery": battery()}, tariff=prices(0.1, 2), planning=planning, **keys)[
        "controller"
    ]
    assert run.log["grid_kw"].max() <= 3 + 1e-6


def test_a_submeter_is_not_netted_but_shares_the_connection():
    assets = {"roof": {"type": "pv", "forecast_kw": 2}, "car": car(depart="02:00"), "battery": battery(final_soc=0)}
    submeter = {"assets": ["car"], "import_price_per_kwh": listed(0.1, 0.2, 0.9, 0.9)}
    keys = {"tariff": prices(0.3, export_price_per_kwh=0.05, submeters=[submeter]), "grid": {"max_import_kw": 4}}
    made = plan(2, assets, **keys)

    assert made.grid_kw == pytest.approx([4, 0])
    assert made.costs == pytest.approx({"import": 0, "export": -0.2, "submeters": 1, "wear": 0})
    (month,) = gridkeel.bill(site(2, assets, **keys), START, "2024-06-03T02:00").to_json()["months"]
    assert {line["name"]: line["cost"] for line in month["lines"]}["import of car"] == pytest.approx(1)


@pytest.mark.parametrize(("per", "add", "cost"), [("day", -0.1, 3.6), ("month", -0.1, 5.6), ("day", 0.1, -3.6)])
def test_export_tiers_count_by_the_period(per, add, cost):
    tariff = prices(0.5, export_price_per_kwh=0.2, export_tiers=[{"above_kwh": 20, "per": per, "add_per_kwh": add}])
    for policy, run in runs(38, {"roof": {"type": "pv", "forecast_kw": 2}}, tariff=tariff).items():
        assert run.costs["export_tiers"] == pytest.approx(cost), policy


def test_slips_are_named():
    swapped = {"type": "pv", "forecast_kw": {"p10": listed(1, 5), "p50": 3, "p90": 6}}
    notes = plan(2, {"roof": swapped, "store": battery(min_soc=0.2)}).notes

    assert "assets.roof.forecast_kw.p10 is above p50, first at 2024-06-03 01:00" in " ".join(notes)
    assert "store is at a state of charge of 0, below its min_soc of 0.2" in " ".join(notes)


@pytest.mark.parametrize(
    ("assets", "keys", "text"),
    [
        ({"it": battery(max_charge_kw=listed(1, -2))}, {}, "max_charge_kw.*has the value -2"),
        ({"it": battery(max_charge_kw={"file": "absent.csv"})}, {}, "max_charge_kw.*absent.csv"),
        ({"it": battery(never_feeds=["cra"]), "car": car()}, {}, "never_feeds names 'cra'.*car"),
        ({"it": battery(full_charge={"every": "0"})}, {}, "every.*shorter"),
        ({"it": car(charge_ranges_kw=[[4, 2]])}, {}, "ends below its start"),
        ({"it": car(charge_ranges_kw=[[12, 22]])}, {}, "has no power between"),
        ({"it": car()}, {"circuits": {"cables": [{"assets": {"it": 2}, "max_import_kw": 1}]}}, "assets.it"),
        ({"it": car()}, {"tariff": {"submeters": [{"assets": ["it", "it"], "import_price_per_kwh": 1}]}}, "once"),
    ],
)
def test_bad_keys_are_named(assets, keys, text):
    with pytest.raises(InputError, match=text):
        site(2, assets, **keys)


def test_a_limit_s_series_reaches_a_worker_process():
    sent = pickle.loads(pickle.dumps(site(2, {"it": battery(max_charge_kw=listed(1, 2))}, tariff=prices(-1))))
    assert gridkeel.plan(sent, START).grid_kw == pytest.approx([1, 2])


MANUAL = (Path(__file__).parents[2] / "docs" / "limits.md").read_text()
HOME, *RECIPES = (parse_yaml(text, "limits.md")[0] for text in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL))


@pytest.mark.parametrize("recipe", RECIPES)
def test_each_recipe_of_the_manual_is_met(recipe):
    assets = {name: asset | recipe.get("assets", {}).get(name, {}) for name, asset in HOME["assets"].items()}
    changed = HOME | recipe | {"assets": assets, "tariff": HOME["tariff"] | recipe.get("tariff", {})}
    made = gridkeel.plan(gridkeel.load_site(changed), "2024-06-03T08:00")

    assert (made.status, made.shortfalls, made.notes) == ("optimal", [], [])
    assert made.assets["car"]["power_kw"].sum() == pytest.approx(15)
