"""Day-ahead bids: their quantities, what they may know, and the command."""

import csv

import numpy as np
import pytest
from hypothesis import given, strategies as st
from market_sites import DETERMINISTIC, MONDAY, TUESDAY, WEDNESDAY, measured, megawatt, noisy_market, run
from pytest import approx
from sites import DEMO, EXAMPLES, battery, site

from gridkeel.studies.bid import bid
from gridkeel.trading.bids.energy import cheapest_cover

MAY = "2024-05-01T00:00"
FLAT = {"day_ahead_price_per_kwh": 0.05, "real_time_price_per_kwh": 0.05}
RESERVE_BATTERY = EXAMPLES / "reserve_battery" / "site.yaml"


def positions(of_site, day=TUESDAY):
    return np.array(bid(of_site, day).to_json()["day_ahead"]["position_kw"])


def uncertain_load(market, kind="load", **keys):
    """10, 20, ..., 100 kW, each as likely: a mean of 55 and a standard deviation of 28.72."""
    works = {"type": kind, "scenarios_kw": list(range(10, 101, 10))}
    return site(24, {"works": works}, market=FLAT | market, **keys)


@pytest.mark.parametrize(
    ("market", "expected_kw"),
    [
        ({}, 55),
        ({"cover_probability": 0.9}, 90),
        ({"cover_probability": 0.25}, 30),
        ({"cover_probability": 0.5, "cover_from": "normal"}, 55),
        ({"cover_probability": 0.9, "cover_from": "normal"}, 55 + 1.28155 * 28.7228),
        # A shortage costs 0.03 more than the day-ahead price and a surplus 0.01: the quantile is 3/4.
        ({"real_time_price_per_kwh": 0.08, "surplus_price_per_kwh": 0.04}, 80),
    ],
)
@pytest.mark.parametrize("planning", [{}, DETERMINISTIC])
def test_the_bid_is_a_quantile_of_the_net_load(market, expected_kw, planning):
    assert positions(uncertain_load(market, planning=planning)) == approx(np.full(24, expected_kw), abs=0.01)


def test_a_position_stays_within_what_the_site_can_do():
    sure = {"cover_probability": 0.999, "cover_from": "normal"}
    assert set(positions(uncertain_load(sure, grid={"max_import_kw": 95}))) == {95}
    assert positions(uncertain_load(sure, "pv")).max() <= 0  # it cannot take power


def test_the_schedule_is_made_on_day_ahead_prices_and_bid_by_the_hour():
    day_ahead = {"daily": {"00:00": 0.05, "03:00": 0.01, "04:00": 0.05, "18:00": 0.2, "19:00": 0.05}}
    store = battery(capacity_kwh=5, charge_efficiency=0.9999, final_soc=0)
    trading = site(24, {"battery": store}, step="15min", market=FLAT | {"day_ahead_price_per_kwh": day_ahead})
    assert positions(trading) == approx([0, 0, 0, 5, *[0] * 14, -5, *[0] * 5], abs=0.01)


@pytest.mark.parametrize("policy", ["controller", "paper_day_ahead"])
def test_a_bid_knows_nothing_that_is_published_after_its_gate(policy):
    gate = 33 * 24 + 12  # Monday noon

    def bid_with(change):
        market, load_kw = noisy_market(3, 37, cover_probability=0.9), np.random.default_rng(0).uniform(50, 90, 37 * 24)
        day_ahead, real_time = (market[f"{key}_price_per_kwh"]["values"] for key in ("day_ahead", "real_time"))
        for values, first in ((day_ahead, gate + 12), (real_time, gate), (load_kw, gate)):
            values[first:] = [value * (1 + change * (index % 5)) for index, value in enumerate(values[first:])]
        assets = {"battery": megawatt(), "works": {"type": "load", "measured_kw": measured(load_kw, MAY)}}
        trading = site(24, assets, market=market)
        ran = run(trading, f"{MONDAY}T11:00", f"{MONDAY}T15:00", policy)
        return [each.position for each in ran.state.markets["market"].bids], positions(trading).tolist()

    assert bid_with(0) == bid_with(3)
    assert len(bid_with(0)[0]) == 1


def test_a_gate_that_has_passed_is_not_made_up_for():
    ran = run(uncertain_load({}), f"{MONDAY}T13:00", WEDNESDAY)
    assert not ran.log["market_position_kw"].any()


@pytest.mark.parametrize("form", ["scenarios", "normal"])
def test_a_backtest_counts_how_often_the_bid_covered(form):
    load_kw = np.random.default_rng(5).normal(100, 10, 24 * 60)
    market = FLAT | {"cover_probability": 0.8, "cover_from": form}
    works = {"works": {"type": "load", "measured_kw": measured(load_kw, MAY)}}
    ran = run(site(24, works, market=market, planning={"replan_every": "24h"}), "2024-06-15", "2024-06-29")
    share = ran.parts["market"]["share_of_bids_that_covered"]
    assert share == approx((ran.log["works_kw"] <= ran.log["market_position_kw"])[24:].mean())
    assert share == approx(0.8, abs=0.08)


@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=8))
def test_no_quantity_costs_less_than_the_cheapest_cover(scenarios):
    needs, short, long = np.array(scenarios, float).T

    def cost(quantity):
        return short @ (needs - quantity).clip(0) + long @ (quantity - needs).clip(0)

    chosen = cheapest_cover(needs[:, None], short[:, None], long[:, None])[0]
    assert cost(chosen) == approx(min(map(cost, range(-50, 51))))


def test_the_command_prints_and_writes_the_same_bids(cli, tmp_path):
    file = tmp_path / "bids.csv"
    made = cli("bid", RESERVE_BATTERY, "--for", "2024-09-24", "--csv", file, "--json").json
    rows = list(csv.DictReader(file.read_text().splitlines()))
    assert [row["time"] for row in rows] == made["day_ahead"]["time"]
    assert [float(row["position_kw"]) for row in rows] == approx(made["day_ahead"]["position_kw"], abs=1e-3)
    assert [float(row["fcr_n_kw"]) for row in rows] == approx(made["reserves"]["fcr_n"]["capacity_kw"])
    assert made["reserves"]["fcr_n"]["known_at"] == "2024-09-23T18:00:00+02:00"
    assert all(kw % 100 == 0 for own in made["reserves"].values() for kw in own["capacity_kw"])
    assert "the bids for 2024-09-24 earn" in cli("bid", RESERVE_BATTERY, "--for", "2024-09-24").out


def test_bids_can_be_made_before_the_gate(cli):
    made = cli("bid", RESERVE_BATTERY, "--at", "2024-09-23T09:00", "--json").json
    assert (made["for"], made["day_ahead"]["known_at"]) == ("2024-09-24", "2024-09-23T09:00:00+02:00")
    assert all(kw % 100 == 0 for kw in made["reserves"]["fcr_n"]["capacity_kw"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([DEMO], "Add a `market` or a `reserves` block"),
        ([RESERVE_BATTERY, "--for", "tomorrow"], "is not a day"),
        ([RESERVE_BATTERY, "--for", "2024-09-24", "--at", "2024-09-03"], "more than 7 days after"),
    ],
)
def test_the_command_refuses_bad_input(cli, arguments, words):
    ran = cli("bid", *arguments)
    assert ran.code == 2
    assert words in ran.err
