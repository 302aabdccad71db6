"""A size multiplies every kind of asset."""

import numpy as np
import pytest
from asset_samples import samples
from sites import START, battery, listed, site

import gridkeel
from gridkeel.studies.sizing.scaling import exponent, scaled

STEPS = 12
SAMPLES = samples(np.random.default_rng(3), STEPS)


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_site_three_times_the_size_costs_three_times_as_much(kind):
    tariff = {"import_price_per_kwh": listed(*[0.1, 0.4, 0.2] * 4), "export_price_per_kwh": 0.03}
    assets = SAMPLES[kind] | {"it": {"type": kind} | SAMPLES[kind]["it"]}
    one = site(STEPS, assets, tariff=tariff)
    three = site(STEPS, {name: scaled(it, one.assets[name], 3) for name, it in assets.items()}, tariff=tariff)
    small, large = (gridkeel.backtest(it, START, "2024-06-03T12:00", ["self_consumption"]) for it in (one, three))
    assert large.costs["self_consumption"] == pytest.approx(3 * small.costs["self_consumption"])
    assert large.to_frame()["it_kw"].tolist() == pytest.approx((3 * small.to_frame()["it_kw"]).tolist(), abs=1e-6)


@pytest.mark.parametrize(
    ("power", "keys"),
    [
        (1, "max_kw start_cost running_cost_per_hour ramp_kw_per_hour capacity_kg loss_kw_per_k max_charge_kw_by_soc"),
        (0, "cost_per_kwh litres_per_rated_kwh price_per_litre spinning_cost_share loss_per_hour ghi_w_per_m2 count"),
        (-1, "quadratic_cost_per_kw2_hour"),
    ],
)
def test_a_key_s_unit_says_how_it_grows(power, keys):
    assert {exponent(key) for key in keys.split()} == {power}


def test_a_series_is_multiplied_after_its_own_formula():
    written = battery(max_charge_kw={"daily": {"00:00": 4}, "formula": "min(x, 1) + 1"}, max_charge_kw_by_soc={1: 1})
    larger = site(2, {"it": scaled(written, site(2, {"it": written}).assets["it"], 2.5)}).assets["it"]
    assert (larger.max_charge_kw, larger.max_charge_kw_by_soc, larger.capacity_kwh) == (5, {1: 2.5}, 25)
