"""Trading on real prices.

python benchmarks/markets.py sweden [--runs stacked,energy] [--from DAY] [--to DAY]
python benchmarks/markets.py paper [--from DAY] [--to DAY]
python benchmarks/markets.py cases [--from DAY] [--to DAY]
python benchmarks/markets.py cover [--from DAY] [--to DAY]
python benchmarks/markets.py ercot
"""

import argparse
import runpy
import tempfile
import time
from pathlib import Path

from sites import SHARED, column

import gridkeel
from gridkeel.studies.backtest import run_policy

STUDY = Path(__file__).parents[1] / "examples" / "papers" / "market_dispatch"
STREAMS = {"fcr_n": ["fcr_n"], "fcr_d": ["fcr_d_up", "fcr_d_down"], "mfrr": ["mfrr_up", "mfrr_down"]}
SWEDISH_RUNS = {"stacked": [name for names in STREAMS.values() for name in names], "energy": [], **STREAMS}
# An hour that is sold may be called in all its quarters, and this battery cannot last an hour at the least bid.
POOLED_MFRR = {"endurance": "1h", "min_bid_kw": 100, "bid_step_kw": 100}
FLAT_EUR_PER_KWH = 0.045  # for a reserve alone: it restores its charge, but cannot gain by trading


def run(site, policy, start, end):
    span, began = site.timeline.span(site.timeline.step_at(start), site.timeline.step_at(end)), time.process_time()
    return run_policy(site, policy, span), time.process_time() - began


def swedish_battery(name):
    """1 MW and 1 MWh usable, in SE3."""
    spot = column("prices_sweden_se3/day_ahead_hourly.csv", "price_eur_per_mwh", published="13:00")
    price = FLAT_EUR_PER_KWH if name in STREAMS else spot
    capacity_prices = "reserves_sweden/capacity_prices_hourly.csv.gz"
    products = {
        product: {"capacity_price_per_kw_hour": column(capacity_prices, f"{product}_price_eur_per_mw_h")}
        | (POOLED_MFRR if product in STREAMS["mfrr"] else {})
        for product in SWEDISH_RUNS[name]
    }
    battery = {"type": "battery", "capacity_kwh": 1250, "max_charge_kw": 1000, "max_discharge_kw": 1000}
    site = {
        "timezone": "Europe/Stockholm",
        "currency": "EUR",
        "step": "1h",
        "horizon": "24h",
        "assets": {"battery": battery | {"min_soc": 0.1, "max_soc": 0.9, "wear_cost_per_kwh": 0.02}},
        "tariff": {"import_price_per_kwh": price, "export_price_per_kwh": price},
        "planning": {"method": "deterministic", "command": "setpoint"},
    }
    return gridkeel.load_site(site | ({"reserves": {"products": products}} if products else {}))


def sweden(options):
    for name in options.runs.split(","):
        site = swedish_battery(name)
        ran, seconds = run(site, options.policy, options.start or "2024-10-01", options.end or "2025-10-01")
        earned = {key: -cost for key, cost in ran.costs.items()}
        earned["energy"] = earned.pop("import") + earned.pop("export")
        print(f"{name}: {-ran.cost:,.0f} EUR, in {seconds:.0f} s of processor time", *ran.notes)
        for figures in (earned, ran.tallies, *ran.parts.values()):
            print("  " + ", ".join(f"{key} {value:,.0f}" for key, value in figures.items()), flush=True)


def on_new_york_prices(table, start, end):
    """The example's study, with its synthetic load, sun and wind made for these days."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "profiles.csv"
        runpy.run_path(str(STUDY / "make_data.py"))["write"](file, "2017-01-01", end)
        changes = {f"assets.{name}.measured_kw.file": str(file) for name in ("customers", "sun", "wind")}
        for key, name in (("day_ahead", "day_ahead_hourly.csv"), ("real_time", "real_time_5min.csv.gz")):
            changes[f"market.{key}_price_per_kwh"] = column(f"prices_nyiso_2017_2019/{name}", "price_usd_per_mwh")
        runpy.run_path(str(STUDY / "study.py"))[table](changes, start, end)


def paper(options):
    on_new_york_prices("forecasts", options.start or "2017-03-01", options.end or "2017-06-01")


def cases(options):
    on_new_york_prices("sensitivities", options.start or "2017-05-10", options.end or "2017-05-24")


def cover(options):
    """How often hourly bids cover a real net load: a library and a car park's PV, at prices of the same year."""
    campus, prices = "ucsd_campus/campus_2018_2019.csv.gz", "prices_nyiso_2017_2019"
    site = {
        "timezone": "America/Los_Angeles",
        "currency": "USD",
        "step": "1h",
        "assets": {
            "library": {"type": "load", "measured_kw": column(campus, "geisel_library_load_kw")},
            "sun": {"type": "pv", "measured_kw": column(campus, "hopkins_parking_pv_kw")},
        },
        "market": {
            "day_ahead_price_per_kwh": column(f"{prices}/day_ahead_hourly.csv", "price_usd_per_mwh"),
            "real_time_price_per_kwh": column(f"{prices}/real_time_5min.csv.gz", "price_usd_per_mwh"),
        },
        "planning": {"replan_every": "24h"},
    }
    for probability in (0.5, 0.9, 0.99):
        for form in ("scenarios", "normal"):
            loaded = gridkeel.load_site(site, {"market.cover_probability": probability, "market.cover_from": form})
            ran, _ = run(loaded, "controller", options.start or "2019-02-01", options.end or "2019-05-01")
            print(probability, form, f"{ran.parts['market']['share_of_bids_that_covered']:.3f}", flush=True)


def ercot(options):
    site = gridkeel.load_site(SHARED / "benchmarks" / "ercot.yaml")
    for policy in ("paper_real_time", "perfect"):
        ran, seconds = run(site, policy, options.start or "2024-02-01", options.end or "2025-01-01")
        print(
            f"{policy}: {ran.comparable_operating_cost:,.0f} USD, in {seconds:.0f} s of processor time",
            *ran.notes,
            flush=True,
        )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (sweden, paper, cases, cover, ercot)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", default=",".join(SWEDISH_RUNS))
    parser.add_argument("--policy", default="controller")
    parser.add_argument("--from", dest="start")
    parser.add_argument("--to", dest="end")
    options = parser.parse_args()
    if not SHARED.is_dir():
        raise SystemExit("Skipped: the shared data folder is absent (set GRIDKEEL_SHARED).")
    studies[options.study](options)
