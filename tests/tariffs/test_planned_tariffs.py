"""What a plan says that a tariff costs is what settling it charges."""

import json
from collections import Counter

import numpy as np
import pytest
from pydantic import TypeAdapter
from pydantic_core import to_json
from pytest import approx
from sites import DEMO, battery, listed, load, plan
from tariff_sites import ELVIA, HALF_AT_NIGHT, peak

import gridkeel
from gridkeel.control.controller import Controller
from gridkeel.markets.tariff.peak_levels import free_height_kw
from gridkeel.markets.tariff.span_bill import SpanBill
from gridkeel.markets.tariff.tariff import Billing
from gridkeel.model.operation import Metered, StepContext
from gridkeel.optimization.perfect_foresight import as_it_happened, plan_with_perfect_foresight
from gridkeel.simulation.plant import Actuals

START, END, STEPS = "2024-05-30T12:30", "2024-06-02T12:30", 144
PAIRS = [{"price_per_kw": 1, "price_per_kwh": 0.1}, {"from_hours": 10, "price_per_kw": 1.9, "price_per_kwh": 0.01}]
PEAKS = {
    "weights": {"price_per_kw": 3, "windows": HALF_AT_NIGHT},
    "floor": {"price_per_kw": 3, "min_kw": 5, "months": [6]},
    "interval": {"price_per_kw": 3, "interval": "1h", "windows": HALF_AT_NIGHT},
    "daily": {"price_per_kw": 1, "per": "day", "interval": "1h", "rolling_periods": 2},
    "top days": {"price_per_kw": 3, "top_days": 2},
    "bands": {"top_days": 2, "bands": {0: 1, 2: 3, 3: 5, 5: 9}},
    "rising tiers": {"price_per_kw": 0.1, "tiers": [{"above_kw": 4, "add_per_kw": 3}]},
    "falling tiers": {"price_per_kw": 3, "tiers": [{"above_kw": 2, "add_per_kw": -2.9}]},
    "ratchet": {"price_per_kw": 3, "ratchet": {"share": 0.9, "periods": 1}, "earlier_peaks_kw": [9, 6]},
    "rolling": {"price_per_kw": 3, "rolling_periods": 3, "min_kw": 2.5, "earlier_peaks_kw": [9, 1, 6]},
    "pairs": {"price_pairs": PAIRS},
}
ENERGY = {
    "fees": {"fees_per_kwh": {"network": {"daily": {"06:00": 0.1, "22:00": 0}}}, "fixed_charges": [{"price": 9}]},
    "rising": {"tiers": [{"above_kwh": 30, "add_per_kwh": 0.2}]},
    "falling": {"tiers": [{"above_kwh": 30, "add_per_kwh": -0.1}]},
    "net": {"net_metering": "day", "tiers": [{"above_kwh": 20, "add_per_kwh": 0.1}]},
    "hourly": {"billing_interval": "1h", "fees_per_kwh": {"network": 0.1}},
    "all": {"billing_interval": "1h", "net_metering": "month", "tiers": [{"above_kwh": 20, "add_per_kwh": 0.1}]},
}
FORMS = {name: peak(**keys) for name, keys in PEAKS.items()} | ENERGY
TOLD = {name: peak(**keys, peak_so_far_kw=2.5) for name, keys in PEAKS.items()} | {
    "pairs": peak(price_pairs=PAIRS, peak_so_far_kw=2.5, import_so_far_kwh=15),
    "days": peak(price_per_kw=3, top_days=3, top_days_so_far_kw=[7, 1, 3, 2]),
    "rising": ENERGY["rising"] | {"import_so_far_kwh": 25},
    "falling": ENERGY["falling"] | {"import_so_far_kwh": 35},
    "net": ENERGY["net"] | {"net_so_far_kwh": -40},
}


def random_site(tariff, seed=0, **keys):
    random = np.random.default_rng(seed)
    net_kw = random.gamma(2, 1.5, STEPS) - np.repeat([1, 1, 4], 48)
    prices = {
        "import_price_per_kwh": listed(*random.uniform(0.2, 0.4, STEPS), start=START),
        "export_price_per_kwh": 0.05,
    }
    store = battery(capacity_kwh=4, charge_efficiency=0.9, final_soc=0)
    assets = {"house": {"type": "load", "forecast_kw": listed(*net_kw, start=START)}, "battery": store}
    described = {"timezone": "Europe/Oslo", "step": "30min", "horizon": "72h", "assets": assets}
    return gridkeel.load_site(described | {"tariff": prices | tariff | {"tax_share": 0.25}} | keys)


def settled(site, state, grid_kw):
    costs, read, state = Counter(), Actuals(site.archive), state.markets["tariff"]
    for step, kw in enumerate(grid_kw.tolist(), site.timeline.step_at(START)):
        state, cost, *_ = site.markets["tariff"].settle(state, Metered(kw, {}), StepContext(site.timeline, step, read))
        costs.update(cost)
    assert TypeAdapter(Billing).validate_python(json.loads(to_json(state))) == state
    return dict(costs)


@pytest.mark.parametrize("name", [*FORMS, *(f"told {name}" for name in TOLD), "plain", "others"])
def test_the_bill_of_a_whole_span_is_the_sum_of_its_steps(name):
    others = {"export_tiers": [{"above_kwh": 3, "per": "day", "add_per_kwh": -0.04}], "minimum_bills": [{"price": 150}]}
    forms = FORMS | {f"told {key}": each for key, each in TOLD.items()}
    site = random_site((forms | {"plain": peak(price_per_kw=2, peak_so_far_kw=3), "others": others})[name])
    span = site.timeline.span(first := site.timeline.step_at(START), first + STEPS)
    state, grid_kw = site.initial_state(first), site.archive.actual("assets.house.forecast_kw", span)
    whole = SpanBill(site.markets["tariff"], state.markets["tariff"], as_it_happened(site, span))
    assert whole.total(0, grid_kw) == approx(sum(settled(site, state, grid_kw).values()))


