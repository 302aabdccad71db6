"""How far the share of the perfect saving moves when a site changes a little. Hourly steps.

cliffs.py [SITE [VARIANT...]]
"""

import sys
import time

import pandas as pd
from sites import reference

import gridkeel

SITES = {
    "aew_b": reference("aew_b", "2019-04-01", "2019-07-01"),
    "solar_home": reference("solar_home", "2011-11-01", "2012-02-01"),
}
PUMP = {"type": "deferrable_load", "max_kw": 0.1, "run_time": "1h"}
CELL = {"type": "battery", "capacity_kwh": 1, "max_charge_kw": 0.5, "max_discharge_kw": 0.5, "charge_efficiency": 0.85}
CAR = {"type": "vehicle", "capacity_kwh": 60, "max_charge_kw": 11}
ABOVE = {"import_price_per_kwh": {"daily": {"00:00": 0.07, "06:00": 0.27}}, "export_price_per_kwh": 0.15}


def net_meter(site):
    """Load less PV, in one column."""
    tracks = [track for key, track in site.archive.tracks.items() if key.endswith("measured_kw")]
    span = site.timeline.span(tracks[0].start, tracks[0].stop)
    net_kw = pd.Series(tracks[0].values(span) - tracks[1].values(span), span.index())
    battery = site.document.data["assets"]["battery"]
    return {
        "assets": {"meter": {"type": "load", "measured_kw": net_kw}, "battery": battery},
        "grid.max_export_kw": None,
    }


def variants(site):
    scale = min(site.assets["battery"].capacity_kwh / 100, 1)
    cell = CELL | {key: CELL[key] * scale for key in ("capacity_kwh", "max_charge_kw", "max_discharge_kw")}
    return {
        "as it is": {},
        "pump": {"assets.pump": PUMP},
        "second battery": {"assets.cell": cell},
        "car": {"assets.car": CAR | {"visits": [{"arrive": "18:00", "depart": "07:00", "energy_kwh": 0.1}]}},
        "no export from the battery": {"assets.battery.discharge_to_grid": False},
        "net meter": net_meter(site),
        "export above import": {f"tariff.{key}": price for key, price in ABOVE.items()} | {"grid.max_export_kw": None},
    }


def main(name=None, *wanted):
    print("| site | with | rule | controller | ms a step |\n" + "|---" * 5 + "|")
    for key in [name] if name else SITES:
        case = SITES[key]
        for variant, changes in variants(case.load({"step": "1h"})).items():
            if wanted and not variant.startswith(wanted):
                continue
            site = case.load({"step": "1h", "planning.time_limit": "10s"} | changes)
            result = gridkeel.backtest(site, case.start, case.end, ["idle", "self_consumption", "perfect"], workers=1)
            began_s = time.process_time()
            result.runs |= gridkeel.backtest(site, case.start, case.end, ["controller"], workers=1).runs
            step_ms = 1000 * (time.process_time() - began_s) / len(result.span)
            shares = (f"{result.share(policy):.3f}" for policy in ("self_consumption", "controller"))
            print(f"| {key} | {variant} | {' | '.join(shares)} | {step_ms:.1f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
