import pytest
from asset_samples import played, prices
from sites import START, listed, load, plan, site

import gridkeel

BOILER = {"type": "boiler", "max_kw": 20, "efficiency": 0.8, "fuel_price_per_kwh": 0.08}  # heat at 0.10
PUMP = {"type": "heat_pump", "max_kw": 5, "cop": 2}
STORE = {"type": "heat_store", "capacity_kwh": 10, "max_charge_kw": 10, "max_discharge_kw": 10, "initial_soc": 0}
CHP = {"type": "chp", "min_kw": 4, "max_kw": 8, "fuel_price_per_kwh": 0.08}
CHP |= {"electric_efficiency": 0.4, "heat_efficiency": 0.4}  # electricity at 0.20, or at 0.10 if its heat is used


def demand(*values, **changes):
    return {"type": "heat_load", "forecast_kw": listed(*values)} | changes


def column(made, name, key="power_kw"):
    return made.assets[name][key].round(5).tolist()


def test_a_heat_pump_beats_the_boiler_only_while_it_is_mild():
    pump = PUMP | {"cop": {-10: 2, 10: 4}, "outdoor_c": listed(-20, 0, 15)}
    made = plan(3, {"town": demand(12, 12, 12), "pump": pump, "boiler": BOILER}, tariff=prices(0.25, 0.25, 0.25))

    assert (column(made, "pump"), column(made, "boiler", "heat_kw")) == ([0, 4, 3], [-12, 0, 0])
    assert made.costs == pytest.approx({"import": 1.75, "export": 0, "fuel": 1.2})
    assert made.totals["emissions_kg"] == pytest.approx(3)


def test_a_store_carries_cheap_heat_and_loses_some():
    store = STORE | {"initial_soc": 1, "loss_per_hour": 0.1}
    resting = plan(2, {"store": store, "town": demand(0, 0)})
    made = plan(2, {"town": demand(0, 6), "pump": PUMP, "store": STORE}, tariff=prices(0.1, 0.5))

    assert column(resting, "store", "soc") == [0.9, 0.81]
    assert column(made, "pump")[1] == 0
    assert column(made, "store", "heat_kw")[1] == -6


def test_heat_is_not_made_to_be_dumped_when_prices_are_negative():
    assert column(plan(1, {"town": demand(4), "pump": PUMP}, tariff=prices(-1, export=-2)), "pump") == [2]


def test_heat_that_cannot_be_made_is_a_shortfall():
    made = plan(1, {"town": demand(13), "pump": PUMP})

    assert [(each.part, each.amount) for each in made.shortfalls] == [("heat", pytest.approx(3))]
    assert played(made)[0].tallies["heat_lacking_kwh"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [0, -6, -6, 0]),
        ({"has_cooler": True}, [0, -6, -8, 0]),
        ({"start_cost": 2}, [0, 0, 0, 0]),
        ({"min_up": "3h"}, [0, -6, -6, -4]),
        ({"ramp_kw_per_hour": 5}, [0, -5, -6, -4]),
    ],
)
def test_a_chp_runs_when_its_electricity_and_heat_pay_for_its_fuel(changes, expected):
    price = listed(0.0, 0.15, 0.3, 0.08)
    assets = {"town": demand(6, 6, 6, 6), "chp": CHP | changes, "boiler": BOILER}
    made = plan(4, assets, tariff={"import_price_per_kwh": 0.5, "export_price_per_kwh": price})

    assert column(made, "chp") == expected
    assert [entry.log["chp_kw"] for entry in played(made)] == pytest.approx(expected)


def test_a_least_run_time_spans_plans():
    price = listed(1.0, *[0.0] * 7)
    assets = {"town": demand(*[6] * 8), "chp": CHP | {"min_up": "3h"}, "boiler": BOILER}
    made = site(2, assets, tariff={"import_price_per_kwh": 1, "export_price_per_kwh": price})
    run = gridkeel.backtest(made, START, "2024-06-03T05:00", ["controller"]).runs["controller"]

    assert run.log["chp_kw"] == pytest.approx([-6, -4, -4, 0, 0])


def test_with_no_plan_the_chp_follows_the_heat_and_the_boiler_gives_the_rest():
    made = site(2, {"town": demand(6, 11), "boiler": BOILER, "chp": CHP})
    log = gridkeel.backtest(made, START, "2024-06-03T02:00", ["idle"]).runs["idle"].log

    assert (log["chp_heat_kw"].tolist(), log["boiler_heat_kw"].tolist()) == ([-6, -8], [0, -3])


def test_the_store_and_then_the_boiler_take_up_a_wrong_forecast():
    town = demand(4, 4, measured_kw=listed(20, 4) | {"published": "after"})
    assets = {"town": town, "pump": PUMP | {"max_kw": 2}, "store": STORE | {"initial_soc": 0.5}, "boiler": BOILER}
    made = site(2, assets, tariff=prices(0.01, 0.5), planning={"method": "deterministic"})
    log = gridkeel.backtest(made, START, "2024-06-03T01:00", ["controller"]).runs["controller"].log

    assert [log[f"{name}_heat_kw"][0] for name in ("pump", "store", "boiler")] == pytest.approx([-4, -5, -11])


@pytest.mark.parametrize(("backup", "lacking_kwh"), [({"boiler": BOILER}, 0), ({}, 6)])
def test_a_heat_pump_gives_way_to_the_connection_and_the_boiler_steps_in(backup, lacking_kwh):
    made = site(1, {"town": demand(10), "house": load(4), "pump": PUMP} | backup, grid={"max_import_kw": 6})
    run = gridkeel.backtest(made, START, "2024-06-03T01:00", ["idle"]).runs["idle"]

    assert (run.log["grid_kw"][0], run.tallies["heat_lacking_kwh"]) == pytest.approx((6, lacking_kwh))


def test_a_chp_burns_more_for_each_kwh_at_part_load():
    chp = CHP | {"half_load_electric_efficiency": 0.32}
    assets = {"town": demand(8, 6, 4, 4), "chp": chp, "boiler": BOILER}
    made = plan(4, assets, tariff={"import_price_per_kwh": 0.5, "export_price_per_kwh": listed(0.3, 0.3, 0.3, 0.12)})

    assert column(made, "chp") == [-8, -6, -4, 0]  # at full load's efficiency, the last hour would pay too
    fuel_costs = [8 / 0.4 * 0.08, 16.25 * 0.08, 4 / 0.32 * 0.08, 4 * 0.1]
    assert made.costs["fuel"] == pytest.approx(sum(fuel_costs))
    assert [entry.costs["fuel"] for entry in played(made)] == pytest.approx(fuel_costs)
    with pytest.raises(gridkeel.InputError, match="above half of electric_efficiency"):
        site(1, assets | {"chp": chp | {"half_load_electric_efficiency": 0.45}})


def test_a_heat_store_gives_back_a_share_of_what_it_takes():
    assets = {"town": demand(0, 4), "pump": PUMP, "store": STORE | {"charge_efficiency": 0.8, "final_soc": 0}}
    made = plan(2, assets, tariff=prices(0.1, 0.5))

    assert column(made, "store", "heat_kw") == [5, -4]
    assert [entry.log["store_soc"] for entry in played(made)] == pytest.approx([0.4, 0])
