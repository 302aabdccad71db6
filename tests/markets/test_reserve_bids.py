"""What is bid and held, against cases worked by hand from the Nordic rules for limited-energy units."""

import numpy as np
import pytest
from market_sites import TUESDAY, capacities, megawatt, product, reserve_site
from pytest import approx
from sites import START, listed, load

import gridkeel
from gridkeel.errors import InputError
from gridkeel.studies.bid import bid

HELD_HERE = {"assets": ["battery"]}
STACK = {
    "fcr_n": product(sold_kw=300, **HELD_HERE),
    "fcr_d_up": product(sold_kw=400, **HELD_HERE),
    "fcr_d_down": product(sold_kw=400, **HELD_HERE),
}


def test_fcr_n_alone_is_bound_by_energy():
    assert capacities(reserve_site({"fcr_n": product()}))["fcr_n"] == approx(np.full(24, 500))


def test_fcr_n_with_energy_to_spare_is_bound_by_power():
    site = reserve_site({"fcr_n": product()}, {"battery": megawatt(capacity_kwh=4000, final_soc=0.5)})
    assert capacities(site)["fcr_n"] == approx(np.full(24, 746.27), abs=0.01)


def test_fcr_d_both_ways_is_bound_by_power():
    sold = capacities(reserve_site({"fcr_d_up": product(), "fcr_d_down": product()}))
    assert sold["fcr_d_up"] == approx(np.full(24, 833.33), abs=0.01)
    assert sold["fcr_d_down"] == approx(np.full(24, 833.33), abs=0.01)


def test_stacked_products_add_up_in_power():
    plan = gridkeel.plan(reserve_site(STACK, {"battery": megawatt(capacity_kwh=4000, final_soc=0.5)}), START).to_json()
    assert plan["free_up_kw"] == plan["free_down_kw"] == approx([1000 - 882] * 24)
    assert plan["costs"]["fcr_n_capacity"] == approx(-0.01 * 300 * 24)
    assert plan["shortfalls"] == []


def test_stacked_products_keep_the_stored_energy_in_their_band():
    price = listed(*[1, 1.1, 5.1, 5] * 6)
    site = reserve_site(STACK, tariff={"import_price_per_kwh": price, "export_price_per_kwh": price})
    battery = gridkeel.plan(site, START).assets["battery"]
    assert (battery["soc"].min(), battery["soc"].max()) == approx((0.4333, 0.5667), abs=1e-4)
    assert np.abs(battery["power_kw"]).max() == approx(1000 - 882)


def test_free_power_leaves_out_the_energy_that_is_sold():
    plan = gridkeel.plan(reserve_site(STACK), START).to_json()
    assert plan["free_up_kw"] == approx([500 - 433.33] * 24, abs=0.01)


def test_free_power_with_nothing_sold_is_what_the_battery_can_hold_for_a_step():
    site = reserve_site({"fcr_n": product(0)}, {"battery": megawatt(initial_soc=0.2, final_soc=0.2)})
    plan = gridkeel.plan(site, START).to_json()
    assert (plan["free_up_kw"][0], plan["free_down_kw"][0]) == approx((200, 800))


def test_bids_come_in_the_markets_lots():
    site = reserve_site({"fcr_d_up": product(), "fcr_d_down": product()}, reserves={"aggregator": False})
    assert {name: set(kw) for name, kw in capacities(site).items()} == {"fcr_d_up": {800}, "fcr_d_down": {800}}


def test_a_lot_that_is_nearly_full_is_filled():
    """FCR-D pays a little more, but it is capped at 100 kW, and would take the room that a 1 MW lot needs."""
    products = {"mfrr_up": product(0.01), "fcr_d_up": product(0.011, max_bid_kw=100, gate_closure="07:30")}
    sold = capacities(reserve_site(products, reserves={"aggregator": False}))
    assert (set(sold["mfrr_up"]), set(sold["fcr_d_up"])) == ({1000}, {0})


def test_a_small_site_needs_an_aggregator():
    small = {"battery": megawatt(capacity_kwh=100, max_charge_kw=40, max_discharge_kw=40, final_soc=0.5)}
    alone = bid(reserve_site({"fcr_n": product()}, small, {"aggregator": False}), TUESDAY)
    assert alone.costs == {"fcr_n_capacity": 0}
    assert any("aggregator: true" in note for note in alone.notes)
    assert capacities(reserve_site({"fcr_n": product()}, small))["fcr_n"] == approx(np.full(24, 40 / 1.34))


