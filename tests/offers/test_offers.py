"""Offers, against cases worked by hand, the extensive form and reference answers."""

import json

import numpy as np
import pytest
from sites import DEMO, START, battery, listed, load, pv, site

from gridkeel.forecast.forecaster import Forecaster
from gridkeel.markets.flexibility import Request
from gridkeel.studies.offer import offer
from gridkeel.trading.offers.offer import OfferContext

GRID = {"max_import_kw": 20, "max_export_kw": 10}
ON_DEMO = ("--at", "2024-05-21T06:00", "--from", "2024-05-21T08:00", "--to", "2024-05-21T11:00")


def hour(number):
    return f"2024-06-03T{number:02}:00"


def scenarios(kind, *paths, **changes):
    return {"type": kind, "scenarios_kw": [listed(*path) for path in paths]} | changes


def ten_peaks():
    return site(2, {"house": scenarios("load", *[(0, peak) for peak in range(1, 11)])}, grid=GRID)


def shifting(**keys):
    """A kW less in the last two hours takes 2 kWh, each with 0.1 of wear."""
    assets = {"house": load(4, 4, 8, 8), "battery": battery(final_soc=0, wear_cost_per_kwh=0.1)}
    return site(4, assets, grid=GRID, tariff={"import_price_per_kwh": 1}, **keys)


def uncertain(seed=0, count=40, **planning):
    random = np.random.default_rng(seed)
    assets = {
        "house": load(*random.uniform(4, 14, 12)),
        "roof": pv(*random.uniform(0, 12, 12)),
        "battery": battery(initial_soc=0.5, final_soc=0.5, charge_efficiency=0.9, wear_cost_per_kwh=0.02),
    }
    errors = {"model": "gaussian", "load_sigma": 0.2, "generation_sigma": 0.2, "correlation": 0.9}
    peaks = [{"price_per_kw": 0.3, "peak_so_far_kw": 5}]
    tariff = {"import_price_per_kwh": listed(*random.uniform(0.1, 0.4, 12)), "peak_charges": peaks}
    return site(12, assets, grid=GRID, tariff=tariff, planning={"errors": errors, "scenarios": count} | planning)


@pytest.mark.parametrize("name", ["offer-window", "offer-per-step"])
def test_reference_cases(shared, cli, name):
    case = json.loads((shared / "cases" / "expected.json").read_text())[name]
    made = cli("offer", shared / "cases" / f"{name}.yaml", *case["arguments"], "--json").json
    assert made["expected_cost"] == pytest.approx(case["expected_cost"], abs=1e-4)
    assert sum(made["costs"].values()) == pytest.approx(made["expected_cost"])


@pytest.mark.parametrize(
    ("reliability", "limit_kw", "kept"), [("expected", 5.5, 0.5), (0.9, 9, 0.9), (0.31, 4, 0.4), (1, 10, 1)]
)
def test_the_limit_is_the_mean_or_a_quantile_of_the_peaks(reliability, limit_kw, kept):
    made = offer(ten_peaks(), START, hour(1), hour(2), 2, reliability=reliability)
    assert (made.limit_kw, made.offer_kw, made.delivery_probability) == pytest.approx((limit_kw, 20 - limit_kw, kept))
    assert made.expected_cost == pytest.approx(-2 * (20 - limit_kw))


def test_the_sites_own_scenarios_give_no_independent_check():
    made = offer(ten_peaks(), START, hour(1), hour(2), 2, penalty_per_kw=11).to_json()
    assert not made["out_of_sample"]
    assert "none that the offer was not fitted to" in made["notes"][0]
    assert (made["expected_penalty"], made["lowest_price_per_kw"]) == pytest.approx((1.1, 0.1))
    assert (made["delivered_kw"]["p10"], made["delivered_kw"]["p90"]) == (10, 18)


def test_the_expected_peak_is_raised_to_zero_only_after_averaging():
    assets = {"house": scenarios("load", [6], [0]), "roof": scenarios("pv", [0], [4])}
    assert offer(site(1, assets, grid=GRID), START, START, hour(1), 1, reliability="expected").limit_kw == 1


def test_the_battery_is_used_only_above_the_price_that_pays():
    made = offer(shifting(), START, hour(2), hour(4), 0.5, prices=[0.3, 0.1])
    assert (made.limit_kw, made.cost_of_keeping, made.lowest_price_per_kw) == pytest.approx((3, 1, 1 / 17))
    assert [each.limit_kw for each in made.curve] == pytest.approx([8, 3])
    assert made.to_frame()["limit_kw"].fillna(-1).tolist() == pytest.approx([-1, -1, 3, 3])


def test_per_step_has_a_limit_and_a_price_for_each_step():
    made = offer(shifting(), START, hour(1), hour(3), 0.15, per_step=True)
    assert np.sum(made.offer_kw) == pytest.approx(16 + 12 + 5)
    assert (made.revenue, made.delivery_probability) == (pytest.approx(0.15 * 33), [1, 1])


