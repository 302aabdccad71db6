"""gridkeel beside EMHASS and PyPSA on `aew_b`: first that their optima agree, then their processor times.

Each peer is installed in an environment of its own, under out/peers or the folder given as the argument.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import fmean, median

import numpy as np
from sites import CASES

from gridkeel.control.controller import Controller
from gridkeel.parts.outlook import Outlook
from gridkeel.planning.planner import Planner
from gridkeel.studies.simulation import simulate

AEW, START, WINDOWS = CASES["aew_b"], "2019-06-10", 40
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
        outlook = Outlook(span, paths, np.ones(1))
        optima.append(Planner(site).plan(site.initial_state(step), outlook).expected_cost)
        seconds.append(time.process_time() - started)
    return windows, (median(seconds), fmean(seconds)), optima


def control_steps(changes, with_schedule=False):
    """The median and the mean time of forecast, plan and command, over four days in closed loop."""
    site, seconds = AEW.load(changes), []

    class Timed(Controller):
        def command(self, known, state, now):
            started = time.process_time()
            command = super().command(known, state, now)
            assert not with_schedule or self.plan
            seconds.append(time.process_time() - started)
            return command

    first = site.timeline.step_at(START)
    simulate(site, Timed(site), site.timeline.span(first, first + (WINDOWS if with_schedule else 4 * 96)))
    return median(seconds), fmean(seconds[1:])


def main(folder="out/peers"):
    windows, cold_s, optima = cold_plans()
    emhass_s, emhass_optima = peer("emhass", Path(folder), windows)
    pypsa_s, pypsa_optima = peer("pypsa", Path(folder), windows[::8])
    # EMHASS stops at a gap of 1%.
    for name, ours, theirs, tolerance in (
        ("EMHASS", optima, emhass_optima, 0.01),
        ("PyPSA", optima[::8], pypsa_optima, 1e-5),
    ):
        worst = max(abs(one - other) / max(abs(one), 1) for one, other in zip(ours, theirs, strict=True))
        print(f"{name}: the optima differ by at most {worst:.4%}")
        assert worst <= tolerance
    print("\n| gridkeel | median | mean | peer | median | ratio |\n|---|---|---|---|---|---|")
    for name, (median_s, mean_s), other, other_s in (
        ("control step, deterministic", control_steps({"planning.method": "deterministic"}), "EMHASS", emhass_s),
        ("control step, default", control_steps({}), "EMHASS", emhass_s),
        ("the same with its schedule", control_steps({}, with_schedule=True), "EMHASS", emhass_s),
        ("one cold deterministic plan", cold_s, "PyPSA", pypsa_s),
    ):
        times = f"{median_s * 1e3:.1f} ms | {mean_s * 1e3:.1f} ms | {other} | {other_s * 1e3:.0f} ms"
        print(f"| {name} | {times} | {other_s / median_s:.0f}× |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
