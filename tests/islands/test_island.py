import numpy as np
import pytest
from island_sites import NO_GRID, generator, least_times_hold, output, run, tariff
from pytest import approx
from sites import DEMO, battery, listed, load, plan, pv, site

import gridkeel
from gridkeel.errors import InputError

STEPS = [{"kw": 2, "price_per_kwh": 0.3}, {"kw": 3, "price_per_kwh": 0.6}]


def responsive(*values, **changes):
    return {"type": "demand_response", "forecast_kw": listed(*values), "steps": STEPS} | changes


def surprise(forecast, actual, **changes):
    return {"type": "load", "forecast_kw": listed(*forecast), "measured_kw": listed(*actual)} | changes


def test_the_usual_rule_takes_the_battery_first_and_then_generators_by_cost():
    assets = {
        "house": load(4, 12, 24, 30, lost_load_cost_per_kwh=5),
        "dear": generator(cost_per_kwh=0.5),
        "cheap": generator(),
        "battery": battery(initial_soc=0.9),
    }
    ran = run(4, assets, "self_consumption", grid=NO_GRID)
    assert list(ran.log["battery_kw"]) == approx([-4, -5, 0, 0])
    assert list(ran.log["cheap_kw"]) == approx([0, -7, -10, -10])
    assert list(ran.log["dear_kw"]) == approx([0, 0, -10, -10])
    assert (ran.tallies["lost_load_kwh"], ran.costs["lost_load"]) == approx((14, 70))


def test_a_least_power_charges_the_battery_and_the_rest_is_spilled():
    assets = {"house": load(2, 2), "engine": generator(min_kw=6, min_up="2h"), "battery": battery(capacity_kwh=5)}
    ran = run(2, assets, "self_consumption", grid=NO_GRID)
    assert list(ran.log["battery_kw"]) == approx([4, 1])
    assert list(ran.log["grid_kw"]) == approx([0, 0])
    assert (ran.tallies["spilled_kwh"], ran.costs["generation"]) == approx((3, 12 * 0.2))
    assert run(2, assets, "perfect", grid=NO_GRID).cost <= ran.cost


def test_a_stopped_unit_starts_before_load_is_shed():
    assets = {"house": surprise([5], [14], lost_load_cost_per_kwh=5), "engine": generator(count=2, min_kw=4)}
    ran = run(1, assets, grid=NO_GRID, planning={"method": "deterministic"})
    assert (ran.log["engine_on"][0], ran.tallies["lost_load_kwh"]) == (2, approx(0))


def test_the_cheapest_load_is_shed_first_and_one_with_no_cost_last():
    assets = {
        "ward": load(6, 12),
        "office": load(3, 3, lost_load_cost_per_kwh=9),
        "pool": load(3, 3, lost_load_cost_per_kwh=1),
        "engine": generator(),
    }
    for policy in ("controller", "self_consumption"):
        log = run(2, assets, policy, grid=NO_GRID).log
        assert np.array([log[f"{name}_kw"] for name in ("ward", "office", "pool")]) == approx(
            np.array([[6, 10], [3, 0], [1, 0]])
        )


def test_the_controller_rations_a_cheap_load_to_keep_energy_for_a_dear_one():
    assets = {
        "ward": load(0, 4, 0, lost_load_cost_per_kwh=9),
        "pool": load(5, 0, 0, lost_load_cost_per_kwh=1),
        "battery": battery(initial_soc=0.5),
    }
    assert run(2, assets, grid=NO_GRID).costs["lost_load"] == approx(4 * 1)
    assert run(2, assets, "self_consumption", grid=NO_GRID).costs["lost_load"] == approx(4 * 9)


def test_demand_response_is_cut_step_by_step_where_that_pays():
    assets, prices = {"works": responsive(8, 8, 8, 3)}, tariff(0.1, 0.4, 0.9, 0.9)
    made, ran = plan(4, assets, tariff=prices), run(4, assets, horizon=1, tariff=prices)
    assert list(made.assets["works"]["power_kw"]) == list(ran.log["works_kw"]) == approx([8, 6, 3, 0])
    assert (made.costs["demand_response"], ran.costs["demand_response"]) == approx((0.6 + 2.4 + 1.2,) * 2)


def test_the_least_cut_holds_only_while_it_is_called():
    assets = {"works": responsive(9, 10.5, 17, min_cut_kw=1.5), "engine": generator()}
    assert output(plan(2, assets, grid=NO_GRID)) == [9, 9]
    ran = run(3, assets, "self_consumption", grid=NO_GRID)
    assert list(ran.log["works_cut_kw"]) == approx([0, 1.5, 5])
    assert list(ran.log["grid_kw"]) == approx([0, 0, 0])
    assert ran.tallies["lost_load_kwh"] == approx(2)


@pytest.mark.parametrize(
    ("changes", "text"), [({"steps": STEPS[::-1]}, "cheapest first"), ({"min_cut_kw": 6}, "more than all steps")]
)
def test_a_contract_that_cannot_be_is_refused(changes, text):
    with pytest.raises(InputError, match=text):
        site(1, {"works": responsive(1, **changes)})


@pytest.mark.parametrize("policy", ["controller", "self_consumption", "idle"])
@pytest.mark.parametrize("seed", range(3))
def test_whatever_happens_an_island_balances_and_its_units_keep_their_limits(policy, seed):
    random = np.random.default_rng(seed)
    engine = generator(min_kw=3, min_up="3h", min_down="2h", ramp_kw_per_hour=4, start_cost=0.2)
    assets = {
        "house": surprise(random.uniform(2, 14, 24), random.uniform(1, 18, 24), lost_load_cost_per_kwh=3),
        "roof": pv(*random.uniform(0, 6, 24)),
        "engine": engine,
        "battery": battery(),
    }
    keys = {"grid": NO_GRID, "planning": {"method": "deterministic"}}
    ran = run(16, assets, policy, horizon=4, **keys)
    made_kw = -ran.log["engine_kw"] + ran.log["engine_spilled_kw"]
    assert ran.log["grid_kw"] == approx(np.zeros(16), abs=1e-5)
    assert np.abs(np.diff(made_kw, prepend=0)).max() <= 4 + 1e-5
    assert ((made_kw >= 3 * ran.log["engine_on"] - 1e-5) & (made_kw <= 10 * ran.log["engine_on"] + 1e-5)).all()
    assert least_times_hold(ran.log["engine_on"], 3, 2)
    assert run(16, assets, "perfect", **keys).cost <= ran.cost + 1e-6


DIESEL = generator(max_kw=60, min_kw=18, cost_per_kwh=0, fuel={"price_per_litre": 1.5}, start_cost=3, min_up="1h")
ISLAND = {"grid": NO_GRID, "tariff": None, "step": "1h", "assets.diesel": DIESEL, "assets.roof.measured_kw.scale": 0.5}


def test_with_no_planning_block_the_controller_beats_the_usual_rule():
    island = gridkeel.load_site(DEMO, ISLAND | {"assets.building.lost_load_cost_per_kwh": 5})
    result = gridkeel.backtest(island, "2024-05-13", "2024-05-15", ["controller", "self_consumption"], workers=1)
    assert result.costs["controller"] < 0.95 * result.costs["self_consumption"]


def test_a_plan_that_is_shown_runs_whole_units_to_its_end():
    made = gridkeel.plan(gridkeel.load_site(DEMO, ISLAND | {"horizon": "12h"}), "2024-05-13T14:00")
    on = made.assets["diesel"]["on"]
    assert on == approx(on.round()) and on.any()
    assert made.command.rules["diesel"].orders["on"] == round(on[0])
