"""What a battery earns if its inverter takes only modes, against one that follows a band.

modes.py [SITE...]
"""

import sys

import numpy as np
from sites import reference

import gridkeel

SITES = {
    "solar_home": reference("solar_home", "2011-09-01", "2012-06-01"),
    "sunny_home": reference("sunny_home", "2012-09-01", "2013-05-01"),
    "aew_b": reference("aew_b", "2019-02-01", "2019-12-01"),
}

if __name__ == "__main__":
    print("| site | rule | follow | modes | changes a day |\n" + "|---" * 5 + "|")
    for name in sys.argv[1:] or SITES:
        case = SITES[name]
        result = gridkeel.backtest(case.load(), case.start, case.end, workers=1)
        site = case.load({"planning.command": "modes"})
        run = result.runs["modes"] = gridkeel.backtest(site, case.start, case.end, ["controller"]).runs["controller"]
        changes = np.count_nonzero(np.diff(run.log["battery_mode"])) * site.timeline.steps_per_day / len(result.span)
        shares = " | ".join(f"{result.share(each):.3f}" for each in ("self_consumption", "controller", "modes"))
        print(f"| {name} | {shares} | {changes:.1f} |", flush=True)
