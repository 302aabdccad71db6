"""Vehicles, heat and appliances: what planning saves on real data, and how fast it is.

    python benchmarks/flexible.py cars | car | heat | household | scale
    python benchmarks/flexible.py emhass PYTHON_THAT_HAS_EMHASS

Visits, loads, PV, heat demand and prices are measured. Car sizes, plants, buildings and fuel prices are assumed.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import mean, median

import numpy as np
import pandas as pd
from sites import SHARED, Case, column, prices

import gridkeel
from gridkeel.simulation.closed_loop import simulate
from gridkeel.trading.controller import TradingController

HOME = Path(__file__).parents[1] / "examples" / "home"
FIGURES = ("import_kwh", "missing_at_departure_kwh", "discomfort_kh", "heat_lacking_kwh", "cycles_missed")


def series(file, name):
    table = pd.read_csv(SHARED / "data" / file)
    return table[name].set_axis(pd.to_datetime(table["time"], utc=True))


def spot(zone, weeks_back=0):
    """2019's day-ahead prices. Whole weeks back keep the weekdays."""
    per_kwh = series("prices_smard/day_ahead_hourly_2019.csv", f"price_{zone}_eur_per_mwh") / 1000
    return per_kwh.set_axis(per_kwh.index - pd.Timedelta(weeks=weeks_back))


def compare(title, case, policies=("self_consumption", "controller", "perfect"), **overrides):
    result = gridkeel.backtest(case.load(overrides), case.start, case.end, policies, workers=1)
    print(f"{title}, {case.start} to {case.end}")
    for name, run in result.runs.items():
        figures = "".join(f"  {key} {run.tallies[key]:,.1f}" for key in FIGURES if key in run.tallies)
        print(
            f"  {name:17} cost {run.cost:12,.2f}  peak_kw {run.log['grid_kw'].max():,.1f}{figures}",
            *run.notes,
            flush=True,
        )


def norwegian(kind, peak_price=0, **keys):
    visits = {"file": str(SHARED / "data/ev_sessions_norway/sessions.csv"), "arrive": "time", "depart": "plug_out_time"}
    cars = {"type": kind, "capacity_kwh": 90, "max_charge_kw": 7.4} | keys
    cars["visits"] = visits | {"driver": "user"} | keys.get("visits", {})
    price = spot("no2")
    network = np.where(price.index.tz_convert("Europe/Oslo").hour.isin(range(6, 22)), 0.05, 0.02)
    tariff = prices(price + network, 0) | {
        "peak_charges": [{"price_per_kw": peak_price, "per": "month"}] * bool(peak_price)
    }
    site = {"timezone": "Europe/Oslo", "step": "30min", "assets": {"cars": cars}, "tariff": tariff}
    return Case(site, "2019-11-01", "2019-12-01")


def cars():
    for peak_price in (0, 6):
        case = norwegian("car_park", peak_price, max_total_kw=100)
        title = f"Trondheim, all chargers, peak charge {peak_price}"
        compare(f"{title}, departures learnt", case)
        compare(
            f"{title}, departures stated", case, ["controller"], **{"assets.cars.visits.stated_depart": "plug_out_time"}
        )


def car():
    """The three drivers with private chargers who came most often before the period."""
    log = pd.read_csv(SHARED / "data/ev_sessions_norway/sessions.csv")
    for user in log[(log["time"] < "2019-11") & (log["charger_type"] == "private")]["user"].value_counts().index[:3]:
        compare(f"Trondheim, driver {user}", norwegian("vehicle", visits={"where": {"user": str(user)}}))


def heat():
    """The city's demand, with an assumed plant that burns fuel at 20 EUR/MWh."""
    price, fuel = spot("dk1", 156), {"fuel_price_per_kwh": 0.02}
    unit = {"min_kw": 40e3, "max_kw": 100e3, "start_cost": 3000, "min_up": "4h", "ramp_kw_per_hour": 60e3}
    assets = {
        "city": {"type": "heat_load", "measured_kw": column("heat_flensburg/district_heat_2016.csv", "heat_load_mw")},
        "chp": {"type": "chp", "electric_efficiency": 0.4, "heat_efficiency": 0.48} | unit | fuel,
        "heat_pump": {"type": "heat_pump", "max_kw": 15e3, "cop": 2.8},
        "boiler": {"type": "boiler", "max_kw": 400e3} | fuel,
        "tank": {"type": "heat_store", "capacity_kwh": 1e6, "max_charge_kw": 100e3, "max_discharge_kw": 100e3},
    }
    assets["tank"]["loss_per_hour"] = 0.0005
    site = {"timezone": "Europe/Berlin", "step": "1h", "assets": assets, "tariff": prices(price + 0.015, price)}
    compare("Flensburg", Case(site, "2016-04-01", "2016-05-01"))


