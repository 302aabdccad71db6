"""Backtests with bids that clear in part."""

import numpy as np
import pytest
from market_sites import DETERMINISTIC, TUESDAY, capacities, product, reserve_site, run
from pytest import approx
from sites import site

from gridkeel.errors import InputError
from gridkeel.markets.day_ahead import due_day
from gridkeel.timeseries.timeline import Timeline

PARTLY = {"daily": {"00:00": 1, "06:00": 0.4, "12:00": 0}}


def test_a_reserve_is_paid_as_it_cleared_and_its_bid_does_not_know():
    partly = reserve_site({"fcr_n": product(accepted_share=PARTLY)})
    assert set(capacities(partly)["fcr_n"]) == {500}
    result = run(partly)
    assert result.log["reserves_fcr_n_kw"][24:] == approx([500] * 6 + [200] * 6 + [0] * 12)
    assert result.costs["fcr_n_capacity"] == approx(-0.01 * 6 * 700)


def test_what_an_early_auction_rejects_is_bid_in_a_later_one():
    def sold_kw(accepted_share):
        early = product(0.02, gate_closure="07:00", accepted_share=accepted_share, preset="fcr_n")
        log = run(reserve_site({"early": early, "fcr_n": product()})).log
        return log["reserves_early_kw"][30], log["reserves_fcr_n_kw"][30]

    assert (sold_kw(1), sold_kw(0.2)) == (approx((500, 0)), approx((100, 400)))


def test_energy_that_did_not_clear_has_the_real_time_price():
    market = {"day_ahead_price_per_kwh": 0.1, "real_time_price_per_kwh": 0.3, "accepted_share": PARTLY}
    works = site(
        24,
        {"works": {"type": "load", "measured_kw": 10}},
        market=market,
        tariff={"import_price_per_kwh": 0},
        planning=DETERMINISTIC,
    )
    result = run(works)
    assert result.log["market_position_kw"][24:] == approx([10] * 6 + [4] * 6 + [0] * 12)
    assert result.cost == approx(84 * 0.1 + (480 - 84) * 0.3)


def test_a_percentage_is_no_share():
    with pytest.raises(InputError, match=r"accepted_share.*holds 80, which is no share from 0 to 1 of the bid"):
        reserve_site({"fcr_n": product(accepted_share=80)})


@pytest.mark.parametrize(
    ("gate_s", "lead_s", "first", "count"),
    [(12 * 3600, 0, "03T12:00", 1), (12 * 3600, 1800, "03T11:30", 3), (600, 3600, "02T23:00", 5)],
)
def test_a_bid_is_due_from_its_lead_to_its_gate(gate_s, lead_s, first, count):
    timeline = Timeline("Europe/Stockholm", 900)
    day = timeline.step_at(f"{TUESDAY}T00:00")
    due = [at for at in range(day - 300, day + 96) if (d := due_day(timeline, at, gate_s, lead_s)) and d.start == day]
    assert due == (timeline.step_at(f"2024-06-{first}") + np.arange(count)).tolist()
