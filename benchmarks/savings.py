"""The controller's share of the perfect saving on real data, and where the rest is lost.

savings.py sites [NAME...]    every site, with default settings
savings.py parts [NAME...]    what each part of the controller adds, and what true series would, at hourly steps
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from sites import CASES, CONFIRMING

import gridkeel

PARTS = {
    "deterministic plan, set-points": {"planning": {"method": "deterministic", "command": "setpoint"}},
    "deterministic plan, band": {"planning.method": "deterministic"},
    "14 scenarios, one schedule, band": {"planning": {"scenarios": 14, "recourse": "none"}},
    "valued store, persistence forecast": {"planning.forecaster": "persistence"},
    "valued store, regression (the default)": {},
    "the default, with gradient boosting": "boosting",
    "the default, knowing the load": "building",
    "the default, knowing the PV": "roof",
}


def one_site(name):
    case = CASES[name]
    site = case.load()
    simpler = "paper_real_time" if "market" in site.markets else "self_consumption"
    result = gridkeel.backtest(site, case.start, case.end, ["controller", "idle", simpler, "perfect"], workers=1)
    rule, ours, runs = result.share(simpler), result.share("controller"), result.runs
    possible = runs["idle"].comparable_operating_cost - runs["perfect"].comparable_operating_cost
    lost_to_peaks = (runs["controller"].costs.get("peak", 0) - runs["perfect"].costs.get("peak", 0)) / possible
    bill = runs["idle"].costs.get("import", 0) + runs["idle"].costs.get("peak", 0)
    ahead = (
        f"{(runs[simpler].comparable_operating_cost - runs['controller'].comparable_operating_cost) / bill:+.1%}"
        if bill
        else ""
    )
    cells = [name, "confirm" if name in CONFIRMING else "choose", f"{rule:.3f}", f"{ours:.3f}", f"{lost_to_peaks:.2f}"]
    print(f"| {' | '.join(cells)} | {ahead} | {runs['controller'].comparable_operating_cost:,.2f} |", flush=True)
    return name, rule, ours


def sites(names):
    print("| site | used to | rule | controller | lost to peaks | against the rule | cost |\n" + "|---" * 7 + "|")
    with ProcessPoolExecutor() as pool:
        shares = list(pool.map(one_site, names or CASES))
    references = ("aew_b", "solar_home", "solar_home month", "ercot", "nyiso 2018", "nyiso 2019")
    if open_ones := [(rule, ours) for name, rule, ours in shares if name not in references and rule < 0.95]:
        rule, ours = np.mean(open_ones, axis=0)
        print(f"\nOther sites, rule below 0.95: {rule:.3f} to {ours:.3f}, {(ours - rule) / (1 - rule):.0%} of the way")


class Boosted:
    """Gradient boosting on the clock and on recent values, refitted each week. Needs scikit-learn."""

    week = model = None

    def __call__(self, history, times):
        from sklearn.ensemble import HistGradientBoostingRegressor

        past = history.asfreq("1h").ffill().iloc[-70 * 24 :]
        values, leads = past.to_numpy(), np.arange(len(times))

        def features(origins):
            targets = origins[:, None] + leads
            clock = pd.date_range(past.index[0], periods=len(past) + len(times), freq="1h")
            latest = [values[origins - lag, None] for lag in (1, 2, 3, 25)]
            same_hour = np.array([values[targets - 24 * day] for day in range(1, 8)])
            known = [leads, clock.hour.to_numpy()[targets], clock.weekday.to_numpy()[targets], *latest]
            columns = np.broadcast_arrays(*known, same_hour[0], same_hour[6], same_hour.mean(0), same_hour.max(0))
            return np.stack(columns, axis=-1).reshape(targets.size, -1), targets

        if self.week != times[0].week:
            inputs, targets = features(np.arange(7 * 24, len(values) - len(times)))
            self.week = times[0].week
            self.model = HistGradientBoostingRegressor(max_iter=60, random_state=0).fit(inputs, values[targets].ravel())
        return np.maximum(self.model.predict(features(np.array([len(values)]))[0]), 0)


def one_part(job):
    name, part = job
    case, change = CASES[name], PARTS[part]
    site = case.load({"step": "1h"} | (change if isinstance(change, dict) else {}))
    if isinstance(change, str):
        truth = {asset: site.archive.tracks[f"assets.{asset}.measured_kw"] for asset in ("building", "roof")}

        def knowing(history, times):
            first = site.timeline.step_at(times[0])
            return [np.nan_to_num(truth[change].values(site.timeline.span(first, first + len(times))))] * 60

        forecasters = {asset: Boosted() for asset in truth} if change == "boosting" else {change: knowing}
        site = gridkeel.load_site(case.source, {"step": "1h"}, forecasters=forecasters)
    result = gridkeel.backtest(site, case.start, case.end, ["controller", "idle", "perfect"], workers=1)
    return f"{result.share('controller'):.3f}"


def parts(names):
    names = names or ["aew_b"]
    print(f"| | {' | '.join(names)} |\n" + "|---" * (len(names) + 1) + "|")
    with ProcessPoolExecutor() as pool:
        shares = pool.map(one_part, [(name, part) for part in PARTS for name in names])
        for part in PARTS:
            print(f"| {part} | {' | '.join(next(shares) for _ in names)} |", flush=True)


if __name__ == "__main__":
    {"sites": sites, "parts": parts}[sys.argv[1] if sys.argv[1:] else "sites"](sys.argv[2:])