def household():
    """Its measured heat pump and car give way to modelled ones. The weather is inferred from that heat pump's use."""
    file = "opsd_konstanz_households/residential4.csv.gz"
    load, pump, charger = (series(file, name) for name in ("load_kw", "heat_pump_kw", "ev_kw"))
    daily_kw = pump.rolling(24, center=True, min_periods=1).mean()
    outdoor_c = 19 - 3.5 * daily_kw / 0.2 + 3 * np.cos((pump.index.hour - 14) / 12 * np.pi)
    site = gridkeel.load_site(HOME / "site.yaml").document.data
    assets = {name: dict(asset) for name, asset in site["assets"].items()}
    assets["house"]["measured_kw"] = (load - pump - charger.fillna(0)).clip(lower=0)
    assets["roof"]["measured_kw"] = column(file, "pv_kw")
    assets["heating"] |= {"outdoor_c": outdoor_c, "loss_kw_per_k": 0.2, "thermostat_margin_c": 0}
    draws = {"daily": {"06:00": 60, "07:00": 0, "20:00": 30, "22:00": 0}}
    assets["hot_water"] |= {"draws_litres_per_hour": draws, "thermostat_c": 50}
    tariff = prices(spot("de_lu", 156) + 0.2, 0.08)
    home = {"timezone": "Europe/Berlin", "step": "1h", "assets": assets, "tariff": tariff}
    compare(
        "Konstanz household 4",
        Case(home, "2016-02-01", "2016-04-01"),
        ["idle", "self_consumption", "controller", "perfect"],
    )


def plan_seconds(site, first, count):
    """The processor time of each command of a closed loop: forecast, plan and bands. The first is left out."""
    controller, seconds = TradingController(site), []
    command = controller.command

    def timed(*given):
        began = time.process_time()
        made = command(*given)
        seconds.append(time.process_time() - began)
        return made

    controller.command = timed
    step = site.timeline.step_at(first)
    simulate(site, controller, site.timeline.span(step, step + count))
    return seconds[1:]


def scale():
    def site(count, kind):
        spreads = {"arrive": {"mean": "18:00", "sigma": "1h"}, "depart": {"mean": "07:00", "sigma": "45min"}}
        visits = spreads | {"energy_kwh": {"mean": 15, "sigma": 6}}
        one = {"type": kind, "capacity_kwh": 60, "max_charge_kw": 11}
        if kind == "car_park":
            assets, limit = {"park": one | {"max_total_kw": 2.5 * count, "visits": [visits | {"cars": count}]}}, {}
        else:
            assets = {f"car{number}": one | {"visits": [visits | {"seed": number}]} for number in range(count)}
            limit = {"circuits": {"cables": [{"assets": list(assets), "max_import_kw": 2.5 * count}]}}
        price = {"file": str(HOME / "synthetic.csv"), "column": "spot_eur_per_mwh", "add": 0.18}
        return gridkeel.load_site({"timezone": "Europe/Berlin", "assets": assets, "tariff": prices(price, 0)} | limit)

    for kind in ("car_park", "vehicle"):
        few, many = (median(plan_seconds(site(count, kind), "2024-03-11T17:00", 21)) for count in (10, 100))
        print(f"{kind}: 10 cars {few * 1000:.1f} ms, 100 cars {many * 1000:.1f} ms, ratio {many / few:.1f}")


def emhass(python):
    first, count = "2024-03-11T00:00+01:00", 96
    starts = [each.isoformat() for each in pd.date_range(first, periods=count, freq="15min")]
    script = [
        python,
        Path(__file__).with_name("peers_alone") / "with_emhass_loads.py",
        HOME / "synthetic.csv",
        *starts,
    ]
    theirs = json.loads(subprocess.run(script, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])[1:]
    print(f"EMHASS: median {median(theirs) * 1000:.0f} ms, mean {mean(theirs) * 1000:.0f} ms")
    for method in ("deterministic", "stochastic"):
        ours = plan_seconds(gridkeel.load_site(HOME / "site.yaml", {"planning.method": method}), first, count)
        ratios = f"{median(theirs) / median(ours):.1f} and {mean(theirs) / mean(ours):.1f} times as fast"
        print(f"{method}: median {median(ours) * 1000:.0f} ms, mean {mean(ours) * 1000:.0f} ms: {ratios}")


if __name__ == "__main__":
    measures = {each.__name__: each for each in (cars, car, heat, household, scale, emhass)}
    if len(sys.argv) < 2 or sys.argv[1] not in measures:
        sys.exit(__doc__)
    if sys.argv[1] not in ("scale", "emhass") and not SHARED.is_dir():
        sys.exit(f"skipped: the data folder {SHARED} is absent (set GRIDKEEL_SHARED)")
    measures[sys.argv[1]](*sys.argv[2:])
