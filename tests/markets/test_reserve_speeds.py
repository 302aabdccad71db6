"""An asset holds only what it can reach within a product's activation time."""

import pytest
from market_sites import TUESDAY, capacities, megawatt, product, reserve_site
from pytest import approx

from gridkeel.studies.bid import bid

ENGINE = {"type": "generator", "min_kw": 0, "max_kw": 200, "cost_per_kwh": 2}


@pytest.mark.parametrize(
    ("name", "keys", "sold_kw"),
    [
        ("ffr", {}, 0),  # 5 s against 1.3 s
        ("ffr", {"response_time": "1s"}, 200),
        ("mfrr_up", {"response_time": "15min"}, 0),
        ("mfrr_up", {"response_time": "30s", "ramp_kw_per_hour": 600}, 120),  # 12 minutes at 10 kW each
        ("afrr_up", {"response_time": "0", "ramp_kw_per_hour": 600, "count": 2}, 100),
        ("afrr_up", {"response_time": "0", "ramp_down_kw_per_hour": 60}, 200),
        ("afrr_up", {"response_time": "1min", "response_kw_per_second": 0.25}, 60),
    ],
)
def test_a_generator_sells_what_it_reaches_in_time(name, keys, sold_kw):
    assert capacities(reserve_site({name: product()}, {"engine": ENGINE | keys}))[name] == approx([sold_kw] * 24)


def test_products_share_a_ramp():
    """In 12.5 minutes it reaches 125 kW, of which 50 within the 5 minutes of the product that pays more."""
    engine = ENGINE | {"response_time": "0", "ramp_kw_per_hour": 600}
    sold = capacities(reserve_site({"afrr_up": product(0.02), "mfrr_up": product()}, {"engine": engine}))
    assert (sold["afrr_up"], sold["mfrr_up"]) == (approx([50] * 24), approx([75] * 24))


def test_a_slow_asset_leaves_a_product_to_a_fast_one():
    assets = {"fast": megawatt(capacity_kwh=200, final_soc=0.5), "slow": megawatt(final_soc=0.5, response_time="4min")}
    assert set(capacities(reserve_site({"fcr_n": product()}, assets))["fcr_n"]) == {100}


def test_a_heat_pump_is_too_slow_for_frequency_containment_and_the_bid_says_so():
    assets = {"pump": {"type": "heat_pump", "max_kw": 50, "cop": 3}, "heat": {"type": "heat_load", "measured_kw": 60}}
    bids = bid(reserve_site({"fcr_n": product()}, assets), TUESDAY)
    assert not bids.bids[0].kw.any()
    assert any("none of its assets responds within 180s" in note for note in bids.notes)
