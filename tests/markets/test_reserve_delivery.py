"""Reserves in closed loop: calls, failures, and headroom that stays free."""

from dataclasses import replace

import numpy as np
import pytest
from market_sites import MONDAY, TUESDAY, WEDNESDAY, measured, megawatt, noisy_market, product, reserve_site, run
from pytest import approx
from sites import START, listed

import gridkeel
from gridkeel.simulation.plant import Actuals, moment
from gridkeel.studies.bid import bid

HELD_HERE = {"assets": ["battery"]}


def calls(*shares):
    """Not known beforehand, and after a quiet week."""
    return measured([*[0] * 168, *shares, *[0] * 30], "2024-05-27T00:00")


def test_capacity_is_paid_from_the_first_day_that_could_be_bid():
    ran = run(reserve_site({"fcr_n": product()}))
    assert ran.log["reserves_fcr_n_kw"] == approx([0] * 24 + [500] * 24)
    assert ran.cost == approx(-0.01 * 500 * 24)


def test_a_call_moves_the_stored_energy_and_is_paid():
    sold = product(direction="up", sold_kw=200, activation=calls(0.5), energy_price_per_kwh=3, **HELD_HERE)
    ran = run(reserve_site({"own": sold}), end=f"{MONDAY}T01:00")
    assert (ran.log["battery_kw"][0], ran.log["battery_soc"][0]) == approx((-100, 0.4))
    assert (ran.costs["own_capacity"], ran.costs["own_energy"]) == approx((-2, -300))
    assert ran.tallies["reserve_failures"] == 0


def test_a_call_that_outlasts_the_energy_is_counted_and_charged():
    """800 kW are called for an hour, and 500 kWh are there: 3/8 of the capacity fails."""
    sold = product(sold_kw=800, activation=calls(1), penalty_per_kwh=0.5, **HELD_HERE)
    ran = run(reserve_site({"mfrr_up": sold}), end=f"{MONDAY}T01:00")
    assert (ran.tallies["reserve_failures"], ran.tallies["reserve_undelivered_kwh"]) == approx((1, 300))
    assert ran.costs["reserve_penalty"] == approx(2 * 0.01 * 300 + 0.5 * 300)


def test_capacity_that_is_not_held_is_charged_even_if_never_called():
    ran = run(reserve_site({"fcr_n": product(sold_kw=700, **HELD_HERE)}), end=f"{MONDAY}T04:00")
    assert ran.costs["reserve_penalty"] == approx(3 * 2 * 0.01 * 200)  # each step is owned up to in the next


def test_the_charge_is_restored_with_the_margin():
    """At 746 kW of FCR-N all power is taken, and only the margin of 254 kW can bring back what a call drew."""
    sold = product(sold_kw=746, activation=calls(0.3), **HELD_HERE)
    ran = run(reserve_site({"fcr_n": sold}, {"battery": megawatt(capacity_kwh=1492)}), end=f"{MONDAY}T04:00")
    assert ran.log["battery_soc"][:2] == approx([0.35, 0.5], abs=0.01)
    assert ran.costs.get("reserve_penalty", 0) == approx(0, abs=0.1)


def test_called_energy_is_settled_once_and_is_no_deviation():
    market = {"day_ahead_price_per_kwh": 0.1, "real_time_price_per_kwh": 0.1, "deviation_fee_per_kwh": 1}
    sold = product(direction="up", sold_kw=200, activation=calls(0.5), **HELD_HERE)
    for keys, dispatch in (({}, -10), ({"energy_price_per_kwh": 0.3}, 0)):
        site = reserve_site({"own": sold | keys}, market=market, tariff={})
        costs = run(site, end=f"{MONDAY}T01:00").costs
        assert (costs["dispatch"], costs["deviation_fees"]) == approx((dispatch, 0))


@pytest.mark.parametrize(
    ("name", "share"),
    [("fcr_n", (0.5 + 1 + 1 - 1) / 4), ("fcr_d_up", (0.5 + 1) / 4), ("fcr_d_down", 0.25 / 4), ("ffr", 2 / 4)],
)
def test_each_frequency_reading_counts_before_it_is_averaged(tmp_path, name, share):
    readings = [49.95, 49.7, 49.4, 50.2] + [50] * 4
    rows = [f"2024-06-03T{index // 4:02}:{index % 4 * 15:02}Z,{hz}" for index, hz in enumerate(readings)]
    (tmp_path / "hz.csv").write_text("\n".join(["time,frequency_hz", *rows]))
    sold = product(sold_kw=100, frequency_hz={"file": str(tmp_path / "hz.csv")}, **HELD_HERE)
    ran = run(reserve_site({name: sold}), end=f"{MONDAY}T01:00")
    assert ran.tallies["reserve_called_kwh"] == approx(100 * share)
    assert ran.log["battery_kw"][0] == approx(100 * share * (1 if name.endswith("down") else -1))


