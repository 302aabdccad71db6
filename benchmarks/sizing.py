"""Sizes Ouessant, and compares with the published results. `--controller N` adds the controller, for N backtests."""

import argparse
import time

from sites import SHARED

import gridkeel

EXAMPLE = {"sun": 3000, "wind": 900, "battery": 5000, "diesel": 1800}


def report(title, policy, **options):
    began = time.process_time()
    found = gridkeel.size(SHARED / "benchmarks" / "ouessant_sizing.yaml", policy, workers=1, **options)
    print(f"{title}: {found.cost_per_kwh:.5f} a kWh with {found.sizes}, in {time.process_time() - began:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--controller", type=int, metavar="N")
    backtests = parser.parse_args().controller
    fixed = {f"sizing.assets.{name}.{end}_size": size for name, size in EXAMPLE.items() for end in ("min", "max")}
    report("the example (published: 0.22925)", "self_consumption", overrides=fixed)
    report("none shed (published: 0.20743)", "self_consumption")
    report("1% shed (published: 0.19066)", "self_consumption", overrides={"sizing.max_lost_load_share": 0.01})
    if backtests:
        report("none shed, by the controller", "controller", max_backtests=backtests)
