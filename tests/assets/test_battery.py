"""The battery's curves, ageing and duties, against cases worked by hand."""

import numpy as np
import pytest
from sites import START, battery, listed, load, plan, pv, site

import gridkeel
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.model.operation import StepContext
from gridkeel.model.problem import InformationStructure
from gridkeel.optimization.formulation import build_problem
from gridkeel.optimization.planner import Planner

SAMPLES = "soc,terminal_kw,cell_kw\n" + "\n".join(
    f"{soc},{power},{power - loss * power**2:.4f}"
    for soc, loss, most in ((0.1, 0.02, 5), (0.5, 0.01, 5), (0.9, 0.01, 3))
    for power in (-5, -2, -1, 1, 2, most)
)


def prices(*values, export=0):
    return {"import_price_per_kwh": listed(*values), "export_price_per_kwh": export}


def arbitrage(*values, **changes):
    tariff = prices(*values, export=listed(*values))
    return plan(len(values), {"battery": battery(final_soc=0, **changes)}, tariff=tariff)


def powers(made):
    return made.assets["battery"]["power_kw"]


def without_efficiencies(**changes):
    return {key: value for key, value in battery().items() if "efficiency" not in key} | changes


def step(keys, soc, wanted_kw):
    """One hour in the plant: the power, and the outcome."""
    made = site(1, {"battery": keys | {"initial_soc": soc}})
    asset, now = made.assets["battery"], StepContext(made.timeline, 0, None)
    state = asset.initial_state(made.timeline, 0)
    power_kw = asset.feasible_kw(state, wanted_kw, now)
    return power_kw, asset.advance(state, power_kw, now)


def run(hours, assets, policies=("controller",), **keys):
    end = f"2024-06-{3 + hours // 24:02}T{hours % 24:02}:00"
    return gridkeel.backtest(site(min(hours, 6), assets, **keys), START, end, policies, workers=1)


@pytest.fixture
def samples(tmp_path):
    (tmp_path / "samples.csv").write_text(SAMPLES)
    return str(tmp_path / "samples.csv")


@pytest.mark.parametrize(
    ("wanted_kw", "energy_kwh"), [(-1, 5 - 1 / 0.8), (-0.5, 5 - 0.5 / 0.8), (-4, 5 - 1.25 - 2.8125)]
)
def test_the_plant_follows_the_efficiency_curve(wanted_kw, energy_kwh):
    keys = without_efficiencies(discharge_efficiency_by_power={0.2: 0.8, 1: 1.0})
    assert step(keys, 0.5, wanted_kw)[1].state.energy_kwh == pytest.approx(energy_kwh)


def test_a_charging_curve_is_by_output_and_an_efficiency_beside_it_is_the_cells():
    keys = battery(charge_efficiency_by_power={0.5: 0.8, 1: 0.9}, charge_efficiency=0.5)
    assert step(keys, 0, 0.5 * 4.5 / 0.8)[1].state.energy_kwh == pytest.approx(0.5 * 4.5 * 0.5)


def test_a_plan_stays_at_the_efficient_power():
    curve = {0.4: 1.0, 1: 0.8}
    made = arbitrage(1, 1, initial_soc=0.4, max_charge_kw=0, discharge_efficiency_by_power=curve)
    assert powers(made) == pytest.approx([-2, -2])


def test_measured_converter_curves_are_read(shared):
    file = str(shared / "data" / "battery_efficiency_htw" / "efficiency_curves.csv")
    curve = {"file": file, "where": {"system": "S2", "path": "battery_to_ac"}}
    outcome = step(without_efficiencies(discharge_efficiency_by_power=curve), 1, -5 * 0.1001)[1]
    assert outcome.state.energy_kwh == pytest.approx(10 - 5 * 0.1001 / 0.893)


def test_the_plant_meets_the_samples(samples):
    keys = without_efficiencies(samples=samples)
    assert step(keys, 0.5, -2)[1].state.energy_kwh == pytest.approx(5 - 2.04, abs=2e-3)
    assert step(keys, 0.1, 5)[1].state.energy_kwh == pytest.approx(1 + 4.5, abs=2e-3)
    assert step(keys | {"capacity_kwh": 100, "max_soc": 0.9}, 0.8, 5)[0] == pytest.approx(3.5)
    assert step(keys, 0, 5)[0] == pytest.approx(5)


def test_a_plan_on_samples_never_burns_energy_at_a_negative_price(samples):
    keys = without_efficiencies(samples=samples, initial_soc=1, final_soc=0)
    assert powers(plan(1, {"battery": keys}, tariff=prices(-1, export=-1))) == pytest.approx([0], abs=1e-6)


