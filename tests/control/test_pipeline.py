"""The choice of strategy, the feedback rule, and the figures behind a command's band and cap."""

import numpy as np
import pytest
from sites import DEMO, EXAMPLES, START, battery, listed, load, site

import gridkeel
from gridkeel.control.dispatch import Dispatch
from gridkeel.model.command import Command, feedback
from gridkeel.model.meter import Peak
from gridkeel.model.operation import ANY_POWER, Rule, StepContext
from gridkeel.model.problem import InformationStructure, Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.terminal_value import UnavoidablePeaks
from gridkeel.site.schema import site_schema

AT = "2024-05-21T05:00"
SURE = {"errors": {"model": "gaussian", "load_sigma": 1e-3}}
ENGINE = {"type": "generator", "min_kw": 5, "max_kw": 20, "cost_per_kwh": 0.15}


@pytest.mark.parametrize(
    ("changes", "strategy"),
    [
        ({}, "dynamic_programming"),
        ({"planning.method": "deterministic"}, "deterministic"),
        ({"planning.method": "robust"}, "robust"),
        ({"planning.recourse": "none"}, "stochastic_program"),
        ({"planning.value_stores": False, "assets.engine": ENGINE}, "relax_and_fix"),
    ],
)
def test_plan_and_check_name_the_same_strategy(cli, changes, strategy):
    flags = [each for key, value in changes.items() for each in ("--set", f"{key}={value}")] + ["--set", "horizon=6h"]
    assert cli("plan", DEMO, "--at", AT, *flags, "--json").json["strategy"] == strategy
    checked = cli("check", DEMO, *flags, "--json").json
    assert checked["strategy"] == strategy
    assert bool(checked["passed_over"]) == (strategy != "dynamic_programming")


def test_the_dispatch_of_one_asset_is_the_feedback_rule():
    random = np.random.default_rng(0)
    made = site(1, {"home": load(0), "b": battery(initial_soc=0.5)})
    for net_kw, target_kw, cap_kw, *band_kw in random.uniform(-2, 2, (200, 5)):
        rules = {"home": Rule(np.inf), "b": Rule(min(band_kw), tuple(sorted(band_kw)), ANY_POWER)}
        now = StepContext(made.timeline, 0, lambda key, step, net_kw=net_kw: net_kw)
        done = Dispatch(made.assets, made.initial_state(0).assets, Command(rules, target_kw, cap_kw), now)
        assert done.power_kw["b"] == pytest.approx(feedback(target_kw - net_kw, *sorted(band_kw), cap_kw - net_kw))


def first_band_kw(prices, **keys):
    tariff = {"import_price_per_kwh": listed(*prices, 0, 0), "export_price_per_kwh": 0}
    made = gridkeel.plan(site(4, {"home": load(5, 5, 0, 0), "b": battery(**keys)}, tariff=tariff, planning=SURE), START)
    assert made.command.strategy == "dynamic_programming"
    return made.command.rules["b"].follow_kw[0]


@pytest.mark.parametrize(("later", "buys"), [(0.39, False), (0.41, True)])
def test_charging_pays_once_the_spread_covers_the_wear(later, buys):
    assert (first_band_kw([0.3, later], wear_cost_per_kwh=0.1) > 4) == buys


@pytest.mark.parametrize(("later", "buys"), [(0.37, False), (0.38, True)])
def test_charging_pays_once_the_spread_covers_the_loss(later, buys):
    assert (first_band_kw([0.3, later], charge_efficiency=0.8) > 4) == buys  # 0.3 / 0.8 = 0.375


@pytest.mark.parametrize(("later", "covers"), [(0.29, True), (0.31, False)])
def test_a_stored_kwh_goes_to_the_more_expensive_hour_whatever_the_wear(later, covers):
    assert (first_band_kw([0.3, later], wear_cost_per_kwh=0.1, initial_soc=0.5) < -4) == covers


def test_the_solvers_cap_is_the_third_lowest_of_ten_planned_peaks():
    assets = {"home": {"type": "load", "scenarios_kw": [listed(1, peak_kw) for peak_kw in range(11, 21)]}}
    tariff = {"import_price_per_kwh": 0.1, "peak_charges": [{"price_per_kw": 5, "peak_so_far_kw": 2}]}
    assert gridkeel.plan(site(2, assets, tariff=tariff), START).command.cap_kw == pytest.approx(13)


