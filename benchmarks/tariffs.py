"""Each form of tariff on real data: does the controller's cost stay below `self_consumption`'s?

python benchmarks/tariffs.py [FORM ...]

Loads and PV are measured. The batteries and the energy prices are assumed, and peak prices are scaled to them.
"""

import sys
import time

from sites import CAMPUS, SHARED, Case, column, prices, site

import gridkeel

FLAT = prices(0.25, 0.08)
WORKING_HOURS = [{"days": "weekdays", "from": "07:00", "to": "20:00"}]
HALF_AT_NIGHT = [{"from": "22:00", "to": "06:00", "weight": 0.5}, {"weight": 1}]
ELVIA_NOK = {0: 150, 2: 250, 5: 420, 10: 585, 15: 755, 20: 925, 25: 1760, 50: 2600, 75: 3440, 100: 6800}
BANDS = {kw: nok / 11.5 for kw, nok in ELVIA_NOK.items()}
PAIRS = [
    {"from_hours": 0, "price_per_kw": 39.46, "price_per_kwh": 0.0761},
    {"from_hours": 2500, "price_per_kw": 209.12, "price_per_kwh": 0.0083},
]


def home(tariff, number=16):
    load, pv = (column("citylearn_2022_homes/homes.csv.gz", f"home{number:02}_{kind}_kw") for kind in ("load", "pv"))
    return Case(site("Etc/GMT+8", "1h", load, pv, 6.4, 5, FLAT | tariff), "2016-11-01", "2017-01-01")


def works(tariff, step="1h", end="2019-04-01"):
    load, pv = (column("aew_switzerland_2019/site_b.csv.gz", f"{kind}_kw") for kind in ("load", "pv"))
    return Case(site("Europe/Zurich", step, load, pv, 100, 50, FLAT | tariff), "2019-02-01", end)


def campus(tariff):
    load = column("ucsd_campus/campus_2018_2019.csv.gz", "geisel_library_load_kw")
    described = site("America/Los_Angeles", "1h", load, None, 400, 200, tariff)
    return Case(described | {"currency": "USD"}, "2018-09-01", "2018-11-01")


def peak(**keys):
    return {"peak_charges": [keys]}


FORMS = {
    "window": works(peak(price_per_kw=12, windows=WORKING_HOURS)),
    "weights": home(peak(price_per_kw=7, windows=HALF_AT_NIGHT)),
    "interval": works(peak(price_per_kw=8, interval="1h"), "30min", "2019-03-01"),
    "top_days": home(peak(price_per_kw=7, top_days=3, windows=HALF_AT_NIGHT)),
    "bands": home(peak(top_days=3, bands=BANDS)),
    "bands_other_home": home(peak(top_days=3, bands=BANDS), 9),
    "bands_wide": works(peak(top_days=3, bands=BANDS)),
    "floor": home(peak(price_per_kw=7, min_kw=2.5)),
    "rolling": home(peak(price_per_kw=40.4 / 12, min_kw=2.5, rolling_periods=12)),
    "ratchet": campus(CAMPUS | peak(price_per_kw=25.36, ratchet={"share": 0.8}, earlier_peaks_kw=[700])),
    "price_pairs": works(peak(per="year", price_pairs=PAIRS)),
    "urdb": campus({"urdb": {"file": str(SHARED / "reference" / "urdb" / "sce_tou8_option_d.json")}}),
}


def main(names):
    print("| form | idle | self_consumption | controller | perfect | ms a step |\n|---|---|---|---|---|---|")
    dearer = []
    for name in names or FORMS:
        case, began = FORMS[name], time.process_time()
        policies = ["idle", "self_consumption", "controller", "perfect"]
        result = gridkeel.backtest(case.load(), case.start, case.end, policies, workers=1)
        costs, step_ms = result.costs, 1000 * (time.process_time() - began) / len(result.span)
        print(f"| {name} | {' | '.join(f'{costs[each]:,.1f}' for each in policies)} | {step_ms:.0f} |", flush=True)
        dearer += [name] * (costs["controller"] >= costs["self_consumption"])
    if dearer:
        print(f"\nThe controller did not beat self_consumption on: {', '.join(dearer)}")


if __name__ == "__main__":
    main(sys.argv[1:])