def test_an_early_gate_leaves_room_for_a_better_product_later():
    sold = capacities(reserve_site({"afrr_up": product(0.001), "fcr_n": product(0.05)}))
    assert (sold["afrr_up"].max(), sold["fcr_n"].min()) == approx((0, 500))


def test_a_block_has_one_quantity():
    price = {"daily": {"00:00": 0.01, "01:00": -0.002, "04:00": 0.01, "05:00": -0.02, "08:00": 0.01}}
    sold = capacities(reserve_site({"own": product(price, direction="symmetric", block="4h")}))["own"]
    assert sold == approx([500, 0, 500, 500, 500, 500])


def test_a_full_call_fits_through_the_connection():
    assets = {"battery": megawatt(max_discharge_kw=0, final_soc=0.5), "works": {"type": "load", "forecast_kw": 450}}
    site = reserve_site({"mfrr_down": product()}, assets, grid={"max_import_kw": 600})
    assert capacities(site)["mfrr_down"] == approx(np.full(24, 150))


def test_a_generator_takes_part_within_its_range():
    unit = {"type": "generator", "min_kw": 0, "max_kw": 200, "cost_per_kwh": 2, "initial_kw": 1}
    sold = capacities(reserve_site({"mfrr_up": product(), "mfrr_down": product()}, {"engine": unit}))
    assert (set(sold["mfrr_up"]), set(sold["mfrr_down"])) == ({200}, {0})


def test_two_batteries_hold_one_bid_and_a_product_may_name_its_assets():
    assets = {"large": megawatt(final_soc=0.5), "small": megawatt(capacity_kwh=200, final_soc=0.5)}
    assert set(capacities(reserve_site({"fcr_n": product()}, assets))["fcr_n"]) == {600}
    assert set(capacities(reserve_site({"fcr_n": product(assets=["small"])}, assets))["fcr_n"]) == {100}


def test_a_peak_that_is_worth_more_is_shaved_first():
    """Shaving 300 kW for an hour takes 300 of the 1,000 kW, and 300 of the 1,000 kWh."""
    assets = {"battery": megawatt(initial_soc=1), "works": load(*[0] * 42, 300, *[0] * 5)}
    tariff = {"import_price_per_kwh": 1, "peak_charges": [{"price_per_kw": 10, "peak_so_far_kw": 0}]}
    sold = capacities(reserve_site({"fcr_d_up": product()}, assets, tariff=tariff))["fcr_d_up"]
    assert sold[17:20] == approx([1000, 700, 1000])


def test_uniform_activation_is_planned_as_half_a_call():
    called = product(direction="up", sold_kw=100, planned_activation="uniform", energy_price_per_kwh=2, **HELD_HERE)
    plan = gridkeel.plan(reserve_site({"own": called}), START)
    assert plan.costs["own_energy"] == approx(-2 * 50 * 24)


def test_what_cannot_be_held_is_a_shortfall():
    plan = gridkeel.plan(reserve_site({"fcr_n": product(sold_kw=700, **HELD_HERE)}), START)
    assert [(each.what, each.amount) for each in plan.shortfalls] == [("fcr_n is sold but not held", approx(200))]


def test_finnish_presets_follow_the_finnish_clock():
    site = reserve_site({"fcr_d_up": product()}, reserves={"country": "finland", "aggregator": False},
                        timezone="Europe/Helsinki")  # fmt: skip
    made = bid(site, TUESDAY).to_json()["reserves"]["fcr_d_up"]
    assert (made["gate_closure"], set(made["capacity_kw"])) == ("2024-06-03T18:30:00+03:00", {1000})


@pytest.mark.parametrize(
    ("products", "words"),
    [
        ({"own": product()}, "products.own.direction.*preset"),
        ({"fcr_n": product(assets=["batery"])}, "no asset 'batery'.*battery"),
        ({"fcr_n": product(sold_kw=5)}, "sold_kw.*assets"),
        ({"fcr_n": product(block="7h")}, "must divide a day"),
        ({"fcr_n": product(block="90min")}, "whole number of steps"),
        ({"fcr_n": product(activation=40)}, "no share from -1 to 1"),
        ({"fcr_d_up": product(activation=listed(0, -0.5))}, "no share from 0 to 1"),
        ({"fcr_n": product(frequency_hz=listed(50, 0))}, "far from 50 Hz"),
        ({"mfrr_up": product(frequency_hz=50)}, "response_hz"),
        ({"fcr_n": product({"file": "prices.csv", "published": "always"})}, "never known before its gate"),
        ({"<b>": product()}, "cannot be a product's name"),
    ],
)
def test_bad_products_are_refused_with_the_remedy(products, words):
    with pytest.raises(InputError, match=words):
        reserve_site(products)
