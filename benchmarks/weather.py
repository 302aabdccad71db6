"""What a weather forecast adds, and what a net meter costs: python benchmarks/weather.py {savings,scores,net} [NAME...]

savings   the share of the perfect saving and the time of a step: with the forecast, with a useless one, and with none
scores    the CRPS of PV, wind and a net meter, over the next 24 hours, in the same three cases
net       the share with load and PV apart and as one net meter, at hourly steps; NAME is from sites.py

A useless forecast is the real one with its days shuffled.
"""

import sys
import time

import numpy as np
import pandas as pd
from ruamel.yaml import YAML
from sites import CASES, SHARED, Case, reference

import gridkeel
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.studies.forecasts import crps

SUNNY = {name: reference(name, "2012-09-01", "2013-05-01") for name in ("sunny_office", "sunny_home")}
WINDY = {"windy_island": reference("windy_island", "2013-03-15", "2013-11-01")}


def written(case):
    """Return a case with its site as a dictionary, at hourly steps."""
    case.load()
    source = case.source
    if not isinstance(source, dict):
        source = YAML(typ="safe").load(source.read_text().replace("../data", str(SHARED / "data")))
    return case._replace(source=source | {"step": "1h"})


def with_assets(case, assets):
    return case._replace(source=case.source | {"assets": assets})


def history(site, key):
    track = site.archive.tracks[key]
    span = site.timeline.span(track.start, track.stop)
    return pd.Series(track.values(span), span.index())


def as_net_meter(case):
    site, assets = case.load(), dict(case.source["assets"])
    name, roof = next(name for name, asset in assets.items() if asset["type"] == "load"), assets.pop("roof")
    net_kw = history(site, f"assets.{name}.measured_kw") - history(site, "assets.roof.measured_kw")
    meter = {"type": "load", "measured_kw": net_kw.dropna(), "drivers": roof.get("drivers", [])}
    return with_assets(case, assets | {name: meter})


def variants(case):
    site, assets = case.load(), case.source["assets"]
    name = next(name for name, asset in assets.items() if asset.get("drivers"))

    def shuffled(place):
        values = history(site, f"assets.{name}.drivers.{place}")
        days = np.random.default_rng(0).permutation(values.to_numpy()[: len(values) // 24 * 24].reshape(-1, 24))
        return {"start": values.index[0].isoformat(), "values": days.ravel().tolist(), "published": "13:00"}

    useless = [shuffled(place) for place in range(len(assets[name]["drivers"]))]
    return [case, *(with_assets(case, assets | {name: assets[name] | {"drivers": each}}) for each in (useless, []))]


def shares(cases: list[Case]):
    start, end = cases[0].start, cases[0].end
    runs = gridkeel.backtest(cases[0].load(), start, end, ["idle", "perfect"], workers=1).runs
    for case in cases:
        site, began = case.load(), time.process_time()
        cost = gridkeel.backtest(site, start, end, ["controller"], workers=1).runs["controller"].cost
        step_ms = (time.process_time() - began) / (site.timeline.step_at(end) - site.timeline.step_at(start)) * 1000
        yield f"{(runs['idle'].cost - cost) / (runs['idle'].cost - runs['perfect'].cost):.3f} ({step_ms:.1f} ms)"


def score(case):
    site = case.load()
    forecaster, scores = Forecaster(site), []
    key = next((each.key for each in site.signals() if each.sign < 0), site.signals()[0].key)
    for step in range(site.timeline.step_at(case.start), site.timeline.step_at(case.end) - 24, 41):
        drawn = forecaster.scenario_set(site.archive.known_at(step), 24, 60)
        scores.append(crps(drawn.paths[key], drawn.probabilities, site.archive.tracks[key].values(drawn.span)))
    return f"{np.nanmean(scores):.4g} kW"


def table(columns, rows):
    print(f"| site | {' | '.join(columns)} |\n" + "|---" * (len(columns) + 1) + "|")
    for name, cells in rows:
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(what="savings", *names):
    columns = "with the forecast", "a useless one", "none"
    if what == "net":
        cases = {name: written(CASES[name]) for name in names or ("aew_b", "solar_home", "home09 evening peak")}
        table(("apart", "net meter"), ((name, shares([case, as_net_meter(case)])) for name, case in cases.items()))
    elif what == "scores":
        cases = {name: written(case) for name, case in (SUNNY | WINDY).items()}
        cases["sunny_office, net meter"] = as_net_meter(cases["sunny_office"])
        table(columns, ((name, map(score, variants(cases[name]))) for name in names or cases))
    else:
        table(columns, ((name, shares(variants(written(SUNNY[name])))) for name in names or SUNNY))


if __name__ == "__main__":
    main(*sys.argv[1:])
