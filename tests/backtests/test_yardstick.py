"""Savings are real: `perfect` is a bound, and where there is nothing to shift, nothing is saved."""

import numpy as np
import pytest
from asset_samples import HOURS, samples
from pytest import approx
from sites import START, battery, listed, load, site

import gridkeel
from gridkeel.model.component import ASSETS
from gridkeel.report import backtests

STEPS = 3 * HOURS
FLAT = {"import_price_per_kwh": 0.3}
ALL = ["controller", "idle", "self_consumption", "cycle_charging", "perfect"]
# Their power is cheaper than the grid's, or their efficiency varies, so there is something to gain at a flat price.
GAINFUL = {"boiler", "chp", "demand_response", "dimmable_load", "generator", "heat_pump", "heat_store", "room"}
STEADY_HEAT = {
    "demand": {"type": "heat_load", "forecast_kw": 3},
    "pump": {"type": "heat_pump", "max_kw": 3, "cop": 3},
    "buffer": {"type": "heat_store", "capacity_kwh": 20, "max_charge_kw": 5, "max_discharge_kw": 5},
}
ROOM = {"type": "room", "max_kw": 3, "cop": 3, "capacity_kwh_per_k": 10, "loss_kw_per_k": 0.2, "outdoor_c": 5}


def until(hours):
    return f"2024-06-{3 + hours // 24:02}T{hours % 24:02}:00"


def run(assets, hours, policies=None, **keys):
    return gridkeel.backtest(site(HOURS, assets, **keys), START, until(hours), policies, workers=1)


def of_kinds(kinds, random):
    every, assets = samples(random, STEPS), {}
    for kind in kinds:
        assets |= every[kind] | {f"a_{kind}": every[kind]["it"] | {"type": kind}}
    return {name: asset for name, asset in assets.items() if name != "it"}


@pytest.mark.parametrize("seed", [*range(len(ASSETS.all())), 100, 101, 122, 176])
def test_no_policy_is_below_the_bound(seed):
    random, kinds = np.random.default_rng(seed), list(ASSETS.all())
    assets = of_kinds([kinds[seed % len(kinds)], random.choice(kinds)], random)
    assets |= {"house": load(*random.uniform(0, 6, STEPS).tolist())}
    assets |= {"sun": {"type": "pv", "forecast_kw": listed(*random.uniform(-6, 8, STEPS).clip(0).tolist())}}
    price = random.uniform(0.02, 0.5, STEPS)
    tariff = {"import_price_per_kwh": listed(*price.tolist()), "export_price_per_kwh": listed(*(0.4 * price).tolist())}
    keys = [
        {},
        {"grid": {"max_import_kw": 5}},
        {"tariff": tariff | {"peak_charges": [{"price_per_kw": 2}]}},
        {"islanding": {"outages": [{"from": until(2), "to": until(4)}]}},
    ][random.integers(4)]
    costs = run(assets, int(random.integers(5, 13)), ALL, **{"tariff": tariff} | keys).comparable_costs

    assert min(costs.values()) >= costs["perfect"] - 2e-3, costs


@pytest.mark.parametrize("kind", [*sorted(ASSETS.all().keys() - GAINFUL), "steady heat", "steady room"])
def test_at_a_flat_price_nothing_is_saved(kind):
    random = np.random.default_rng(list(kind.encode()))
    steady = {"steady heat": STEADY_HEAT, "steady room": {"room": ROOM}}
    assets = steady.get(kind) or of_kinds([kind], random)
    costs = run(assets | {"house": load(*[9] * STEPS)}, int(random.integers(3, 9)), tariff=FLAT).comparable_costs

    assert min(costs.values()) >= costs["idle"] - 2e-3, costs
    assert costs["perfect"] == approx(costs["idle"], abs=2e-3)