def test_a_plan_on_samples_pays_their_losses(samples):
    keys = without_efficiencies(samples=samples, initial_soc=0.5, final_soc=0.975)
    assert powers(plan(1, {"battery": keys}, tariff=prices(1))) == pytest.approx([5], abs=1e-4)


@pytest.mark.parametrize("curve", [{0.5: 5, 1: 0}, {0.4: 5, 0.6: 1, 1: 1}, {0: 1, 0.5: 1, 0.6: 5}])
def test_plan_and_plant_agree_on_a_power_limit_by_soc(curve):
    keys = battery(max_charge_kw_by_soc=curve, final_soc=0, max_discharge_kw=0)
    made = plan(4, {"battery": keys}, tariff=prices(-4, -3.9, -3.8, -3.7))
    socs = np.append(0, made.assets["battery"]["soc"])
    most_kw = [step(keys, min(soc, 1), 5)[0] for soc in socs[:-1]]
    assert powers(made) == pytest.approx(most_kw, abs=1e-4)


def test_the_limit_holds_halfway_through_the_step():
    # p = 10 × (1 − (0.6 + p / 20))
    assert step(battery(max_charge_kw_by_soc={0.5: 5, 1: 0}), 0.6, 5)[0] == pytest.approx(8 / 3)


def test_standby_is_bought_and_a_resting_battery_leaks():
    keys = battery(standby_kw=0.1, self_discharge_per_day=0.5, initial_soc=0.9, min_soc=0.1)
    idle = run(24, {"battery": keys}, ["idle"], tariff={"import_price_per_kwh": 1}).runs["idle"]
    assert (idle.cost, idle.log["battery_soc"][-1]) == pytest.approx((2.4, 0.5))
    made = plan(24, {"battery": keys | {"max_charge_kw": 0, "max_discharge_kw": 0}}, tariff={"import_price_per_kwh": 1})
    assert (made.expected_cost, made.assets["battery"]["soc"][-1]) == pytest.approx((2.4, 0.5))


def test_throughput_costs_what_the_paper_says():
    loss_percent = 0.0013 * np.exp(0.3534 * 0.3) * (5 + 5) / 10
    assert arbitrage(0, 1, ageing={"battery_price": 5000}).costs["ageing"] == pytest.approx(5000 * loss_percent / 20)


def test_a_cost_by_depth_stops_a_cycle_where_it_no_longer_pays():
    # A full cycle costs 10, so the five layers cost 0.2, 0.6, 1.0, 1.4 and 1.8 a kWh.
    made = arbitrage(0, 0, 0.8, 0.8, ageing={"battery_price": 1000, "cycle_life": 100, "depth_exponent": 2})
    assert (powers(made)[2:].sum(), made.costs["ageing"]) == pytest.approx((-4, 10 * 0.4**2))


def test_a_backtest_reports_the_life_used():
    ageing = {"cycle_life": 1000, "depth_exponent": 2, "calendar_life_years": 10}
    assets = {"battery": battery(ageing=ageing), "roof": pv(*[5, 0] * 12), "house": load(*[0, 5] * 12)}
    found = run(24, assets, ["self_consumption"]).runs["self_consumption"].parts["battery"]
    by_cycles, by_age = 20 * 12 * 0.5**2 / 1000, 20 / 365.25 / 10
    years_left = (20 - by_cycles - by_age) / (by_cycles + by_age) / 365.25
    assert list(found.values()) == pytest.approx([6, by_cycles, by_age, years_left])


@pytest.mark.parametrize("command", ["follow", "setpoint"])
def test_it_can_be_kept_from_the_grid(command):
    assets = {"roof": pv(2, 0, 0, 0), "house": load(0, 0, 1, 0)}
    keys = {"tariff": prices(0.1, 0.1, 1, 0.9, export=listed(0.001, 0, 0.9, 0.8)), "planning": {"command": command}}
    for ban, expected in (("charge_from_grid", [2, 0, -2, 0]), ("discharge_to_grid", [1, 0, -1, 0])):
        assets["battery"] = battery(final_soc=0, wear_cost_per_kwh=0.01, max_charge_kw=2, **{ban: False})
        made = plan(4, assets, **keys)
        assert powers(made) == pytest.approx(expected, abs=1e-6)


def test_a_ban_holds_beside_another_battery():
    assets = {"battery": battery(final_soc=0, charge_from_grid=False), "other": battery(final_soc=0)}
    made = plan(2, assets, tariff=prices(0.1, 1, export=listed(0, 1)))
    assert powers(made) == pytest.approx([0, 0], abs=1e-6)


