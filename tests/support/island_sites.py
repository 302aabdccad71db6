"""Small sites with generators, for tests."""

import itertools
from datetime import datetime, timedelta

from sites import START, listed, site

import gridkeel

NO_GRID = {"max_import_kw": 0, "max_export_kw": 0}


def generator(**changes):
    return {"type": "generator", "max_kw": 10, "cost_per_kwh": 0.2} | changes


def tariff(*import_prices, export=0.0):
    price = listed(*import_prices) if len(import_prices) > 1 else import_prices[0]
    return {"import_price_per_kwh": price, "export_price_per_kwh": export}


def hour(number):
    return (datetime.fromisoformat(START) + timedelta(hours=number)).isoformat()


def output(plan, name="engine"):
    return [round(-each, 6) + 0.0 for each in plan.assets[name]["power_kw"]]


def run(hours, assets, policy="controller", horizon=None, **keys):
    """One policy's run over the first hours."""
    result = gridkeel.backtest(site(horizon or hours, assets, **keys), START, hour(hours), [policy], workers=1)
    return result.runs[policy]


def least_times_hold(on, min_up, min_down):
    spells = [(is_on, len(list(steps))) for is_on, steps in itertools.groupby(on)]
    inner = spells[0 if spells[0][0] else 1 : -1]  # it has been off for long, and the last spell goes on
    return all(length >= (min_up if is_on else min_down) for is_on, length in inner)
