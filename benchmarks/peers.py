"""gridkeel beside EMHASS and PyPSA on `aew_b`: first that their optima agree, then their processor times.

Each peer is installed in an environment of its own, under out/peers or the folder that is given.

    peers.py [FOLDER [ROUNDS]]
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import fmean, median

import numpy as np
from sites import CASES

from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.planner import Planner
from gridkeel.simulation.closed_loop import simulate
from gridkeel.trading.controller import TradingController

AEW, START, WINDOWS = CASES["aew_b"], "2019-06-10", 40
ROUNDS = 5
PEERS = {"emhass": "emhass==0.18.7", "pypsa": "pypsa==1.4.0"}
# The model that all three have: no peak charge, and the battery ends as it began.
COMMON = {"tariff.peak_charges": [], "assets.battery.final_soc": 0.5, "planning.method": "deterministic"}
KEYS = {
    "load": "assets.building.measured_kw",
    "pv": "assets.roof.measured_kw",
    "buy": "tariff.import_price_per_kwh",
    "sell": "tariff.export_price_per_kwh",
}


def peer(name, folder, windows):
    """Its median time, and its optima."""
    python = folder / name / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder / name], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", PEERS[name]], check=True)
    script = Path(__file__).with_name("peers_alone") / f"with_{name}.py"
    printed = subprocess.run([python, script], input=json.dumps(windows), stdout=subprocess.PIPE, text=True, check=True)
    seconds, optima = zip(*json.loads(printed.stdout.splitlines()[-1]), strict=True)
    return median(seconds), optima


def cold_plans():
    site, windows, seconds, optima = AEW.load(COMMON), [], [], []
    for step in range(first := site.timeline.step_at(START), first + WINDOWS):
        span = site.timeline.span(step, step + 96)
        paths = {key: site.archive.actual(key, span)[None] for key in KEYS.values()}
        windows.append(
            {"start": site.timeline.iso(step), **{name: paths[key][0].tolist() for name, key in KEYS.items()}}
        )
        started = time.process_time()
        scenario_set = ScenarioSet(span, paths, np.ones(1))
        optima.append(Planner(site).plan(site.initial_state(step), scenario_set).expected_cost)
        seconds.append(time.process_time() - started)
    return windows, (median(seconds), fmean(seconds)), optima


def control_steps(changes, with_schedule=False):
    """The median and the mean time of forecast, plan and command, over four days in closed loop."""
    site, seconds = AEW.load(changes), []

    class Timed(TradingController):
        def command(self, known, state, now):
            started = time.process_time()
            command = super().command(known, state, now)
            assert not with_schedule or self.plan()
            seconds.append(time.process_time() - started)
            return command

    first = site.timeline.step_at(START)
    simulate(site, Timed(site), site.timeline.span(first, first + (WINDOWS if with_schedule else 4 * 96)))
    return median(seconds), fmean(seconds[1:])


def agree(name, ours, theirs, tolerance):
    worst = max(abs(one - other) / max(abs(one), 1) for one, other in zip(ours, theirs, strict=True))
    assert worst <= tolerance, f"{name}'s optima differ by {worst:.4%}"
    return worst


def one_round(folder):
    """Each side's median and mean time, and how far the peers' optima are from gridkeel's."""
    windows, cold_s, optima = cold_plans()
    emhass_s, emhass_optima = peer("emhass", folder, windows)
    pypsa_s, pypsa_optima = peer("pypsa", folder, windows[::8])
    # EMHASS stops at a gap of 1%.
    apart = agree("EMHASS", optima, emhass_optima, 0.01), agree("PyPSA", optima[::8], pypsa_optima, 1e-5)
    return apart, {
        "EMHASS": emhass_s,
        "PyPSA": pypsa_s,
        "control step, deterministic": control_steps({"planning.method": "deterministic"}),
        "control step, default": control_steps({}),
        "the same with its schedule": control_steps({}, with_schedule=True),
        "one cold deterministic plan": cold_s,
    }


def main(folder="out/peers", count=ROUNDS):
    """In rounds, of which each side's quickest counts, so that a busy spell of the machine skews no ratio."""
    aparts, rounds = zip(*(one_round(Path(folder)) for _ in range(int(count))), strict=True)
    print("The optima differ by at most {:.4%} from EMHASS's, and {:.4%} from PyPSA's.".format(*np.max(aparts, axis=0)))
    quickest = {name: min(each[name] for each in rounds) for name in rounds[0]}
    print("\n| gridkeel | median | mean | peer | median | ratio | in single rounds |\n|---|---|---|---|---|---|---|")
    for name, other in zip(list(quickest)[2:], ("EMHASS", "EMHASS", "EMHASS", "PyPSA"), strict=True):
        (median_s, mean_s), other_s = quickest[name], quickest[other]
        ratios = [each[other] / each[name][0] for each in rounds]
        times = f"{median_s * 1e3:.1f} ms | {mean_s * 1e3:.1f} ms | {other} | {other_s * 1e3:,.0f} ms"
        print(f"| {name} | {times} | {other_s / median_s:.0f}× | {min(ratios):.0f} to {max(ratios):.0f}× |")


if __name__ == "__main__":
    main(*sys.argv[1:])