def test_it_is_charged_by_a_time_in_the_cheapest_hours():
    made = plan(4, {"battery": battery(final_soc=0, soc_by={"03:00": 0.8})}, tariff=prices(1, 3, 2, 0.5))
    assert powers(made)[:3] == pytest.approx([5, 0, 3])


def test_a_charge_that_cannot_be_reached_is_a_shortfall():
    made = plan(3, {"battery": battery(soc_by={"2024-06-03T01:00": 0.8})}, tariff=prices(1, 1, 1))
    assert [(each.what, round(each.amount, 4)) for each in made.shortfalls] == [
        ("below the state of charge asked for", 3)
    ]


def test_a_time_beyond_the_horizon_is_not_left_too_late():
    keys = battery(max_charge_kw=1, soc_by={"2024-06-03T12:00": 1})
    log = run(12, {"battery": keys}, tariff={"import_price_per_kwh": 1}).runs["controller"].log
    assert log["battery_soc"][-1] == pytest.approx(1)


def test_an_owners_target_lasts_until_its_time():
    made = site(3, {"battery": battery()}, tariff={"import_price_per_kwh": 1})
    asset, first = made.assets["battery"], made.timeline.step_at(START)
    now, asked = (
        StepContext(made.timeline, first, None),
        {"target_soc": 0.9, "target_by_s": made.timeline.seconds(first + 2)},
    )
    state = asset.observed(asset.observed(asset.initial_state(made.timeline, first), asked, now), {"soc": 0.1}, now)
    state = asset.advance(state, 0, now).state
    assert (state.energy_kwh, state.target_soc) == (1, 0.9)
    assert asset.advance(state, 0, StepContext(made.timeline, first + 1, None)).state.target_soc == 0


def test_a_least_power_rules_out_a_trickle():
    assets = {"house": load(1, 3), "battery": battery(initial_soc=0.4, final_soc=0, min_discharge_kw=2)}
    assert powers(plan(2, assets, tariff=prices(1, 1, export=-5))) == pytest.approx([0, -3])


def test_least_times_hold_in_a_plan_and_across_plans():
    keys = {"min_charge_kw": 1, "min_discharge_kw": 1, "min_charge_time": "2h", "min_discharge_time": "2h"}
    assert powers(arbitrage(0, 1, 0.1, 1.1, **keys)) == pytest.approx([5, 1, -1, -5])
    swings = listed(*[0.1, 1] * 10)
    log = run(12, {"battery": battery(**keys)}, tariff={"import_price_per_kwh": swings, "export_price_per_kwh": swings})
    signs = np.sign(log.runs["controller"].log["battery_kw"].round(6))
    changes = np.flatnonzero(np.diff(signs, prepend=0))
    assert len(changes) > 2
    assert np.diff(changes)[signs[changes[:-1]] != 0].min() >= 2


def test_a_shared_direction_holds_in_all_scenarios():
    assets = {
        "house": {"type": "load", "scenarios_kw": [listed(2), listed(-2)]},
        "battery": battery(initial_soc=0.5, final_soc=0),
    }
    made = site(1, assets, tariff=prices(1, export=-2))
    first = made.timeline.step_at(START)
    scenario_set, costs = Forecaster(made).scenario_set(made.archive.known_at(first)), []
    for shared in ((), ("direction",)):
        model = build_problem(
            made, made.initial_state(first), scenario_set, InformationStructure(full_recourse=True, shared=shared)
        )
        costs.append(Planner(made).solve(model).expected_cost)
    assert costs == pytest.approx([0, 1])


def test_a_quadratic_cost_sets_the_power():
    # The gain is p − 2 × 0.1 p².
    assert powers(arbitrage(0, 1, quadratic_cost_per_kw2_hour=0.1)) == pytest.approx([2.5, -2.5], abs=0.01)


def test_a_hybrid_inverter_stores_what_it_would_clip():
    assets = {"roof": pv(8, 0, 0, 0, 0, 0, 0, curtailable=True), "battery": battery(max_charge_kw=3, final_soc=0)}
    keys = {
        "tariff": {
            "import_price_per_kwh": 2,
            "export_price_per_kwh": {"daily": {"00:00": 1, "01:00": 0.5, "02:00": 0}},
        },
        "circuits": {"inverters": [{"assets": ["roof", "battery"], "max_kw": 4}]},
    }
    assert plan(2, assets, **keys).grid_kw == pytest.approx([-4, -3])
    result = run(2, assets, ["controller", "idle", "perfect"], **keys)
    assert (result.costs["controller"], result.costs["idle"]) == pytest.approx((-5.5, -4))
    # The bound stores the same 3 kWh, and is credited more for keeping them than export pays.
    kept = 3 * result.valuation.leftover_per_kwh["electricity"]
    assert result.comparable_costs["perfect"] == pytest.approx(-4 - kept)


