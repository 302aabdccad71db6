"""Seasonal storage: the share of the perfect saving that the controller gets over a year with no earlier history.

    python benchmarks/seasonal.py [hydrogen | heat | island]... [--flat]

Loads, PV, wind and heat demand are measured. Plants and prices are assumed.
`--flat` values what is left as for a small tank.
"""

import sys
import time

import pandas as pd
from sites import Case, column, prices

import gridkeel
from gridkeel.forecast import year_ahead


def by_season(year, summer, winter):
    """A price that is higher from November to March, and published the day before."""
    days = pd.date_range(f"{year - 1}-12-30", f"{year + 1}-01-10", freq="h", tz="UTC")
    return pd.Series([summer if 4 <= month <= 10 else winter for month in days.month], days)


def hydrogen():
    load, pv = (column("aew_switzerland_2019/site_b.csv.gz", name) for name in ("load_kw", "pv_kw"))
    assets = {"building": {"type": "load", "measured_kw": load}, "roof": {"type": "pv", "measured_kw": pv}}
    storage = {
        "electrolyser": {"type": "electrolyser", "max_kw": 40},
        "tank": {"type": "hydrogen_tank", "capacity_kg": 900, "initial_soc": 0.3},
        "fuel_cell": {"type": "fuel_cell", "max_kw": 15},
    }
    tariff = prices(by_season(2019, 0.16, 0.36), 0.055)
    return {"timezone": "Europe/Zurich", "step": "4h", "tariff": tariff}, assets, storage, 2019


def heat():
    demand = column("heat_flensburg/district_heat_2016.csv", "heat_load_mw")
    assets = {
        "city": {"type": "heat_load", "measured_kw": demand},
        "heat_pump": {"type": "heat_pump", "max_kw": 45e3, "cop": 3},
        "boiler": {"type": "boiler", "max_kw": 400e3, "fuel_price_per_kwh": 0.06},
    }
    pit = {"type": "heat_store", "capacity_kwh": 150e6, "max_charge_kw": 100e3, "max_discharge_kw": 100e3}
    storage = {"pit": pit | {"loss_per_hour": 0.00005, "initial_soc": 0.3}}
    return {"timezone": "Europe/Berlin", "step": "6h", "tariff": prices(0.09, 0)}, assets, storage, 2016


def island():
    load, wind = (column("ouessant_2016/ouessant_2016.csv.gz", name) for name in ("load_kw", "wind_kw_per_kw"))
    assets = {
        "village": {"type": "load", "measured_kw": load, "lost_load_cost_per_kwh": 5},
        "wind": {"type": "wind", "measured_kw": wind | {"unit": "kW", "scale": 2200}, "curtailable": True},
        "diesel": {"type": "generator", "max_kw": 2000, "cost_per_kwh": 0.35},
    }
    storage = {
        "electrolyser": {"type": "electrolyser", "max_kw": 800},
        "tank": {"type": "hydrogen_tank", "capacity_kg": 20_000, "initial_soc": 0.3},
        "fuel_cell": {"type": "fuel_cell", "max_kw": 600},
    }
    keys = {"timezone": "UTC", "step": "6h", "grid": {"max_import_kw": 0, "max_export_kw": 0}}
    return keys | {"planning": {"method": "deterministic"}}, assets, storage, 2016


def measure(case):
    keys, assets, storage, year = case()
    period, began_s = (f"{year}-01-15", f"{year}-12-31"), time.process_time()

    def costs(assets, policies):
        result = gridkeel.backtest(Case(keys | {"assets": assets}, *period).load(), *period, policies, workers=1)
        return [result.runs[policy].comparable_cost for policy in policies]

    (without,), (reached, best) = costs(assets, ["perfect"]), costs(assets | storage, ["controller", "perfect"])
    print(
        f"{case.__name__}: perfect without it {without:,.0f}, controller {reached:,.0f}, perfect {best:,.0f}: "
        f"{(without - reached) / (without - best):.0%} of the saving, in {time.process_time() - began_s:.0f} s"
    )


if __name__ == "__main__":
    if "--flat" in sys.argv:
        year_ahead.SEASONAL_CYCLE_H = float("inf")
    for each in (hydrogen, heat, island):
        if each.__name__ in sys.argv or not {"hydrogen", "heat", "island"} & set(sys.argv):
            measure(each)
