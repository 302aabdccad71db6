"""How processor time and memory grow with the horizon, the scenarios, the assets and the period, on `aew_b`.

Each case runs in a fresh process. Memory is what Python and NumPy allocate for the work, beyond the loaded site.
"""

import multiprocessing
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

from sites import CASES

import gridkeel

AT = "2019-06-12T06:00"


def batteries(count):
    sizes = {"capacity_kwh": 100 / count, "max_charge_kw": 50 / count, "max_discharge_kw": 50 / count}
    more = {f"assets.b{n}": {"type": "battery", "wear_cost_per_kwh": 0.01 * (n + 1), **sizes} for n in range(count)}
    return {"assets.battery": None, **more}


GROWING = {
    "plan, horizon of 1, 3 and 10 days": [({"horizon": f"{days}d"}, None) for days in (1, 3, 10)],
    "plan, 60, 180 and 600 scenarios": [({"planning.scenarios": count}, None) for count in (60, 180, 600)],
    "plan, 1, 3 and 10 batteries": [(batteries(count), None) for count in (1, 3, 10)],
    "backtest of 3, 9 and 30 days": [({}, end) for end in ("2019-06-04", "2019-06-10", "2019-07-01")],
}


def measure(changes, end):
    site = CASES["aew_b"].load(changes)

    def work():
        return gridkeel.backtest(site, "2019-06-01", end, ["controller"]) if end else gridkeel.plan(site, AT)

    gridkeel.plan(CASES["aew_b"].load({"horizon": "1h"}), AT)  # imports
    started = time.process_time()
    work()
    seconds = time.process_time() - started
    tracemalloc.start()
    work()
    return f"{seconds:.2f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"


if __name__ == "__main__":
    print("| | 1× | 3× | 10× |\n|---|---|---|---|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, cases in GROWING.items():
            print(f"| {name} | {' | '.join(pool.submit(measure, *case).result() for case in cases)} |", flush=True)