@pytest.mark.parametrize(("price", "curtailable", "limit_kw"), [(1, False, 3), (1, True, 0), (0.1, True, 3)])
@pytest.mark.parametrize("reliability", ["expected", 0.9])
def test_an_export_limit_is_kept_by_charging_and_then_by_curtailing(price, curtailable, limit_kw, reliability):
    assets = {"roof": pv(8, 0, curtailable=curtailable), "battery": battery(final_soc=0)}
    selling = site(2, assets, grid=GRID, tariff={"import_price_per_kwh": 1, "export_price_per_kwh": 0.2})
    made = offer(selling, START, START, hour(1), price, export=True, reliability=reliability)
    assert (made.limit_kw, made.offer_kw, made.plan.command.floor_kw) == pytest.approx(
        (limit_kw, 10 - limit_kw, -limit_kw)
    )


def test_a_window_beyond_the_horizon_lengthens_the_plan():
    assets = {"house": {"type": "load", "forecast_kw": 8}, "battery": battery()}
    made = offer(site(2, assets, grid=GRID, tariff={"import_price_per_kwh": 1}), START, hour(9), hour(11), 5)
    assert (made.limit_kw, len(made.plan.span)) == (3, 11)


def test_a_site_that_needs_its_whole_connection_offers_nothing():
    made = offer(site(1, {"house": load(25)}, grid=GRID), START, START, hour(1), 1)
    assert (made.limit_kw, made.offer_kw, made.lowest_price_per_kw, made.paying_order()) == (20, 0, None, None)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("terms", [{}, {"per_step": True}, {"export": True}])
def test_the_fast_form_equals_the_extensive_one(seed, terms):
    made = uncertain(seed, 15)
    now = made.timeline.step_at(START)
    ahead = OfferContext(made, Forecaster(made), made.archive.known_at(now), made.initial_state(now), now + 9)
    fast, plain = (
        ahead.offer(Request("", now + 6, now + 9, 0.2, 0, None, **terms), plain=each) for each in (False, True)
    )
    assert fast.plan.is_fast
    assert not plain.plan.is_fast
    assert fast.expected_cost == pytest.approx(plain.expected_cost, abs=1e-3)


def test_reliability_holds_on_scenarios_that_were_not_fitted():
    made = uncertain(count=400, command="setpoint")
    offers = [offer(made, START, hour(6), hour(10), 0.3, reliability=each) for each in (0.5, 0.9, 0.99)]
    assert [each.delivery_probability for each in offers] == pytest.approx([0.5, 0.9, 0.99], abs=0.06)
    assert offers[0].limit_kw < offers[1].limit_kw < offers[2].limit_kw
    assert offers[1].to_json()["out_of_sample"]


def test_following_the_meter_keeps_a_limit_more_often():
    fixed, following = (
        offer(uncertain(command=each), START, hour(6), hour(10), 0.3, reliability=0.5)
        for each in ("setpoint", "follow")
    )
    assert following.delivery_probability > fixed.delivery_probability


@pytest.mark.parametrize(
    "planning",
    [
        {"method": "deterministic"},
        {"method": "robust"},
        {"recourse": "full"},
        {"reduce": {"to": 5}},
        {"risk": {"weight": 0.5}},
    ],
)
def test_every_way_to_plan_gives_a_reliable_offer(planning):
    assert offer(uncertain(**planning), START, hour(6), hour(10), 0.3).delivery_probability > 0.75


def test_the_command_line_writes_its_page_and_table(cli, tmp_path, browser):
    page, table = tmp_path / "offer.html", tmp_path / "offer.csv"
    options = ("--price-per-kw", 0.5, "--prices", "0.01,1", "--set", "planning.scenarios=12", "--set", "name=<b>x</b>")
    ran = cli("offer", DEMO, *ON_DEMO, *options, "--per-step", "--html", page, "--csv", table)
    assert "lowest price that pays" in ran.out
    assert sum(not line.endswith(",") for line in table.read_text().splitlines()) == 1 + 6
    tab = browser.new_page()
    tab.set_default_timeout(120_000)
    tab.goto(page.as_uri())
    assert tab.inner_text("h1") == "<b>x</b>"
    assert tab.locator(".js-plotly-plot").count() == 6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("--reliability", "90"), "--reliability must be a probability"),
        (("--reliability", "nan"), "--reliability must be a probability"),
        (("--price-per-kw", "-1"), "--price-per-kw must be a number from 0"),
        (("--penalty-per-kw", "inf"), "--penalty-per-kw must be"),
        (("--prices", "1;2"), "--prices"),
        (("--to", "2024-05-21T08:00"), "is not after --from"),
        (("--from", "2024-05-21T05:00"), "is before --at"),
        (("--to", "2025-05-21T05:00"), "more than 31 days"),
        (("--from", "teatime"), "is not a time"),
        (("--set", "grid.max_import_kw=null"), "max_import_kw"),
    ],
)
def test_bad_input_is_refused(cli, changes, words):
    ran = cli("offer", DEMO, *ON_DEMO, "--price-per-kw", 1, *changes)
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


def test_an_offer_does_not_look_ahead():
    def made(later_kw):
        measured = listed(*np.resize([3.0, 5, 4, 6, 7], 24 * 20), *[later_kw] * 24, start="2024-05-14T00:00")
        house = {"type": "load", "measured_kw": measured | {"published": "after"}}
        return offer(site(6, {"house": house}, grid=GRID), START, hour(2), hour(4), 1).terms()

    assert made(1) == made(15)
