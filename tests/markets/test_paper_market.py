"""The algorithms and the study of Copp, Nguyen and Byrne."""

import numpy as np
import pytest
from market_sites import MONDAY, TUESDAY, WEDNESDAY, measured, run
from pytest import approx
from scipy.optimize import linprog
from sites import DEMO, EXAMPLES, battery, site

import gridkeel

STUDY = EXAMPLES / "papers" / "market_dispatch" / "site.yaml"


def test_algorithm_1_trades_on_yesterdays_spread_and_ends_each_day_as_it_began():
    real_time = np.tile([0.05] * 2 + [0.09] + [0.05] * 4 + [0.01] + [0.05] * 16, 5)
    market = {"day_ahead_price_per_kwh": 0.05, "real_time_price_per_kwh": measured(real_time, "2024-06-01T00:00")}
    ran = run(site(24, {"battery": battery(capacity_kwh=5)}, market=market), policy="paper_day_ahead")
    assert ran.log["battery_kw"][24:] == approx([0, 0, 5, 0, 0, 0, 0, -5, *[0] * 16])
    assert ran.log["market_position_kw"] == approx(ran.log["grid_kw"])


def test_algorithm_2_is_the_papers_linear_program():
    random = np.random.default_rng(4)
    day_ahead, real_time = random.uniform(0.02, 0.1, (2, 72))
    market = {
        "day_ahead_price_per_kwh": measured(day_ahead, "2024-06-02T00:00", "13:00"),
        "real_time_price_per_kwh": measured(real_time, "2024-06-02T00:00"),
    }
    trading = site(24, {"battery": battery(charge_efficiency=0.85)}, market=market)
    stored_kwh, expected_kw, change = 0.0, [], np.kron([0.85, -1], np.tri(4))
    for step in range(24, 48):
        price = np.append(real_time[step - 1], day_ahead[step + 1 : step + 4])
        room = np.repeat([10 - stored_kwh, stored_kwh], 4)
        charge_kw, discharge_kw = linprog([*price, *-price], np.vstack([change, -change]), room, bounds=(0, 5)).x[::4]
        stored_kwh += 0.85 * charge_kw - discharge_kw
        expected_kw.append(charge_kw - discharge_kw)
    assert run(trading, MONDAY, TUESDAY, "paper_real_time").log["battery_kw"] == approx(expected_kw, abs=1e-6)


def test_the_gain_from_considering_uncertainty_is_spread_alone_and_needs_no_battery():
    def gain(changes):
        sure, even = (
            run(gridkeel.load_site(STUDY, changes | keys), "2017-05-02", "2017-05-05", "paper_day_ahead").costs
            for keys in ({}, {"market.cover_probability": 0.5})
        )
        assert sure["dispatch"] == approx(even["dispatch"])
        return even["spread"] - sure["spread"]

    without = gain({"assets.battery": None})
    assert abs(without) > 1
    assert gain({}) == approx(without)


def test_the_algorithms_need_a_market():
    with pytest.raises(gridkeel.InputError, match="Add a `market` block"):
        run(gridkeel.load_site(DEMO), MONDAY, WEDNESDAY, "paper_real_time")
