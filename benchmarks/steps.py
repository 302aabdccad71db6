"""The processor time of a control step on several kinds of site, against a lone battery's. All at hourly steps.

steps.py [NAME...]
"""

import sys
import time
from pathlib import Path
from statistics import fmean

from cliffs import ABOVE
from sites import Case, reference

from gridkeel.simulation.closed_loop import simulate
from gridkeel.trading.controller import TradingController

EXAMPLES = Path(__file__).parents[1] / "examples"
AEW = reference("aew_b", "2019-05-06", "2019-05-13")


def example(name, start, end):
    return Case(EXAMPLES / name / "site.yaml", start, end), {}


CASES = {
    "lone battery": (AEW, {}),
    "export above import": (AEW, {f"tariff.{key}": price for key, price in ABOVE.items()}),
    "windy_island": (reference("windy_island", "2013-05-01", "2013-05-05"), {}),
    "home": example("home", "2024-03-11", "2024-03-13"),
    "office": example("office", "2024-03-11", "2024-03-13"),
    "island": example("island", "2024-03-11", "2024-03-13"),
    "district_heating": example("district_heating", "2024-03-11", "2024-03-12"),
    "reserve_battery": example("reserve_battery", "2024-09-20", "2024-09-22"),
    "feeder_ramping": example("papers/feeder_ramping", "2024-06-03T00:00", "2024-06-03T06:00"),
    "flexibility_dispatch": example("papers/flexibility_dispatch", "2024-04-10", "2024-04-11"),
    "market_dispatch": example("papers/market_dispatch", "2017-05-01", "2017-05-03"),
    "robust_prosumers": (
        example("papers/robust_prosumers", "2024-06-03T00:00", "2024-06-03T06:00")[0],
        {"horizon": "1h"},
    ),
}


def step_ms(name):
    """The mean of bidding and deciding. The first step, which loads libraries, is left out."""
    case, changes = CASES[name]
    site, seconds = case.load({"step": "1h"} | changes), []

    class Timed(TradingController):
        def trade(self, known, state):
            seconds.append(-time.process_time())
            return super().trade(known, state)

        def command(self, known, state, now):
            command = super().command(known, state, now)
            seconds[-1] += time.process_time()
            return command

    simulate(site, Timed(site), site.timeline.span(*map(site.timeline.step_at, (case.start, case.end))))
    return 1000 * fmean(seconds[1:])


if __name__ == "__main__":
    lone_ms = step_ms("lone battery")
    print("| site | ms a step | times the lone battery's |\n|---|---|---|")
    for name in sys.argv[1:] or CASES:
        print(f"| {name} | {(took_ms := step_ms(name)):.1f} | {took_ms / lone_ms:.1f} |", flush=True)
