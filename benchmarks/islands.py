"""Islands and outages: python benchmarks/islands.py {island,outages,branches} [--days N] [--set KEY=YAML]

island    the default controller against `self_consumption`, on measured sites that are given generators and no grid
outages   a month of random outages, with and without planning to ride through them
branches  the time to a 1% gap on the feeder example: outages as branches, and as a full copy of the day for each

Loads and PV are measured. Generators, batteries, prices and outages are assumed.
"""

import argparse
import time
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ruamel.yaml import YAML
from sites import NIGHT, Case, column

import gridkeel
from gridkeel.control.controller import Controller
from gridkeel.lp import SolveError
from gridkeel.optimization.planner import Planner

FEEDER = Path(__file__).parents[1] / "examples" / "papers" / "feeder_ramping" / "site.yaml"


class Measured(NamedTuple):
    zone: str
    load: dict
    pv: dict
    size_kw: float  # near its highest load
    start: str


def measured(zone, file, load, pv, size_kw, start, pv_scale=1.0):
    return Measured(zone, column(file, load), column(file, pv, scale=pv_scale), size_kw, start)


AEW, UCSD = "aew_switzerland_2019/site_b.csv.gz", "ucsd_campus/campus_2018_2019.csv.gz"
SITES = {
    "aew_b March": measured("Europe/Zurich", AEW, "load_kw", "pv_kw", 60, "2019-03-01", 0.5),
    "aew_b November": measured("Europe/Zurich", AEW, "load_kw", "pv_kw", 60, "2019-11-01", 0.5),
    "social_science": measured(
        "America/Los_Angeles", UCSD, "social_science_load_kw", "hopkins_parking_pv_kw", 150, "2019-04-01"
    ),
    "home01": measured(
        "Etc/GMT+8", "citylearn_2022_homes/homes.csv.gz", "home01_load_kw", "home01_pv_kw", 6, "2017-01-01"
    ),
}


def assets(site, hours_stored, units, unit_share):
    unit_kw, battery_kw = site.size_kw * unit_share, site.size_kw * 0.6
    battery = {"max_charge_kw": battery_kw, "max_discharge_kw": battery_kw, "wear_cost_per_kwh": 0.02}
    diesel = {"count": units, "max_kw": unit_kw, "min_kw": 0.3 * unit_kw, "start_cost": 0.05 * unit_kw}
    return {
        "building": {"type": "load", "measured_kw": site.load, "lost_load_cost_per_kwh": 5},
        "roof": {"type": "pv", "measured_kw": site.pv, "curtailable": True},
        "battery": {"type": "battery", "capacity_kwh": hours_stored * site.size_kw, **battery},
        "diesel": {"type": "generator", "fuel": {"price_per_litre": 1.5}, "min_up": "2h", "min_down": "1h", **diesel},
    }


def backtest(site, days, overrides, policies, **blocks):
    end = str(date.fromisoformat(site.start) + timedelta(days=days))
    loaded = Case({"timezone": site.zone, "step": "1h", **blocks}, site.start, end).load(overrides)
    began = time.process_time()
    result = gridkeel.backtest(loaded, site.start, end, policies, workers=1)
    return result, (time.process_time() - began) / len(result.span)


def island(days, overrides):
    print("| site | self_consumption | controller | perfect | lost kWh, rule | lost kWh, controller | s a step |")
    for name, site in SITES.items():
        grid, policies = {"max_import_kw": 0, "max_export_kw": 0}, ["self_consumption", "controller", "perfect"]
        changes = {"planning.time_limit": "10s"} | overrides
        result, seconds = backtest(site, days, changes, policies, assets=assets(site, 2, 2, 0.6), grid=grid)
        costs = " | ".join(f"{result.costs[each]:,.0f}" for each in policies)
        lost = " | ".join(f"{result.runs[each].tallies['lost_load_kwh']:,.1f}" for each in policies[:2])
        print(f"| {name} | {costs} | {lost} | {seconds:.2f} |", flush=True)


