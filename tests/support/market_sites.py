"""Small trading sites. Bids are made on Monday 3 June 2024 for the Tuesday."""

import numpy as np
from sites import battery, listed, site

import gridkeel
from gridkeel.studies.bid import bid

MONDAY, TUESDAY, WEDNESDAY = "2024-06-03", "2024-06-04", "2024-06-05"
DETERMINISTIC = {"method": "deterministic"}


def megawatt(**changes):
    """1 MW and 1 MWh, lossless and half full."""
    limits = {"capacity_kwh": 1000, "max_charge_kw": 1000, "max_discharge_kw": 1000, "initial_soc": 0.5}
    return battery(**limits | changes)


def product(price=0.01, **keys):
    """Never called, unless the keys say so."""
    return {"capacity_price_per_kw_hour": price, "call_probability": 0} | keys


def reserve_site(products, assets=None, reserves=None, **keys):
    """Energy costs more than it earns, so that nothing is gained by moving it."""
    keys = {"tariff": {"import_price_per_kwh": 1, "export_price_per_kwh": 0.5}, "planning": DETERMINISTIC} | keys
    block = {"products": products, "aggregator": True} | (reserves or {})
    return site(24, assets or {"battery": megawatt(final_soc=0.5)}, reserves=block, **keys)


def capacities(of_site):
    """What is bid for the Tuesday, by product."""
    bids = bid(of_site, TUESDAY).to_json()["reserves"]
    return {name: np.array(own["capacity_kw"]) for name, own in bids.items()}


def run(of_site, start=MONDAY, end=WEDNESDAY, policy="controller"):
    return gridkeel.backtest(of_site, start, end, [policy], workers=1).runs[policy]


def measured(values, start, published="after"):
    return listed(*np.asarray(values, float).tolist(), start=start) | {"published": published}


def noisy_market(seed, days, start="2024-05-01T00:00", **keys):
    """Hourly prices with a daily shape, and real-time prices that stray from them and sometimes spike."""
    random, hour = np.random.default_rng(seed), np.arange(24 * days)
    day_ahead = 0.05 + 0.03 * np.sin(hour / 24 * 2 * np.pi) + random.normal(0, 0.005, len(hour))
    real_time = day_ahead + random.normal(0, 0.015, len(hour)) + (random.random(len(hour)) < 0.01)
    prices = {
        "day_ahead_price_per_kwh": measured(day_ahead, start, "13:00"),
        "real_time_price_per_kwh": measured(real_time, start),
    }
    return prices | keys
