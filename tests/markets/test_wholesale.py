"""Two settlements, against cases worked by hand."""

import numpy as np
import pytest
from market_sites import DETERMINISTIC, MONDAY, TUESDAY, WEDNESDAY, megawatt, noisy_market, run
from pytest import approx
from sites import START, battery, listed, load, pv, site

import gridkeel
from gridkeel.errors import InputError


def an_hour(asset, **market):
    """Four quarters, settled and planned."""
    keys = {"day_ahead_price_per_kwh": 0.04, "real_time_price_per_kwh": listed(0.03, 0.05, 0.2, 0.04)} | market
    return site(1, {"plant": asset}, step="15min", market=keys)


def settled(of_site):
    return run(of_site, START, f"{MONDAY}T01:00", "idle").costs


def test_a_megawatt_sold_for_40_with_a_missed_quarter_at_200_loses_10():
    costs = settled(an_hour(pv(1000, 1000, 0, 1000), position_kw=-1000))
    assert sum(costs.values()) == approx(10)
    assert costs == approx({"dispatch": -30, "spread": 40})


def test_settling_by_the_hour_takes_net_energy_at_the_mean_price():
    costs = settled(an_hour(pv(1000, 1000, 0, 1000), position_kw=-1000, settlement_interval="1h"))
    assert sum(costs.values()) == approx(-40 + 250 * 0.08)


# 100 kW are bought. The quarters are 10 kWh long at 0.03, 10 short at 0.05, 10 long at 0.2, and even.
DEVIATING = load(60, 140, 60, 100)


@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({}, 4 - 0.3 + 0.5 - 2),
        ({"imbalance": "dual"}, 4 - 0.3 + 0.5 - 0.4),
        ({"surplus_price_per_kwh": 0.01}, 4 - 0.1 + 0.5 - 0.1),
        ({"deviation_fee_per_kwh": 0.01}, 4 - 0.3 + 0.5 - 2 + 0.3),
        ({"imbalance": "dual", "deviation_fee_per_kwh": 0.01}, 4 - 0.3 + 0.5 - 0.4 + 0.3),
    ],
)
def test_deviations_are_priced_alike_in_the_ledger_and_in_a_plan(keys, total):
    trading = an_hour(DEVIATING, position_kw=100, **keys)
    assert sum(settled(trading).values()) == approx(total)
    assert gridkeel.plan(trading, START).costs == approx(settled(trading))


def test_deviations_cancel_within_a_settlement_interval():
    costs = settled(an_hour(DEVIATING, position_kw=100, settlement_interval="30min", deviation_fee_per_kwh=1))
    assert costs["deviation_fees"] == approx(10)


def test_a_tariff_applies_beside_the_market():
    tariff = {"import_price_per_kwh": 0.1, "peak_charges": [{"price_per_kw": 2}]}
    market = {"day_ahead_price_per_kwh": 0.04, "real_time_price_per_kwh": 0.05, "position_kw": 10}
    costs = settled(site(1, {"works": load(30)}, tariff=tariff, market=market))
    assert costs == approx({"import": 3, "export": 0, "peak": 60, "dispatch": 1.5, "spread": -0.1})


def test_a_battery_keeps_the_position_where_deviating_costs():
    market = {"day_ahead_price_per_kwh": 0.05, "real_time_price_per_kwh": 0.05, "position_kw": 10}
    assets = {"works": load(7, 13), "battery": battery(final_soc=0)}
    plan = gridkeel.plan(site(2, assets, market=market | {"deviation_fee_per_kwh": 0.01}), START)
    assert plan.grid_kw == approx([10, 10])


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("step", ["15min", "1h"])
def test_a_day_on_which_the_clocks_change_is_bid_and_settled_whole(day, hours, step):
    market = {"day_ahead_price_per_kwh": 0.04, "real_time_price_per_kwh": 0.05}
    planning = DETERMINISTIC | {"replan_every": "24h"}
    works = {"works": {"type": "load", "forecast_kw": 100}}
    trading = site(24, works, timezone="Europe/Berlin", step=step, market=market, planning=planning)
    ran = run(trading, f"{np.datetime64(day) - 1}T12:00", str(np.datetime64(day) + 1))
    assert ran.costs["spread"] == approx(-0.01 * 100 * hours)


@pytest.mark.parametrize(
    "keys", [{}, {"imbalance": "dual"}, {"surplus_price_per_kwh": 0.02, "deviation_fee_per_kwh": 0.003}]
)
def test_perfect_is_a_lower_bound_and_leaves_the_spread_out(keys):
    assets = {"battery": megawatt(charge_efficiency=0.9)}
    trading = site(24, assets, market=noisy_market(1, 37, **keys), planning=DETERMINISTIC)
    policies = ["controller", "paper_day_ahead", "paper_real_time", "idle", "perfect"]
    runs = gridkeel.backtest(trading, MONDAY, WEDNESDAY, policies, workers=1).runs
    assert "spread" not in runs["perfect"].costs
    assert runs["perfect"].cost < min(runs[name].comparable_operating_cost for name in policies[:-1])


def test_price_spikes_reach_the_scenarios_and_a_position_hedges_them():
    def spread_of_costs(**keys):
        works = {"works": {"type": "load", "forecast_kw": 100}}
        total = gridkeel.plan(site(12, works, market=noisy_market(2, 37, **keys)), TUESDAY).scenario_costs
        return np.ptp(sum(total.values()))

    assert spread_of_costs() > 50
    assert spread_of_costs(position_kw=100) == approx(0, abs=1e-6)


def test_aversion_to_risk_keeps_a_battery_ready_for_a_spike():
    def worst_cost(weight):
        assets = {"works": {"type": "load", "forecast_kw": 500}, "battery": megawatt(final_soc=0.5)}
        planning = {"risk": {"level": 0.9, "weight": weight}}
        plan = gridkeel.plan(site(12, assets, market=noisy_market(2, 37), planning=planning), TUESDAY)
        return np.sort(sum(plan.scenario_costs.values()))[-6:].mean()

    assert worst_cost(0.9) < worst_cost(0) - 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"gate_closure": "14:00"}, "gate_closure.*would know their own price"),
        ({"gate_closure": "24:00"}, "day before delivery"),
        ({"bid_interval": "90min"}, "bid_interval.*whole number of steps"),
        ({"imbalance": "dual", "surplus_price_per_kwh": 0}, "Remove it, or surplus_price_per_kwh"),
        ({"cover_probability": 1}, "cover_probability.*less than 1"),
        ({"position_kw": {"file": "absent.csv"}}, "position_kw.*absent.csv"),
    ],
)
def test_bad_markets_are_refused_with_the_remedy(keys, words):
    with pytest.raises(InputError, match=words):
        site(24, {"battery": battery()}, market=noisy_market(0, 2, **keys))
