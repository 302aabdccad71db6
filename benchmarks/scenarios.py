"""The fast path beside the extensive form, and the whole `plan` command by its number of scenarios."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from sites import CASES

from gridkeel.forecast.outlooks import Forecaster
from gridkeel.planning.planner import Planner

AEW, AT = CASES["aew_b"], "2019-06-12T06:00"
GRIDKEEL = str(Path(sys.executable).with_name("gridkeel"))
SO_FAR = "tariff.peak_charges.0.peak_so_far_kw"
VARIANTS = {
    "no peak charge": {"tariff.peak_charges": []},
    "peak so far 30 kW": {SO_FAR: 30},
    "peak so far 15 kW": {SO_FAR: 15},
    "no peak so far": {SO_FAR: 0},
    "Gaussian errors, no peak so far": {SO_FAR: 0, "planning.errors": "gaussian"},
}


def solve(site, outlook, plain):
    seconds = []
    for _ in range(2 if plain else 5):
        started = time.process_time()
        plan = Planner(site).plan(site.initial_state(outlook.span.start), outlook, plain=plain)
        seconds.append(time.process_time() - started)
    return min(seconds), plan.objective


def formulations():
    print("| 120 scenarios × 96 steps | extensive | fast | ratio |\n|---|---|---|---|")
    for name, changes in VARIANTS.items():
        site = AEW.load(changes | {"planning.scenarios": 120})
        outlook = Forecaster(site).outlook(site.archive.known_at(site.timeline.step_at(AT)), scenarios=120)
        (plain_s, plain), (fast_s, fast) = solve(site, outlook, True), solve(site, outlook, False)
        assert abs(plain - fast) < 1e-3 + 1e-5 * abs(plain), (plain, fast)
        print(f"| {name} | {plain_s * 1e3:.0f} ms | {fast_s * 1e3:.0f} ms | {plain_s / fast_s:.0f}× |", flush=True)


def run(*command, repeats=3):
    """The median processor time of a command in seconds, and its peak memory in MB."""
    usages = []
    for _ in range(repeats):
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0, command
        usages.append(usage)
    return statistics.median(each.ru_utime + each.ru_stime for each in usages), usages[-1].ru_maxrss / 1024


def commands():
    plan = (GRIDKEEL, "plan", str(AEW.source), "--at", AT, "--json")
    rows = {
        "python -c pass": run(sys.executable, "-c", "pass", repeats=9),
        "gridkeel --help": run(GRIDKEEL, "--help", repeats=9),
        'python -c "import pandas, highspy"': run(sys.executable, "-c", "import pandas, highspy"),
        "gridkeel plan": run(*plan),
        "the same, 20 scenarios": run(*plan, "--set", "planning.scenarios=20"),
        "the same, 5,000 scenarios": run(*plan, "--set", "planning.scenarios=5000"),
    }
    print("\n| command | time | memory |\n|---|---|---|")
    for name, (seconds, megabytes) in rows.items():
        print(f"| `{name}` | {seconds:.3f} s | {megabytes:.0f} MB |")


if __name__ == "__main__":
    commands()
    formulations()
