"""The controller against the best simple rule, across real sites, tariffs and mixes of assets. Hourly steps.

mixes.py [choose|confirm] [CASE NUMBER...]

Loads and PV are measured. Tariffs, batteries, cars, heating and hot water are assumed. Each case is one month.
Every third case only confirms: no setting was chosen on it.
"""

import sys
import time
from itertools import product

import numpy as np
import pandas as pd
from sites import FLAT, NIGHT, Case, column, prices

import gridkeel

CITY, KONSTANZ, AUSGRID = "citylearn_2022_homes/homes.csv.gz", "opsd_konstanz_households", "ausgrid_solar_home"


def measured(file, load="load_kw", pv="pv_kw", pv_scale=1):
    return column(file, load), column(file, pv, scale=pv_scale)


# The zone, load and PV, and two months, each with the mean outdoor temperature that the heating is given.
HOMES = {
    "CityLearn 3": ("Etc/GMT+8", measured(CITY, "home03_load_kw", "home03_pv_kw"), {"2016-11": 12, "2017-03": 11}),
    "CityLearn 10": ("Etc/GMT+8", measured(CITY, "home10_load_kw", "home10_pv_kw"), {"2017-01": 9, "2017-05": 15}),
    "Konstanz 3": ("Europe/Berlin", measured(f"{KONSTANZ}/residential3.csv"), {"2016-10": 9, "2017-01": 0}),
    "Konstanz 4": ("Europe/Berlin", measured(f"{KONSTANZ}/residential4.csv.gz"), {"2016-04": 9, "2016-11": 4}),
    "Ausgrid 12": (
        "Australia/Brisbane",
        measured(f"{AUSGRID}/customer12.csv", pv_scale=4),
        {"2011-10": 15, "2012-05": 12},
    ),
}
TARIFFS = {
    "flat": FLAT,
    "night": NIGHT,
    "evening": prices({"daily": {"00:00": 0.21, "16:00": 0.48, "21:00": 0.21}}, 0.05),
    "night, peak": NIGHT | {"peak_charges": [{"price_per_kw": 4, "per": "month"}]},
}
MIXES = [
    "battery, net meter",
    "battery, car",
    "battery, heat pump",
    "battery, water heater",
    "car",
    "heat pump, water heater",
    "battery, car, net meter",
    "battery, car, heat pump, water heater",
    "water heater, net meter",
]


def flexible(mean_c):
    visit = {
        "days": "weekdays",
        "arrive": {"mean": "17:30", "sigma": "1h"},
        "depart": "07:00",
        "energy_kwh": {"mean": 9, "sigma": 3, "min": 2},
    }
    weekend = {"days": "weekends", "arrive": "10:00", "depart": "17:00", "energy_kwh": 8}
    outdoor_c = {f"{hour:02}:00": mean_c - 4 * np.cos((hour - 3) * np.pi / 12) for hour in range(24)}
    draws = {"00:00": 0, "07:00": 50, "08:00": 5, "19:00": 30, "21:00": 0}
    house = {"capacity_kwh_per_k": 8, "loss_kw_per_k": 0.15, "outdoor_c": {"daily": outdoor_c}}
    battery = {"capacity_kwh": 8, "max_charge_kw": 4, "max_discharge_kw": 4, "wear_cost_per_kwh": 0.02}
    return {
        "battery": {"type": "battery", **battery},
        "car": {"type": "vehicle", "capacity_kwh": 60, "max_charge_kw": 7, "visits": [visit, weekend]},
        "heat pump": {"type": "room", "max_kw": 2.5, "cop": {-7: 2.6, 7: 4.2}, **house},
        "water heater": {"type": "water_heater", "max_kw": 2, "litres": 250, "draws_litres_per_hour": {"daily": draws}},
    }


def net_kw(zone, series):
    """Load less PV, as a utility's meter has it."""
    assets = {name: {"type": "load", "measured_kw": each} for name, each in zip("ab", series, strict=True)}
    site = Case({"timezone": zone, "step": "1h", "assets": assets}, None, None).load()
    load, pv = site.archive.tracks.values()
    span = site.timeline.span(load.start, load.stop)
    return pd.Series(load.values(span) - pv.values(span), span.index())


def cases():
    for number, (tariff, mix) in enumerate(product(TARIFFS, MIXES)):
        home = list(HOMES)[number % len(HOMES)]
        yield number, home, list(HOMES[home][2])[number // len(HOMES) % 2], tariff, mix


def is_set_aside(number):
    return (number + number // len(MIXES)) % 3 == 2


def run(number, home, month, tariff, mix):
    zone, series, months = HOMES[home]
    assets = {"house": {"type": "load", "measured_kw": series[0]}, "roof": {"type": "pv", "measured_kw": series[1]}}
    if "net meter" in mix:
        assets = {"meter": {"type": "load", "measured_kw": net_kw(zone, series)}}
    assets |= {name.replace(" ", "_"): each for name, each in flexible(months[month]).items() if name in mix}
    site = Case({"timezone": zone, "step": "1h", "assets": assets, "tariff": TARIFFS[tariff]}, None, None).load()
    began_s = time.process_time()
    result = gridkeel.backtest(site, f"{month}-01", f"{np.datetime64(month) + 1}-01", workers=1)
    rule, ours = max(result.share("self_consumption"), 0.0), result.share("controller")
    step_ms = 1000 * (time.process_time() - began_s) / len(result.span)
    print(f"| {number} | {home}, {month} | {tariff} | {mix} | {rule:.3f} | {ours:.3f} | {step_ms:.0f} |", flush=True)
    return rule, ours


def main(group="choose", *numbers):
    print("| | site | tariff | with | best rule | controller | ms a step |\n" + "|---" * 7 + "|")
    wanted = [case for case in cases() if is_set_aside(case[0]) == (group == "confirm")]
    rule, ours = np.array([run(*case) for case in wanted if not numbers or str(case[0]) in numbers]).T
    print(f"\nMedian share: rule {np.median(rule):.2f}, controller {np.median(ours):.2f}. Worst: {ours.min():.2f}.")
    print(f"The controller's smallest lead over the rule: {(ours - rule).min():+.3f}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
