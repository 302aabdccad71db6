import math

import pytest
from asset_samples import played, prices
from sites import START, battery, load, plan, pv, site

import gridkeel

ISLAND = {"max_import_kw": 0, "max_export_kw": 0}
HYDROGEN = {
    "maker": {"type": "electrolyser", "min_kw": 4, "max_kw": 20, "efficiency": 0.6},
    "tank": {"type": "hydrogen_tank", "capacity_kg": 0.3, "initial_soc": 0},  # 9.999 kWh
    "cell": {"type": "fuel_cell", "min_kw": 1, "max_kw": 10, "efficiency": 0.5},
}


def column(made, name, key="power_kw"):
    return made.assets[name][key].round(3).tolist()


def test_a_surplus_above_the_least_load_comes_back_at_three_tenths():
    assets = {"sun": pv(3, 10, 0), "house": load(0, 0, 5), **HYDROGEN}
    made = plan(3, assets, tariff=prices(1, 1, 1))

    assert (column(made, "maker"), column(made, "cell")) == ([4, 10, 0], [0, 0, -4.2])  # a kWh bought saves 1.2
    assert column(plan(3, assets | {"sun": pv(2, 10, 0)}, tariff=prices(1, 1, 1)), "cell") == [0, 0, -3]
    assert column(made, "tank", "soc") == [0.24, 0.84, 0]


def test_a_surplus_is_kept_for_after_the_horizon():
    made = plan(1, {"sun": pv(10, curtailable=True), **HYDROGEN}, tariff=prices(0.3), grid={"max_export_kw": 0})

    assert column(made, "maker") == [10]


@pytest.mark.parametrize("policy", ["self_consumption", "controller"])
def test_an_island_neither_overfills_its_tank_nor_draws_on_an_empty_one(policy):
    gentle = {name: HYDROGEN[name] | {"min_kw": 0.5} for name in ("maker", "cell")}
    sun, house = pv(15, 15, *[0] * 6, curtailable=True), load(0, 0, *[4] * 6, lost_load_cost_per_kwh=5)
    made = site(4, {"sun": sun, "house": house, **HYDROGEN | gentle}, grid=ISLAND)
    run = gridkeel.backtest(made, START, "2024-06-03T04:00", [policy]).runs[policy]

    assert (run.log["maker_kw"].sum(), run.log["cell_kw"].sum()) == pytest.approx((9.999 / 0.6, -4.9995), abs=1e-3)
    assert run.tallies["lost_load_kwh"] == pytest.approx(3, abs=1e-3)
    assert run.tallies["hydrogen_lacking_kwh"] + run.tallies["hydrogen_dumped_kwh"] < 1e-5


def test_an_island_fills_its_battery_before_it_makes_hydrogen_for_a_surplus_that_may_not_come():
    sun = pv(10, 20, curtailable=True, measured_kw={"start": START, "values": [10, 0], "published": "after"})
    store = battery(capacity_kwh=10, max_charge_kw=10, max_discharge_kw=10, initial_soc=0)
    maker = HYDROGEN["maker"] | {"max_kw": 6}
    assets = {"sun": sun, "house": load(0, 8, lost_load_cost_per_kwh=5), "store": store, **HYDROGEN, "maker": maker}
    made = site(2, assets, grid=ISLAND, planning={"method": "deterministic"})
    run = gridkeel.backtest(made, START, "2024-06-03T02:00", ["controller"]).runs["controller"]

    assert column(gridkeel.plan(made, START), "maker")[0] == 6
    assert (run.log["store_kw"][0], run.tallies["lost_load_kwh"]) == pytest.approx((10, 0))


def flywheel(**changes):
    """½ × 720 kg × (1 m)² × (100 rad/s)² is 1 kWh."""
    size = {"mass_kg": 720, "radius_m": 1, "max_rpm": 300 * 60 / math.tau, "max_kw": 50}
    return {"type": "flywheel", "efficiency": 1, "loss_per_hour": 0, "initial_soc": 1} | size | changes


@pytest.mark.parametrize(
    ("changes", "energy_kwh"),
    [({}, 9), ({"rotor": "disc"}, 4.5), ({"min_rpm": 100 * 60 / math.tau}, 8), ({"efficiency": 0.9}, 8.1)],
)
def test_a_flywheel_holds_the_energy_of_its_mass_radius_and_speeds(changes, energy_kwh):
    assert column(plan(1, {"it": flywheel(**changes), "house": load(20)}, tariff=prices(1)), "it") == [-energy_kwh]


def test_a_flywheel_runs_down_and_takes_what_holds_its_lowest_speed():
    made = plan(2, {"it": flywheel(loss_per_hour=0.2)}, tariff=prices(1, 1), grid={"max_export_kw": 0})
    empty = flywheel(loss_per_hour=0.2, min_rpm=100 * 60 / math.tau, initial_soc=0)

    assert [entry.log["it_soc"] for entry in played(made)] == pytest.approx([0.8, 0.64])
    assert plan(1, {"it": empty}, tariff=prices(1)).expected_cost == pytest.approx(-math.log(0.8))