def assert_agrees(made, costs):
    assert dict.fromkeys(made.costs | costs, 0) | made.costs == approx(dict.fromkeys(made.costs, 0) | costs, abs=1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_hindsight_costs_what_is_settled_and_no_policy_costs_less(form):
    site = random_site(FORMS[form])
    first = site.timeline.step_at(START)
    best = plan_with_perfect_foresight(site, site.opening_state(first), site.timeline.span(first, first + STEPS))
    assert_agrees(best, settled(site, site.opening_state(first), best.grid_kw))
    ahead = gridkeel.plan(site, START)
    assert_agrees(ahead, settled(site, site.initial_state(first), ahead.grid_kw))
    simple = gridkeel.backtest(site, START, END, ["idle", "self_consumption"], workers=1).costs
    assert best.expected_cost <= min(ahead.expected_cost, *simple.values()) + 0.01
    assert ahead.expected_cost < simple["idle"]


@pytest.mark.parametrize("form", TOLD)
def test_a_plan_that_is_told_the_period_so_far_minimises_what_is_settled(form):
    site = random_site(TOLD[form], seed=1)
    made = gridkeel.plan(site, START)
    assert_agrees(made, settled(site, site.initial_state(site.timeline.step_at(START)), made.grid_kw))
    assert made.objective == approx(made.expected_cost, abs=1e-3)


@pytest.mark.parametrize(("capacity_kwh", "peak_kw", "cost"), [(1.9, 7, 170), (2.1, 5, 0)])
def test_a_peak_is_shaved_only_where_that_reaches_a_lower_band(capacity_kwh, peak_kw, cost):
    store = battery(capacity_kwh=capacity_kwh, initial_soc=1, final_soc=0, wear_cost_per_kwh=1)
    made = plan(2, {"house": load(1, 7), "battery": store}, tariff=peak(bands=ELVIA, peak_so_far_kw=3))
    assert (made.grid_kw.max(), made.costs["peak"]) == approx((peak_kw, cost), abs=1e-3)


@pytest.mark.parametrize(
    ("charge", "peak_kw"),
    [
        ({"price_per_kw": 9, "min_kw": 6}, 6),
        ({"price_per_kw": 9, "ratchet": {"share": 0.5}, "earlier_peaks_kw": [13]}, 6.5),
        ({"price_per_kw": 9, "windows": [{"from": "08:00"}]}, 7),
    ],
)
def test_nothing_is_spent_on_a_peak_that_is_free(charge, peak_kw):
    store = battery(initial_soc=1, final_soc=0, wear_cost_per_kwh=0.1)
    assert plan(2, {"house": load(1, 7), "battery": store}, tariff=peak(**charge)).grid_kw.max() == approx(peak_kw)


@pytest.mark.parametrize("form", FORMS)
def test_the_default_controller_needs_no_solver(form):
    site = gridkeel.load_site(DEMO, {"tariff.peak_charges": []} | {f"tariff.{k}": v for k, v in FORMS[form].items()})
    step, controller = site.timeline.step_at("2024-05-14T09:30"), Controller(site)
    controller.planner.solver = None
    assert controller.replan(site.archive.known_at(step), site.initial_state(step)).strategy == "dynamic_programming"


@pytest.mark.parametrize("method", ["stochastic", "deterministic", "robust"])
@pytest.mark.parametrize("told", [{}, {"peak_so_far_kw": 10}])
def test_every_method_plans_a_rich_tariff(method, told):
    changes = {f"tariff.{key}": value for key, value in (ENERGY["all"] | peak(**PEAKS["top days"], **told)).items()}
    made = gridkeel.plan(gridkeel.load_site(DEMO, changes | {"planning.method": method}), "2024-05-14T09:30")
    assert made.status == "optimal"
    assert made.costs["peak"] > -1e-6
    assert made.costs["import"] > 0


@pytest.mark.parametrize(("top_kw", "mean_kw", "free_kw"), [((6, 5, 4), 5, 4), ((8, 1, 0), 5, 3.5), ((3, 2, 1), 5, 5)])
def test_the_height_that_further_days_may_reach(top_kw, mean_kw, free_kw):
    assert free_height_kw(top_kw, mean_kw) == approx(free_kw)


def test_the_controller_holds_the_lowest_band_within_reach():
    # Evenings of 6 kW for 2 h: 3 kWh bring them to 4.5 kW, if the store keeps them until then.
    days_kw = np.tile([1.0] * 18 + [6, 6] + [1.0] * 4, 31) + np.random.default_rng(0).normal(0, 0.02, 744)
    house = {"type": "load", "measured_kw": listed(*days_kw, start="2024-05-01") | {"published": "after"}}
    tariff = {"import_price_per_kwh": 0.2} | peak(top_days=3, bands=ELVIA)
    described = {"timezone": "UTC", "step": "1h", "assets": {"house": house, "battery": battery(capacity_kwh=3)}}
    made = gridkeel.backtest(
        gridkeel.load_site(described | {"tariff": tariff}),
        "2024-05-27",
        "2024-05-31",
        ["controller", "self_consumption"],
        workers=1,
    )
    assert [run.costs["peak"] for run in made.runs.values()] == approx([250, 420])
