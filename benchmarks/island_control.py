"""The controller on islands, against load following and cycle charging at its best set-point.

island_control.py [CASE...]
"""

import sys
import time
from pathlib import Path

from sites import Case, column, reference

import gridkeel

EXAMPLE = Path(__file__).parents[1] / "examples" / "island" / "site.yaml"
OUESSANT = "ouessant_2016/ouessant_2016.csv.gz"


def ouessant(start, end):
    """The island's measured load and sun, with an assumed battery and diesel plant."""
    diesel = {
        "count": 3,
        "min_kw": 180,
        "max_kw": 600,
        "cost_per_kwh": 0.24,
        "running_cost_per_hour": 49,
        "start_cost": 20,
    }
    assets = {
        "village": {"type": "load", "measured_kw": column(OUESSANT, "load_kw"), "lost_load_cost_per_kwh": 5},
        "pv": {
            "type": "pv",
            "measured_kw": column(OUESSANT, "pv_kw_per_kwp", unit="kW", scale=3000),
            "curtailable": True,
        },
        "battery": {"type": "battery", "capacity_kwh": 5000, "max_charge_kw": 2500, "max_discharge_kw": 2500},
        "diesel": {"type": "generator", **diesel},
    }
    grid = {"max_import_kw": 0, "max_export_kw": 0}
    return Case({"timezone": "UTC", "step": "1h", "assets": assets, "grid": grid}, start, end), {}


CASES = {
    "windy_may": (reference("windy_island", "2013-05-01", "2013-05-29"), {}),
    "windy_march": (reference("windy_island", "2013-03-01", "2013-03-29"), {}),
    "windy_september": (reference("windy_island", "2013-09-01", "2013-09-29"), {}),
    "ouessant_april": ouessant("2016-04-01", "2016-04-29"),
    "ouessant_november": ouessant("2016-11-01", "2016-11-29"),
    "hydrogen": (Case(EXAMPLE, "2024-02-26", "2024-03-17"), {"planning": {}}),
    "hydrogen_220_kw": (
        Case(EXAMPLE, "2024-02-26", "2024-03-17"),
        {"planning": {}, "assets.turbine.from_weather.rated_kw": 220},
    ),
}

if __name__ == "__main__":
    print("Cost, and in brackets the comparable cost.\n")
    print("| case | load following | cycle charging | controller | kWh lost | ms a step |\n" + "|---" * 6 + "|")
    for name in sys.argv[1:] or CASES:
        case, changes = CASES[name]
        site = case.load(changes)
        runs = gridkeel.backtest(site, case.start, case.end, ["self_consumption", "cycle_charging"], workers=1).runs
        began_s = time.process_time()
        result = gridkeel.backtest(site, case.start, case.end, ["controller"], workers=1)
        step_ms, runs = 1000 * (time.process_time() - began_s) / len(result.span), runs | result.runs
        costs = " | ".join(f"{run.cost:,.0f} ({run.comparable_cost:,.0f})" for run in runs.values())
        print(f"| {name} | {costs} | {runs['controller'].tallies['lost_load_kwh']:,.0f} | {step_ms:.1f} |", flush=True)