def test_the_first_charge_is_paid_for():
    """Half of 10 kWh spares 5 × 0.30, and that is what putting it back costs."""
    result = run({"house": load(*[1] * STEPS), "battery": battery(initial_soc=0.5)}, 8, tariff=FLAT)
    printed = result.to_json()["policies"]["self_consumption"]

    assert (printed["cost"], printed["comparable_cost"]) == approx((0.9, 2.4))
    assert printed["adjustments"] == approx({"stored_energy": 1.5})
    text = " ".join(each for each in backtests.summary(result) if isinstance(each, str))
    assert "electricity left at the end 0.3" in text
    assert "savings mean little" in text
    assert ["comparable cost", *["2.40"] * 4] in backtests.policy_table(result).rows


def test_a_storage_that_leaks_saves_nothing_by_being_emptied_early():
    leaky = battery(initial_soc=1, self_discharge_per_day=0.5)
    costs = run({"house": load(*[4] * STEPS), "battery": leaky}, 12, tariff=FLAT).comparable_costs
    assert (min(costs.values()), costs["idle"]) == approx((14.4, 14.4), abs=1e-3)


def test_a_site_that_only_exports_gains_nothing_from_a_full_battery():
    assets = {"sun": {"type": "pv", "forecast_kw": 2}, "battery": battery()}
    costs = run(assets, 4, tariff=FLAT | {"export_price_per_kwh": 0.05}).comparable_costs
    assert list(costs.values()) == approx([-0.4] * 4, abs=1e-3)


def test_a_room_on_a_cheaper_meter_gains_nothing_by_ending_warm():
    tariff = FLAT | {"submeters": [{"assets": ["room"], "import_price_per_kwh": 0.2}]}
    costs = run({"room": ROOM, "house": load(*[1] * STEPS)}, 6, ["idle", "perfect"], tariff=tariff).comparable_costs
    assert costs["perfect"] == approx(costs["idle"], abs=1e-3)


def test_what_a_car_goes_without_costs_the_highest_price():
    """Two hours at 5 kW give 10 of the 14 kWh."""
    visit = {"arrive": "01:00", "depart": "03:00", "energy_kwh": 14}
    car = {"type": "vehicle", "capacity_kwh": 60, "max_charge_kw": 5, "visits": [visit]}
    tariff = {"import_price_per_kwh": {"daily": {"00:00": 0.1, "04:00": 0.4}}}
    for each in run({"car": car}, 6, tariff=tariff).runs.values():
        assert (each.cost, each.adjustments["unserved_energy"]) == approx((1.0, 4 * 0.4), abs=1e-4)


def test_an_operating_reserve_that_only_the_controller_holds_is_left_out():
    diesel = {"type": "generator", "max_kw": 10, "cost_per_kwh": 0.2, "regulation_cost_per_kw_hour": 0.05}
    keys = {"grid": {"max_import_kw": 0, "max_export_kw": 0}, "planning": {"reserve": {"up_kw": 2}}}
    result = run({"house": load(*[4] * STEPS), "diesel": diesel}, 4, **keys)

    assert result.runs["controller"].adjustments == approx({"operating_reserve": -4 * 2 * 0.05})
    assert list(result.comparable_costs.values()) == approx([3.2] * 4, abs=1e-4)


def test_cycle_charging_runs_at_full_power_up_to_its_best_set_point():
    """One hour at 10 kW serves five at 2 kW, where idle runs in all of them."""
    diesel = {"type": "generator", "max_kw": 10, "min_kw": 2, "cost_per_kwh": 0.2, "running_cost_per_hour": 1}
    assets = {"house": load(*[2] * STEPS), "battery": battery(max_charge_kw=10), "diesel": diesel}
    result = run(assets, 10, grid={"max_import_kw": 0, "max_export_kw": 0})

    assert list(result.runs) == ALL
    assert result.runs["cycle_charging"].log["diesel_kw"] == approx([-10, 0, 0, 0, 0] * 2)
    assert (result.costs["cycle_charging"], result.costs["idle"]) == approx((2 * 3, 10 * 1.4))


def test_cycle_charging_costs_what_the_reference_says(shared):
    island = gridkeel.load_site(shared / "benchmarks" / "windy_island.yaml")
    best = gridkeel.backtest(island, "2013-05-01", "2013-05-29", ["cycle_charging"]).runs["cycle_charging"]
    assert (best.cost, best.parts["cycle_charging"]["set_point"]) == approx((71_537, 0.6), rel=1e-5)
