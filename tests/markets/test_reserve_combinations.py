"""Reserves and the wholesale market beside the site's other duties and ways to plan."""

import json

import numpy as np
import pytest
from market_sites import MONDAY, TUESDAY, capacities, measured, megawatt, noisy_market, product, reserve_site, run
from pydantic_core import to_json
from pytest import approx
from sites import START

import gridkeel
from gridkeel.live.storage.states import restored, written
from gridkeel.model.operation import StepContext
from gridkeel.simulation.plant import Actuals
from gridkeel.studies.offer import offer

WORKS = {"type": "load", "forecast_kw": 450}


def test_a_full_call_stays_under_a_limit_that_was_sold():
    assets = {"battery": megawatt(max_discharge_kw=0, final_soc=0.5), "works": WORKS}
    request = {"from": "17:00", "to": "19:00", "notice": "36h", "price_per_kw": 5, "penalty_per_kw": 50}
    site = reserve_site(
        {"mfrr_down": product()}, assets, grid={"max_import_kw": 600}, flexibility={"requests": [request]}
    )
    sold_kw = run(site).log["reserves_mfrr_down_kw"][24:]
    assert sold_kw[16:20] == approx([150, 0, 0, 150], abs=0.01)


def test_an_offer_leaves_room_for_a_reserve_that_was_sold():
    assets = {"battery": megawatt(max_discharge_kw=0, final_soc=0.5), "works": WORKS}
    site = reserve_site({"mfrr_down": product(sold_kw=100, assets=["battery"])}, assets, grid={"max_import_kw": 600})
    made = offer(site, START, f"{MONDAY}T17:00", f"{MONDAY}T19:00", 5).to_json()
    assert made["limit_kw"] == approx(550, abs=0.01)


def test_with_full_recourse_each_scenario_has_calls_of_its_own():
    sold = product(sold_kw=100, assets=["battery"], planned_activation="uniform", energy_price_per_kwh=2)
    works = {"type": "load", "scenarios_kw": [100] * 20}
    site = reserve_site({"afrr_up": sold}, {"battery": megawatt(), "works": works}, planning={"recourse": "full"})
    earned = -gridkeel.plan(site, START).scenario_costs["afrr_up_energy"]
    assert earned.mean() == approx(2 * 50 * 24, rel=0.1)
    assert earned.std() > 100


def test_plans_expect_the_calls_that_history_shows():
    history = measured([0.3] * 24 * 30, "2024-05-04T00:00")
    sold = product(sold_kw=100, assets=["battery"], activation=history, energy_price_per_kwh=2)
    assert gridkeel.plan(reserve_site({"afrr_up": sold}), START).costs["afrr_up_energy"] == approx(
        -2 * 30 * 24, rel=0.02
    )


@pytest.mark.parametrize("planning", [{"method": "robust"}, {"recourse": "full"}, {"risk": {"weight": 0.5}}])
def test_every_way_to_plan_bids_in_both_markets(planning):
    load_kw = np.random.default_rng(0).uniform(40, 60, 37 * 24)
    assets = {"battery": megawatt(), "works": {"type": "load", "measured_kw": measured(load_kw, "2024-05-01T00:00")}}
    market = noisy_market(0, 37, imbalance="dual")
    site = reserve_site({"fcr_n": product(0.5)}, assets, market=market, tariff={}, planning=planning | {"scenarios": 4})
    assert 100 < capacities(site)["fcr_n"].mean() <= 500


def test_positions_and_sales_survive_being_stored():
    site = reserve_site({"fcr_n": product()}, market=noisy_market(0, 37))
    state = run(site, f"{MONDAY}T12:00", f"{TUESDAY}T01:00").state
    assert state.markets["market"].bids
    assert state.markets["reserves"].sales
    now = StepContext(site.timeline, site.timeline.step_at(f"{TUESDAY}T01:00"), Actuals(site.archive))
    assert restored(site, json.loads(to_json(written(site, state))), now) == (state, [])
