"""Storage decided by dynamic programming beside other assets, and commands that agree with their plans."""

import numpy as np
import pytest
from asset_samples import HOURS, around, samples
from sites import DEMO, START, battery, listed, load, pv, site

import gridkeel

AT = "2024-05-21T17:00"
SURE = {"errors": {"model": "gaussian", "load_sigma": 1e-3, "generation_sigma": 1e-3}}
TINY = {
    "pump": {"type": "deferrable_load", "max_kw": 0.1, "run_time": "1h"},
    "cell": battery(capacity_kwh=1, max_charge_kw=0.5, max_discharge_kw=0.5, charge_efficiency=0.8),
    "car": {
        "type": "vehicle",
        "capacity_kwh": 60,
        "max_charge_kw": 11,
        "visits": [{"arrive": "18:00", "depart": "07:00", "energy_kwh": 0.1}],
    },
}


def demo(**changes):
    return gridkeel.plan(gridkeel.load_site(DEMO, {"step": "1h"} | changes), AT)


@pytest.mark.parametrize("name", TINY)
def test_a_tiny_asset_changes_the_plan_a_little(name):
    bare, made = demo(), demo(**{f"assets.{name}": TINY[name]})
    assert made.command.strategy == "dynamic_programming"
    assert made.expected_cost == pytest.approx(bare.expected_cost, rel=0.03)
    assert made.command.cap_kw == pytest.approx(bare.command.cap_kw, abs=0.6)
    assert sum(own["power_kw"] for own in made.assets.values()) == pytest.approx(made.grid_kw, abs=1e-6)
    assert not made.shortfalls


def test_the_plan_keeps_the_other_assets_schedule():
    made = demo(**{"assets.pump": TINY["pump"] | {"max_kw": 5, "run_time": "3h", "start_after": "18:00"}})
    assert made.assets["pump"]["power_kw"].sum() == pytest.approx(15)
    assert made.command.rules["pump"].power_kw == pytest.approx(made.assets["pump"]["power_kw"][0])


@pytest.mark.parametrize(("soc", "strategy"), [(0.01, "dynamic_programming"), (1, "stochastic_program")])
def test_a_target_is_left_to_the_solver_only_where_it_binds(soc, strategy):
    made = demo(**{"assets.battery.soc_by": {"18:00": soc * 0.9}, "assets.battery.initial_soc": 0.8})
    assert made.command.strategy == strategy
    assert made.assets["battery"]["soc"][0] >= soc * 0.9 - 1e-6


def closed_loop(hours, assets, **keys):
    return gridkeel.backtest(site(hours, assets, planning=SURE, **keys), START, "2024-06-03T04:00", ["controller"])


def test_where_export_pays_more_it_sells_buys_back_and_sells_again():
    tariff = {"import_price_per_kwh": 0.3, "export_price_per_kwh": {"daily": {"00:00": 0.5, "04:00": 0.05}}}
    result = closed_loop(12, {"house": load(*[1.5] * 20), "b": battery(initial_soc=1)}, tariff=tariff)
    assert result.costs["controller"] == pytest.approx(3 * 3.5 * -0.5 + 6.5 * 0.3, abs=0.03)


def test_bans_on_the_grid_bound_the_band():
    tariff = {"import_price_per_kwh": listed(0.1, 1, 1, *[0] * 6), "export_price_per_kwh": listed(0, 0, 0.9, *[0] * 6)}
    assets = {"house": load(0, 1, 1, *[0] * 6), "roof": pv(3, *[0] * 8)}
    for ban, expected_kw in (("charge_from_grid", [3, -1, -2]), ("discharge_to_grid", [2, -1, -1])):
        log = closed_loop(4, assets | {"b": battery(**{ban: False}, wear_cost_per_kwh=0.01)}, tariff=tariff).to_frame()
        assert list(log["b_kw"][1:3]) == pytest.approx(expected_kw[1:], abs=0.05)
        assert expected_kw[0] - 0.05 <= log["b_kw"].iloc[0] <= 3.05


def island(demand_kw, soc, **keys):
    diesel = {"type": "generator", "min_kw": 2, "max_kw": 6, "cost_per_kwh": 0.3, "running_cost_per_hour": 1} | keys
    assets = {
        "village": load(*[demand_kw] * 30, lost_load_cost_per_kwh=5),
        "b": battery(initial_soc=soc),
        "diesel": diesel,
    }
    return site(12, assets, planning=SURE, grid={"max_import_kw": 0, "max_export_kw": 0})


def test_an_islands_unit_runs_at_full_output_or_not_at_all():
    # 2 kW for 12 hours are 24 kWh: four hours at 6 kW, where following the load would run for twelve.
    run = gridkeel.backtest(island(2, 0), START, "2024-06-03T12:00", ["controller"]).runs["controller"]
    assert sorted(set(np.round(run.log["diesel_kw"], 1))) == [-6, 0]
    assert 4 <= run.parts["diesel"]["running_hours"] <= 5
    assert run.tallies["lost_load_kwh"] == 0


def test_an_island_starts_as_many_units_as_the_load_needs():
    made = gridkeel.plan(island(15, 0, count=3), START)
    assert made.command.strategy == "unit_commitment"
    run = gridkeel.backtest(made.site, START, "2024-06-03T06:00", ["controller"]).runs["controller"]
    assert run.log["diesel_on"][0] == 3
    assert run.tallies["lost_load_kwh"] == pytest.approx(0)


@pytest.mark.parametrize("kind", sorted(samples(np.random.default_rng(0), 1)))
def test_where_the_forecast_is_exact_a_command_gives_the_planned_powers(kind):
    for seed in range(2):
        made = gridkeel.plan(around(kind, seed), START)
        log = gridkeel.backtest(made.site, START, "2024-06-03T01:00", ["controller"]).runs["controller"].log
        assert len(made.span) == HOURS
        assert log["grid_kw"][0] == pytest.approx(made.grid_kw[0], abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_where_the_forecast_is_exact_the_closed_loop_costs_what_the_plan_said(seed):
    random, quiet = np.random.default_rng(seed), [0.0] * 12

    def series(low, high):
        return listed(*random.uniform(low, high, 6).round(2).tolist(), *quiet)

    bans = [{}, {"discharge_to_grid": False}, {"charge_from_grid": False}][seed % 3]
    assets = {
        "house": {"type": "load", "forecast_kw": series(0, 4)},
        "roof": {"type": "pv", "forecast_kw": series(0, 5), "curtailable": True},
        "one": battery(initial_soc=0.5, final_soc=0, charge_efficiency=0.9, wear_cost_per_kwh=0.01, **bans),
        "two": battery(capacity_kwh=3, final_soc=0, wear_cost_per_kwh=0.05),
    }
    tariff = {"import_price_per_kwh": series(0.1, 0.5), "export_price_per_kwh": series(-0.05, 0.3 if seed % 2 else 0.1)}
    tariff["peak_charges"] = [{"price_per_kw": 0.3, "peak_so_far_kw": 0}] * (seed % 4 == 0)
    made = site(8, assets, tariff=tariff, planning={"mip_gap": 0})
    result = gridkeel.backtest(made, START, "2024-06-03T08:00", ["controller"])
    assert result.costs["controller"] == pytest.approx(gridkeel.plan(made, START).expected_cost, abs=1e-3)
