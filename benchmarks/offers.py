"""How often offers are kept in closed loop, and how fast they are made.

python benchmarks/offers.py delivery [--sites aew_b,social_science] [--reliabilities 0.9] [--from DAY] [--to DAY]
python benchmarks/offers.py speed
"""

import argparse
import statistics
import time
from dataclasses import replace
from itertools import product

from sites import campus, reference

from gridkeel.forecast.forecaster import Forecaster
from gridkeel.markets.flexibility import Request
from gridkeel.studies.backtest import run_policy
from gridkeel.studies.findings.flexibility import offer_counts
from gridkeel.trading.offers.offer import OfferContext

FIRST, LAST = "2019-02-01", "2019-12-01"
REQUEST = {"from": "17:00", "to": "20:00", "days": "weekdays", "notice": "3h", "price_per_kw": 0.5, "penalty_per_kw": 5}
# Each with the keys that it needs beside its own. The campus buildings' connections are assumed.
SITES = {
    "aew_b": (reference("aew_b", FIRST, LAST), {}),
    "social_science": (campus("social_science", 100, 0, FIRST, LAST), {"grid.max_import_kw": 250}),
    "geisel_library": (campus("geisel_library", 400, 0, FIRST, LAST), {"grid.max_import_kw": 800}),
}


def context(site, step, stop, forecaster=None):
    known, state = site.archive.known_at(step), site.initial_state(step)
    return OfferContext(site, forecaster or Forecaster(site), known, state, stop)


def mean_limit_without_battery_kw(site, span):
    bare = replace(site, assets={name: asset for name, asset in site.assets.items() if name != "battery"})
    notice, forecaster = round(3 / site.timeline.hours), Forecaster(bare)
    requests = site.markets["flexibility"].starting(site.timeline, span.start, span.stop)
    offers = (context(bare, each.start - notice, each.stop, forecaster).offer(each) for each in requests)
    return statistics.fmean(offer.limit_kw for offer in offers)


def delivery(options):
    print("| site | reliability | requests | offers | kept | mean limit, kW | with no battery | revenue | penalties |")
    for name in options.sites.split(","):
        for reliability in options.reliabilities.split(","):
            case, keys = SITES[name]
            site = case.load(keys | {"flexibility": {"requests": [REQUEST | {"reliability": reliability}]}})
            span = site.timeline.span(site.timeline.step_at(options.start), site.timeline.step_at(options.end))
            found = offer_counts(run_policy(site, "controller", span))
            print(
                f"| {name} | {reliability} | {found['requests']} | {found['offers_made']} "
                f"| {found['offers_kept'] / found['offers_made']:.1%} | {found['mean_limit_kw']:.1f} "
                f"| {mean_limit_without_battery_kw(site, span):.1f} | {found['revenue']:,.0f} "
                f"| {found['penalties']:,.0f} |",
                flush=True,
            )


def offer_seconds(site, day, *, plain):
    """From scenarios to the limit and its plan; then the whole, with the forecast, the scenarios and the check."""
    now, start, stop = (site.timeline.step_at(f"{day}T{hour}:00") for hour in (14, 17, 20))
    began = time.process_time()
    ahead = context(site, now, stop)
    drawn = time.process_time()
    offer = ahead.offer(Request("timed", start, stop, 0.5, reliability=None), plain=plain)
    solved = time.process_time()
    offer.terms()
    return solved - drawn, time.process_time() - began, offer.plan.objective


def speed(options):
    days = [f"2019-{month:02}-12" for month in (2, 3, 4, 6, 7, 8, 9, 11)]
    print("| site | peak so far | scenarios | form | offer, ms | with forecast and check, ms | summed objective |")
    # With the peak so far given, nothing beyond the horizon is estimated, and both forms solve the very same problem.
    for name, so_far_kw in product(options.sites.split(","), (20, None)):
        case, keys = SITES[name]
        keys = keys | {"tariff.peak_charges": [{"price_per_kw": 8, "peak_so_far_kw": so_far_kw}]}
        for scenarios, plain in ((120, True), (120, False), (5000, False)):
            site = case.load(keys | {"planning.scenarios": scenarios})
            solving, whole, objectives = zip(*(offer_seconds(site, day, plain=plain) for day in days), strict=True)
            times_ms = " | ".join(f"{statistics.median(each) * 1e3:,.0f}" for each in (solving, whole))
            form = "extensive" if plain else "fast"
            print(f"| {name} | {so_far_kw} | {scenarios:,} | {form} | {times_ms} | {sum(objectives):.3f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["delivery", "speed"])
    parser.add_argument("--sites", default="aew_b,social_science")
    parser.add_argument("--reliabilities", default="expected,0.5,0.9,0.99")
    parser.add_argument("--from", dest="start", default=FIRST)
    parser.add_argument("--to", dest="end", default=LAST)
    arguments = parser.parse_args()
    {"delivery": delivery, "speed": speed}[arguments.measure](arguments)