def random_outages(start, days, most_hours, seed):
    """One in every two days, at any hour, of 1 to `most_hours` hours."""
    random, midnight = np.random.default_rng(seed), datetime.fromisoformat(start)
    starts = [midnight + timedelta(days=day, hours=int(random.integers(4, 44))) for day in range(0, days - 1, 2)]
    lengths = [timedelta(hours=int(hours)) for hours in random.integers(1, most_hours + 1, len(starts))]
    return [{"from": str(each), "to": str(each + length)} for each, length in zip(starts, lengths, strict=True)]


def outages(days, overrides):
    print(
        "| site | outage hours | not served without, kWh | with, kWh | cost of being ready | as a share of the bill |"
    )
    for seed, (name, site) in enumerate(SITES.items()):
        owned = {key: asset for key, asset in assets(site, 3, 1, 0.3).items() if key != "diesel"}
        owned["battery"] |= {"max_charge_kw": site.size_kw, "max_discharge_kw": site.size_kw}
        islanding = {"ride_through": "3h", "outages": random_outages(site.start, days, 3, seed)}
        result, _ = backtest(site, days, overrides, ["controller"], assets=owned, tariff=NIGHT, islanding=islanding)
        found, run = result.findings["islanding"], result.runs["controller"]
        bill = run.cost - run.costs["lost_load"] - found["cost_of_keeping"]
        print(
            f"| {name} | {found['outage_hours']:.0f} | {found['energy_not_served_without_kwh']:,.1f} | "
            f"{found['energy_not_served_kwh']:,.1f} | {found['cost_of_keeping']:,.2f} | "
            f"{found['cost_of_keeping'] / bill:.1%} |",
            flush=True,
        )


def with_branches(site, step):
    controller = Controller(site)
    return controller.planner.plan(site.initial_state(step), controller.forecast(site.archive.known_at(step)))


def with_full_copies(site, step, overrides):
    """The paper's form: each scenario once for each start, with one purchase that the outage interrupts."""
    ramp, length = site.markets["feeder_ramp"], site.timeline.steps_in(site.markets["islanding"].ride_through)
    scenario_set = Controller(site).forecast(site.archive.known_at(step))
    steps, neighbours_kw = len(scenario_set.span), scenario_set.paths[ramp.neighbours.key]
    into = np.arange(steps) - np.tile(np.arange(steps), scenario_set.scenarios)[:, None]
    is_connected = (into < 0) | (into >= length)
    copies = scenario_set.pick(
        np.arange(scenario_set.scenarios).repeat(steps), scenario_set.probabilities.repeat(steps) / steps
    )

    def purchase_and_ramp(model):
        purchase_kw = model.power(-model.meter.max_export_kw, model.meter.max_import_kw, shared=True)
        model.require(model.meter.exchange == purchase_kw * is_connected)
        feeder_kw = purchase_kw + neighbours_kw
        for sign in (1, -1):
            model.require((feeder_kw[:, 1:] - feeder_kw[:, :-1]) * sign <= ramp.limit_kw_per_hour * model.hours)

    bare = gridkeel.load_site(FEEDER, overrides | {"feeder_ramp": None, "islanding": None})
    bare = bare.with_planning(shared=["direction"])
    return Planner(bare).plan(bare.initial_state(step), copies, [purchase_and_ramp])


def branches(_, overrides):
    overrides = {"planning.mip_gap": 0.01, "planning.time_limit": "30min"} | overrides
    site = gridkeel.load_site(FEEDER, overrides)
    step = site.timeline.step_at("2024-06-03")
    print("| form | columns | processor seconds | gap |")
    for name, make in (("branches", with_branches), ("full copies", lambda *at: with_full_copies(*at, overrides))):
        began = time.process_time()
        try:
            plan = make(site, step)
            columns, gap = f"{plan.model.program.column_count:,}", f"{plan.solution.gap:.2%}"
        except SolveError:
            columns, gap = "", "no solution"
        print(f"| {name} | {columns} | {time.process_time() - began:.1f} | {gap} |", flush=True)


if __name__ == "__main__":
    measures = {each.__name__: each for each in (island, outages, branches)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=YAML")
    arguments = parser.parse_args()
    changes = {key: YAML(typ="safe").load(value) for key, _, value in (each.partition("=") for each in arguments.set)}
    measures[arguments.measure](arguments.days, changes)