def bare_problem(recent_net_kw=None):
    timeline = site(24, {"home": load(0)}).timeline
    return Problem(
        ScenarioSet(timeline.span(0, 24), {}, np.ones(1), recent_net_kw=recent_net_kw), InformationStructure()
    )


@pytest.mark.parametrize(("days", "levels_kw"), [(1, [4, 12, 20, 28, 36]), (10, [31, 35, 37, 38, 39])])
def test_a_peak_is_priced_by_the_chance_that_no_later_day_passes_it(days, levels_kw):
    # Past days peaked at 1 to 39 kW, so the highest of n days is below x kW with a probability of (x / 40)^n.
    model = bare_problem(np.arange(1.0, 40)[:, None] * np.ones(24))
    model.meter.charge_peak(peak := Peak(np.ones(24), 0.0, 10.0, days_beyond=days))
    UnavoidablePeaks().discount(model)
    assert peak.levels_kw[1:] == pytest.approx(levels_kw, abs=1.01)
    assert peak.prices_per_kw == pytest.approx([0.5, *[1.9] * 5])


@pytest.mark.parametrize(("at", "days"), [("2024-05-10T00:00", 21), ("2024-05-29T12:00", 1.5)])
def test_a_peak_counts_the_days_of_its_month_that_lie_beyond_the_horizon(at, days):
    assert gridkeel.plan(gridkeel.load_site(DEMO), at).model.meter.peaks[0].days_beyond == pytest.approx(days)


def test_energy_at_the_end_is_worth_less_than_cheap_import_and_more_than_export():
    model = bare_problem()
    model.meter.price(("import", np.repeat([[0.2, 0.4]], 12, axis=1)), ("export", 0.04))
    assert model.terminal_price() == pytest.approx(0.16)


def with_defaults(written, node, definitions):
    """A block of a site file, with every key that it leaves out written at the default that the schema documents."""
    for option in [node, *node.get("anyOf", []), *node.get("oneOf", [])]:
        option = definitions[option["$ref"].rpartition("/")[2]] if "$ref" in option else option
        keys = option.get("properties", {})
        if isinstance(written, list) and "items" in option:
            return [with_defaults(each, option["items"], definitions) for each in written]
        if not isinstance(written, dict) or keys.get("type", {}).get("const") != written.get("type"):
            continue
        if keys and written.keys() <= keys.keys():
            defaults = {key: each["default"] for key, each in keys.items() if each.get("default") is not None}
            return defaults | {key: with_defaults(each, keys[key], definitions) for key, each in written.items()}
        if isinstance(inner := option.get("additionalProperties"), dict):
            return {key: with_defaults(each, inner, definitions) for key, each in written.items()}
    return written


@pytest.mark.parametrize(
    ("example", "at", "changes"),
    [
        ("demo", AT, {}),
        ("demo", AT, {"assets.engine": ENGINE, "assets.battery.ageing": {"cycle_life": 4000}}),
        ("home", "2024-03-12T14:00", {}),
        ("island", "2024-03-12T14:00", {}),
        ("reserve_battery", "2024-09-20T11:00", {}),
    ],
)
def test_a_key_written_at_its_default_changes_nothing(example, at, changes):
    path, schema = EXAMPLES / example / "site.yaml", site_schema()
    bare = gridkeel.load_site(path, changes | {"horizon": "8h", "planning": {}})
    written = with_defaults(bare.document.data, schema, schema["$defs"])
    assert written["planning"]["mip_gap"] == written["planning"]["recourse"] == "auto"
    spelt_out = gridkeel.load_site(path, written)
    assert gridkeel.plan(spelt_out, at).to_json() == gridkeel.plan(bare, at).to_json()
    assert spelt_out.markets.keys() == bare.markets.keys()


def test_a_trade_brings_the_next_plan_forward():
    request = {"from": "01:00", "to": "02:00", "notice": "0", "price_per_kw": 1, "penalty_per_kw": 5}
    keys = {"grid": {"max_import_kw": 20}, "flexibility": {"requests": [request]}, "planning": {"replan_every": "4h"}}
    assets = {"home": {"type": "load", "forecast_kw": 4}, "b": battery(initial_soc=1, wear_cost_per_kwh=0.1)}
    result = gridkeel.backtest(site(4, assets, **keys), START, "2024-06-03T02:00", ["controller"])
    assert result.runs["controller"].log["grid_kw"] == pytest.approx([4, 0])