def test_the_seeded_model_is_named_and_repeats():
    def called_kwh(seed):
        sold = product(sold_kw=100, call_probability=1, **HELD_HERE)
        result = gridkeel.backtest(
            reserve_site({"fcr_n": sold}, reserves={"seed": seed}), MONDAY, TUESDAY, "controller"
        )
        assert any(f"uniform model with seed {seed}" in note for note in result.notes)
        return result.runs["controller"].tallies["reserve_called_kwh"]

    assert called_kwh(0) == called_kwh(0) != called_kwh(1)
    assert called_kwh(0) == approx(100 * 0.35 / 2 * 24, rel=0.35)


def test_real_equipment_gets_no_made_up_calls_and_imposing_changes_nothing():
    site = reserve_site({"fcr_n": product(sold_kw=100, call_probability=1, **HELD_HERE)})
    step, read = site.timeline.step_at(START), Actuals(site.archive)
    live = site.initial_state(step)
    assert moment(site, live, step, read).called_kw == {}
    simulated = live.with_market("reserves", replace(live.markets["reserves"], is_simulated=True))
    assert moment(site, simulated, step, read).called_kw == moment(site, simulated, step, read).called_kw != {}


@pytest.mark.parametrize("method", ["deterministic", "stochastic"])
@pytest.mark.parametrize(("capacity_kwh", "least_soc", "least_kw"), [(4000, 0, -200), (400, 2 / 3, -1000)])
def test_following_the_meter_does_not_eat_sold_headroom(method, capacity_kwh, least_soc, least_kw):
    """A load that nobody foresaw, and a peak to defend: the battery gives only the kW and kWh that it has not sold."""
    works = {"type": "load", "measured_kw": measured([20] * 170 + [900] * 4, "2024-05-27T00:00")}
    site = reserve_site(
        {"fcr_d_up": product(sold_kw=800, **HELD_HERE)},
        {"battery": megawatt(capacity_kwh=capacity_kwh, initial_soc=1), "works": works},
        tariff={"import_price_per_kwh": 0.2, "peak_charges": [{"price_per_kw": 20}]},
        planning={"method": method, "scenarios": 5},
    )
    log = run(site, end=f"{MONDAY}T06:00").log
    assert log["battery_kw"][2] < -50
    assert log["battery_kw"].min() >= least_kw - 1e-3
    assert log["battery_soc"].min() >= least_soc - 1e-6


def test_a_reserve_bid_never_sees_its_own_price(tmp_path):
    def bids(tuesday_price):
        times = np.arange("2024-05-20T00", "2024-06-05T00", dtype="datetime64[h]")
        rows = [f"{time}:00Z,{tuesday_price if str(time) >= TUESDAY else 10}" for time in times]
        (tmp_path / "p.csv").write_text("\n".join(["time,price_eur_per_mw_h", *rows]))
        return bid(reserve_site({"fcr_n": product({"file": str(tmp_path / "p.csv")})}), TUESDAY).to_json()

    assert bids(10) == bids(-500)
    assert bids(10)["costs"]["fcr_n_capacity"] == approx(-120)


@pytest.mark.parametrize("seed", range(4))
def test_perfect_is_a_lower_bound(seed):
    random = np.random.default_rng(seed)
    names = random.choice(["fcr_n", "fcr_d_up", "fcr_d_down", "afrr_up", "mfrr_down"], 2, replace=False)
    products = {
        str(name): {"capacity_price_per_kw_hour": listed(*random.uniform(0, 0.05, 72).tolist())}
        | ({"energy_price_per_kwh": 0.08} if seed % 2 else {})
        for name in names
    }
    lossy = megawatt(charge_efficiency=0.93, discharge_efficiency=0.93, capacity_kwh=random.uniform(500, 2000))
    market = noisy_market(seed, 38) if seed < 3 else {"day_ahead_price_per_kwh": 0.05, "real_time_price_per_kwh": 0.05}
    site = reserve_site(products, {"battery": lossy}, market=market, tariff={})
    runs = gridkeel.backtest(site, MONDAY, WEDNESDAY, ["controller", "perfect"], workers=1).runs
    assert runs["perfect"].cost <= runs["controller"].comparable_operating_cost < 0


def test_perfect_is_reached_where_nothing_is_uncertain():
    site = reserve_site({"fcr_n": product(), "fcr_d_up": product(0.004)}, tariff={})
    assert run(site, policy="perfect").cost == approx(run(site).cost)


def test_activation_is_read_from_a_file_and_scaled(tmp_path):
    (tmp_path / "calls.csv").write_text("time,called\n2024-06-03T00:00Z,40\n2024-06-03T01:00Z,0\n2024-06-03T02:00Z,0")
    sold = product(sold_kw=100, activation={"file": str(tmp_path / "calls.csv"), "scale": 0.01}, **HELD_HERE)
    assert run(reserve_site({"afrr_down": sold}), end=f"{MONDAY}T01:00").log["battery_kw"] == approx([40])
