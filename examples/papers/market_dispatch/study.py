"""Tables II and III of Copp, Nguyen and Byrne, on this folder's site: python study.py [FROM TO]"""

import sys
from pathlib import Path

import gridkeel
from gridkeel.studies.batches.sweep import sweep

SITE = Path(__file__).with_name("site.yaml")
ALGORITHMS = ["paper_day_ahead", "paper_real_time"]
SERIES = [f"assets.{name}.measured_kw" for name in ("customers", "sun", "wind")]
SERIES += ["market.day_ahead_price_per_kwh", "market.real_time_price_per_kwh"]
FORECASTS = {
    "stochastic": {},
    "deterministic": {"market.cover_probability": 0.5},
    "perfect forecasts": {"market.cover_probability": 0.5} | {f"{key}.published": "always" for key in SERIES},
}
SIZE = ",".join(f"assets.battery.{key}" for key in ("capacity_kwh", "max_charge_kw", "max_discharge_kw"))
# The paper's cases 1 to 10. None removes an asset.
CASES = [
    ("battery, kW and kWh", SIZE, [1000, 500, 2000]),
    ("horizon", "market.paper_horizon", ["2h", "8h"]),
    ("α", "market.cover_probability", [0.75, 0.5]),
    ("battery", "assets.battery", [None]),
    ("sun", "assets.sun", [None]),
    ("wind", "assets.wind", [None]),
]


def row(title, policies):
    cells = [f"{each['cost']:,.0f} ({round(each['costs']['spread']):,})" for each in policies]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def forecasts(changes, start, end):
    print("| cost (of which spread) | algorithm 1 | algorithm 2 | no storage |")
    for title, keys in FORECASTS.items():
        results = []
        for removed, policies in (({}, ALGORITHMS), ({"assets.battery": None}, ALGORITHMS[:1])):
            site = gridkeel.load_site(SITE, changes | keys | removed)
            results += gridkeel.backtest(site, start, end, policies, workers=1).to_json()["policies"].values()
        row(title, results)


def sensitivities(changes, start, end):
    print("| cost (of which spread) | algorithm 1 | algorithm 2 |")
    for title, keys, values in CASES:
        swept = sweep(SITE, {keys: values}, overrides=changes, start=start, end=end, policies=ALGORITHMS, workers=1)
        for value, case in zip(values, swept.cases, strict=True):
            row(f"no {title}" if value is None else f"{title}: {value}", case.result["policies"].values())


if __name__ == "__main__":
    period = sys.argv[1:3] or ["2017-05-01", "2017-05-08"]
    forecasts({}, *period)
    print()
    sensitivities({}, *period)
