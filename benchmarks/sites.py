"""The sites on which savings are measured: the three reference sites, and others built from public data.

Batteries and tariffs are assumed. Choose settings on `CHOOSING`; `CONFIRMING` only checks them.
"""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import gridkeel

SHARED = Path(os.environ.get("GRIDKEEL_SHARED", Path(__file__).parents[2] / "shared")).resolve()


class Case(NamedTuple):
    source: object
    start: str
    end: str

    def load(self, overrides=None):
        if not SHARED.is_dir():
            sys.exit(f"skipped: the data folder {SHARED} is absent (set GRIDKEEL_SHARED)")
        return gridkeel.load_site(self.source, overrides)


def column(file, name, **more):
    return {"file": str(SHARED / "data" / file), "column": name, **more}


def site(zone, step, load, pv, capacity_kwh, power_kw, tariff, peak_price=0):
    battery = {"capacity_kwh": capacity_kwh, "max_charge_kw": power_kw, "max_discharge_kw": power_kw}
    assets = {"building": {"type": "load", "measured_kw": load}}
    if pv:
        assets["roof"] = {"type": "pv", "measured_kw": pv}
    assets["battery"] = {"type": "battery", "wear_cost_per_kwh": 0.02, **battery}
    peaks = {"peak_charges": [{"price_per_kw": peak_price, "per": "month"}]} if peak_price else {}
    return {"timezone": zone, "step": step, "assets": assets, "tariff": tariff | peaks}


def prices(import_price, export_price):
    return {"import_price_per_kwh": import_price, "export_price_per_kwh": export_price}


def spot(zone):
    price = column("prices_smard/day_ahead_hourly_2019.csv", f"price_{zone}_eur_per_mwh")
    return prices(price | {"add": 0.12}, price)


FLAT = prices(0.30, 0.08)
NIGHT = prices({"daily": {"06:00": 0.32, "22:00": 0.18}}, 0.08)
EVENING = prices(column("citylearn_2022_homes/tariff_carbon_weather.csv", "price_usd_per_kwh"), 0.05)
CAMPUS = prices({"daily": {"00:00": 0.10, "06:00": 0.13, "16:00": 0.20, "21:00": 0.13}}, 0.04)


def home(number, tariff, peak_price=0):
    load, pv = (column("citylearn_2022_homes/homes.csv.gz", f"home{number:02}_{kind}_kw") for kind in ("load", "pv"))
    return Case(site("Etc/GMT+8", "1h", load, pv, 6.4, 5, tariff, peak_price), "2016-10-01", "2017-07-01")


def household(number, start, end, tariff, peak_price=0):
    file = f"opsd_konstanz_households/residential{number}.csv" + ".gz" * (number == 4)
    pv = column(file, "pv_kw") if number != 5 else None
    return Case(site("Europe/Berlin", "1h", column(file, "load_kw"), pv, 8, 4, tariff, peak_price), start, end)


def campus(building, capacity_kwh, pv_scale, start, end):
    file = "ucsd_campus/campus_2018_2019.csv.gz"
    pv = column(file, "hopkins_parking_pv_kw", scale=pv_scale) if pv_scale else None
    load = column(file, f"{building}_load_kw")
    described = site("America/Los_Angeles", "15min", load, pv, capacity_kwh, capacity_kwh / 2, CAMPUS, 20)
    return Case(described | {"country": "US"}, start, end)


def nyiso(start, end):
    """The battery of `ercot`, in New York City."""
    zone, step, folder, real_time = "America/New_York", "15min", "prices_nyiso_2017_2019", "real_time_5min.csv.gz"
    battery = {"type": "battery", "capacity_kwh": 1000, "max_charge_kw": 1000, "max_discharge_kw": 1000}
    battery |= {"charge_efficiency": 0.85, "discharge_efficiency": 1, "min_soc": 0.1, "max_soc": 0.9}
    market = {
        "day_ahead_price_per_kwh": column(f"{folder}/day_ahead_hourly.csv", "price_usd_per_mwh", published="13:30"),
        "real_time_price_per_kwh": column(f"{folder}/{real_time}", "price_usd_per_mwh"),
        "gate_closure": "10:00",
    }
    grid = {"max_import_kw": 1000, "max_export_kw": 1000}
    described = {"timezone": zone, "currency": "USD", "step": step, "assets": {"battery": battery}}
    return Case(described | {"grid": grid, "market": market}, start, end)


def reference(name, start, end):
    return Case(SHARED / "benchmarks" / f"{name}.yaml", start, end)


CHOOSING = {
    "aew_b": reference("aew_b", "2019-02-01", "2019-12-01"),
    "solar_home": reference("solar_home", "2011-09-01", "2012-06-01"),
    "ercot": reference("ercot", "2024-02-01", "2025-01-01"),
    "nyiso 2019": nyiso("2019-01-01", "2019-07-01"),
    "home01 evening": home(1, EVENING),
    "home09 evening peak": home(9, EVENING, 10),
    "konstanz4 night peak": household(4, "2016-03-01", "2016-12-01", NIGHT, 4),
    "social_science peak": campus("social_science", 100, 0.3, "2019-03-01", "2019-08-01"),
}
CONFIRMING = {
    "solar_home month": reference("solar_home", "2011-11-29", "2011-12-29"),
    "nyiso 2018": nyiso("2018-07-01", "2019-01-01"),
    "home02 flat": home(2, FLAT),
    "home11 evening": home(11, EVENING),
    "home16 evening peak": home(16, EVENING, 10),
    "home17 flat peak": home(17, FLAT, 10),
    "konstanz3 flat": household(3, "2016-05-01", "2017-02-01", FLAT),
    "konstanz3 night": household(3, "2016-05-01", "2017-02-01", NIGHT),
    "konstanz5 spot peak": household(5, "2019-01-01", "2019-05-01", spot("de_lu"), 4),
    "geisel peak": campus("geisel_library", 400, 0, "2018-09-01", "2019-02-01"),
    "aew_b small battery spot": Case(
        site(
            "Europe/Zurich",
            "1h",
            column("aew_switzerland_2019/site_b.csv.gz", "load_kw"),
            column("aew_switzerland_2019/site_b.csv.gz", "pv_kw", scale=0.3),
            40,
            20,
            spot("be"),
        ),
        "2019-02-01",
        "2019-12-01",
    ),
}
CASES = CHOOSING | CONFIRMING
