"""The fast path beside the extensive form, and the whole `plan` command by its number of scenarios."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from sites import CASES

from gridkeel.forecast.forecaster import Forecaster
from gridkeel.optimization.planner import Planner

AEW, AT = CASES["aew_b"], "2019-06-12T06:00"
MOMENTS = ("2019-02-12T14:00", AT, "2019-10-12T22:00")
GRIDKEEL = str(Path(sys.executable).with_name("gridkeel"))
SO_FAR = "tariff.peak_charges.0.peak_so_far_kw"
VARIANTS = {
    "no peak charge": {"tariff.peak_charges": []},
    "peak so far 30 kW": {SO_FAR: 30},
    "peak so far 15 kW": {SO_FAR: 15},
    "no peak so far": {SO_FAR: 0},
    "Gaussian errors, no peak so far": {SO_FAR: 0, "planning.errors": "gaussian"},
}


def solve(site, scenario_set, plain):
    started = time.process_time()
    plan = Planner(site).plan(site.initial_state(scenario_set.span.start), scenario_set, plain=plain)
    assert plan.is_fast != plain
    return time.process_time() - started, plan.objective


def side_by_side(site, at):
    scenario_set = Forecaster(site).scenario_set(site.archive.known_at(site.timeline.step_at(at)), scenarios=120)
    # In turns, so that a busy spell of the machine slows both.
    turns = [[solve(site, scenario_set, plain) for plain in (True, False)] for _ in range(3)]
    (plain_s, plain), (fast_s, fast) = np.median(turns, axis=0)
    assert abs(plain - fast) < 1e-3 + 1e-5 * abs(plain), (plain, fast)
    return f"{plain_s * 1e3:.0f} / {fast_s * 1e3:.0f} ms = {plain_s / fast_s:.0f}×"


def formulations():
    print(f"\n| extensive / fast, 120 scenarios × 96 steps | {' | '.join(MOMENTS)} |\n|---|---|---|---|")
    for name, changes in VARIANTS.items():
        site = AEW.load(changes | {"planning.scenarios": 120})
        print(f"| {name} | {' | '.join(side_by_side(site, at) for at in MOMENTS)} |", flush=True)


def run(command):
    """The processor time of a command in seconds, and its peak memory in MB, which is never below this process's."""
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def commands():
    plan = (GRIDKEEL, "plan", str(AEW.source), "--at", AT, "--json")
    rows = {
        "`python -c pass`": (sys.executable, "-c", "pass"),
        "`gridkeel --help`": (GRIDKEEL, "--help"),
        '`python -c "import pandas, highspy"`': (sys.executable, "-c", "import pandas, highspy"),
        "`gridkeel plan`": plan,
    }
    shared, binding = ("--set", "planning.recourse=none"), ("--set", f"{SO_FAR}=15")
    variants = {"": (), ", binding peak": binding, ", `recourse: none`": shared, ", both": shared + binding}
    for name, more in variants.items():
        for count in (20, 5000):
            rows[f"the same, {count:,} scenarios{name}"] = (*plan, "--set", f"planning.scenarios={count}", *more)
    turns = [[run(command) for command in rows.values()] for _ in range(3)]
    print("| command | time | memory |\n|---|---|---|")
    for name, (seconds, megabytes) in zip(rows, np.median(turns, axis=0), strict=True):
        print(f"| {name} | {seconds:.3f} s | {megabytes:.0f} MB |", flush=True)


if __name__ == "__main__":
    commands()
    formulations()