def test_a_load_beyond_its_cable_is_a_shortfall():
    made = plan(1, {"house": load(5)}, circuits={"cables": [{"assets": ["house"], "max_import_kw": 3}]})
    assert made.shortfalls[0].amount == pytest.approx(2)


FEATURES = [
    {"charge_efficiency_by_power": {0.1: 0.7, 0.5: 0.96, 1: 0.92}, "discharge_efficiency_by_power": {0.1: 0.8, 1: 0.9}},
    {"max_charge_kw_by_soc": {0.5: 5, 0.7: 2, 1: 1}, "max_discharge_kw_by_soc": {0: 0.5, 0.4: 5}},
    {"standby_kw": 0.2, "self_discharge_per_day": 0.1, "min_soc": 0.2, "initial_soc": 0.4},
    {"ageing": {"battery_price": 3000}, "quadratic_cost_per_kw2_hour": 0.005},
    {"ageing": {"battery_price": 6000, "depth_exponent": 1.8}, "self_discharge_per_day": 0.05},
    {"min_charge_kw": 1, "min_discharge_time": "3h", "min_charge_time": "2h"},
    {"charge_from_grid": False, "discharge_to_grid": False, "soc_by": {"10:00": 0.5}},
    {"samples": True},
]


@pytest.mark.parametrize("changes", FEATURES, ids=lambda changes: next(iter(changes)))
def test_no_policy_beats_perfect_or_leaves_the_limits(changes, samples):
    random = np.random.default_rng(1)
    price = random.uniform(-0.1, 0.6, 24)
    keys = without_efficiencies(**changes | ({"samples": samples} if "samples" in changes else {}))
    assets = {"battery": keys, "house": load(*random.uniform(0, 4, 24)), "roof": pv(*random.uniform(0, 5, 24))}
    policies = ["controller", "self_consumption", "idle", "perfect"]
    result = run(16, assets, policies, tariff=prices(*price, export=listed(*price - 0.1)))
    assert result.costs["perfect"] <= min(result.costs.values()) + 1e-4
    assert result.costs["controller"] < result.costs["idle"]
    for name, each in result.runs.items():
        assert not each.notes, name
        assert (
            changes.get("min_soc", 0) - 1e-6
            <= each.log["battery_soc"].min()
            <= each.log["battery_soc"].max()
            <= 1 + 1e-6
        )
        if "charge_from_grid" in changes:
            assert (each.log["battery_kw"] * each.log["grid_kw"]).max() < 1e-6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"min_charge_kw": 6}, "min_charge_kw: is above max_charge_kw"),
        ({"samples": "x.csv"}, "stands beside samples"),
        ({"soc_by": {"17:00": 1}, "max_soc": 0.9}, "asks for more than max_soc"),
        ({"soc_by": {"tomorrow": 1}}, "is not a time of day"),
        ({"charge_efficiency_by_power": {0.5: 95}}, "less than or equal to 1"),
        ({"charge_efficiency_by_power": {0.5: 0.1, 0.6: 0.9}}, "more output for less input"),
        ({"charge_efficiency_by_power": {"file": "absent.csv"}}, "absent.csv"),
        ({"ageing": {"cycle_life": 5000, "c_rate": 1}}, "no effect beside cycle_life"),
    ],
)
def test_bad_keys_are_refused(changes, words):
    with pytest.raises(gridkeel.InputError, match=words):
        site(1, {"battery": battery(**changes)})


@pytest.mark.parametrize(
    ("row", "words"), [("0.5,-2,-1.9", "makes energy"), ("0.5,,1", "lacks a number"), ("-1,2,1.9", "soc outside")]
)
def test_a_bad_sample_is_refused_with_its_line(tmp_path, row, words):
    (tmp_path / "samples.csv").write_text(f"{SAMPLES}\n{row}")
    with pytest.raises(gridkeel.InputError, match=f"line 20.*{words}"):
        site(1, {"battery": without_efficiencies(samples=str(tmp_path / "samples.csv"))})


@pytest.mark.parametrize(("name", "words"), [("rof", "no asset"), ("roof", "curtailable: true")])
def test_an_inverter_needs_assets_that_it_can_clip(name, words):
    with pytest.raises(gridkeel.InputError, match=words):
        site(1, {"roof": pv(1)}, circuits={"inverters": [{"assets": [name], "max_kw": 1}]})
