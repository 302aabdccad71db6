"""How processor time and memory grow with the horizon, the scenarios, the assets and the period and the sites.

All but the fleet is `aew_b`. Memory is what Python and NumPy allocate for the work, beyond the loaded site.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

from many import write_fleet
from sites import CASES

import gridkeel
from gridkeel.studies.batches.fleet import fleet

AT = "2019-06-12T06:00"
BINDING_PEAK = {"planning.recourse": "none", "tariff.peak_charges.0.peak_so_far_kw": 15}


def batteries(count):
    sizes = {"capacity_kwh": 100 / count, "max_charge_kw": 50 / count, "max_discharge_kw": 50 / count}
    more = {f"assets.b{n}": {"type": "battery", "wear_cost_per_kwh": 0.01 * (n + 1), **sizes} for n in range(count)}
    return {"assets.battery": None, **more}


GROWING = {
    "plan, horizon of 1, 3 and 10 days": [({"horizon": f"{days}d"}, None) for days in (1, 3, 10)],
    "plan, 60, 180 and 600 scenarios": [({"planning.scenarios": count}, None) for count in (60, 180, 600)],
    "plan, 1, 3 and 10 batteries": [(batteries(count), None) for count in (1, 3, 10)],
    "plan, `recourse: none` and a binding `peak_so_far_kw`, 500, 1,500 and 5,000 scenarios": [
        (BINDING_PEAK | {"planning.scenarios": count}, None) for count in (500, 1500, 5000)
    ],
    "backtest of 1, 3 and 10 days": [({}, end) for end in ("2019-06-02", "2019-06-04", "2019-06-11")],
}


def measure(changes, end):
    site = CASES["aew_b"].load(changes)
    return cost_of(
        lambda: gridkeel.backtest(site, "2019-06-01", end, ["controller"]) if end else gridkeel.plan(site, AT)
    )


def measure_fleet(count):
    with tempfile.TemporaryDirectory() as folder:
        sites = write_fleet(Path(folder) / "sites", count)
        return cost_of(lambda: fleet(sites, out=tempfile.mkdtemp(dir=folder), workers=1))


def cost_of(work):
    started = time.process_time()
    work()
    seconds = time.process_time() - started
    tracemalloc.start()
    work()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return f"{seconds:.2f} s, {megabytes:.1f} MB"


if __name__ == "__main__":
    print("| | 1× | 3× | 10× |\n|---|---|---|---|")
    for end in (None, "2019-06-01T01:00"):  # imports
        measure({"horizon": "1h"}, end)
    for name, cases in GROWING.items():
        print(f"| {name} | {' | '.join(measure(*case) for case in cases)} |", flush=True)
    measure_fleet(1)  # imports
    print(f"| plans for a fleet of 2, 6 and 20 homes | {' | '.join(map(measure_fleet, (2, 6, 20)))} |")
