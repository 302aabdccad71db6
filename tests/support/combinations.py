"""What combines with what, found by trying each pair on a small site. Run, it prints docs/combinations.md."""

import asyncio
from itertools import combinations
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from asset_samples import samples
from sites import START, battery, listed

import gridkeel
from gridkeel.live.runtime.startup import Simulation, keep_going, opened

STEPS, END = 72, "2024-06-03T02:00"  # past the gate of the reserve, and the notice of the request
DRAWN = {"errors": "gaussian", "scenarios": 3}
_PRICES = np.random.default_rng(0).uniform(0.02, 0.3, (2, STEPS)).round(3).tolist()
_REQUEST = {"from": "03:00", "to": "05:00", "notice": "2h", "price_per_kw": 0.5, "penalty_per_kw": 5}
_RESERVE = {"direction": "up", "capacity_price_per_kw_hour": 0.05, "gate_closure": "01:00", "endurance": "15min"}

METHODS = {
    "deterministic": {"planning": {"method": "deterministic"}},
    "stochastic": {"planning": DRAWN},
    "full recourse": {"planning": DRAWN | {"recourse": "full"}},
    "CVaR": {"planning": DRAWN | {"risk": {"level": 0.6, "weight": 0.5}}},
    "robust": {"planning": {"method": "robust", "generation_error_kw": [-0.5, 0.5]}},
}
BLOCKS = {
    "island": {"grid": {"max_import_kw": 0, "max_export_kw": 0}},
    "peak charge": {"tariff": {"peak_charges": [{"price_per_kw": 2}]}},
    "market": {
        "market": {"day_ahead_price_per_kwh": listed(*_PRICES[0]), "real_time_price_per_kwh": listed(*_PRICES[1])}
    },
    "flexibility": {"flexibility": {"requests": [_REQUEST]}},
    "reserves": {"reserves": {"products": {"spare": _RESERVE}}},
    "islanding": {
        "islanding": {"ride_through": "1h", "outages": [{"from": "2024-06-03T02:00", "to": "2024-06-03T03:00"}]}
    },
    "feeder_ramp": {"feeder_ramp": {"limit_kw_per_hour": 12}},
    "circuits": {"circuits": {"inverters": [{"assets": ["sun", "store"], "max_kw": 6}]}},
    "objectives": {"objectives": {"grid_emissions_kg_per_kwh": 0.3, "carbon_price_per_kg": 0.2}},
    "network": {"network": {"standard": "kerber_rural_cable", "buses": {}}},
}


def mixed_site(features, kinds=(), seed=0):
    """A house with sun and a battery, further kinds of asset, and some of the methods and blocks."""
    random = np.random.default_rng(seed)
    assets = {
        "house": {"type": "load", "forecast_kw": listed(*random.uniform(1, 5, STEPS)), "lost_load_cost_per_kwh": 5},
        "sun": {"type": "pv", "forecast_kw": listed(*random.uniform(-6, 8, STEPS).clip(0)), "curtailable": True},
        "store": battery(initial_soc=0.5, charge_efficiency=0.9),
    }
    for kind in kinds:
        sample = samples(random, STEPS)[kind]
        assets |= sample | {kind: sample["it"] | {"type": kind}}
        del assets["it"]
    tariff = {"import_price_per_kwh": listed(*random.uniform(0.1, 0.5, STEPS)), "export_price_per_kwh": 0.04}
    written = {"grid": {"max_import_kw": 60, "max_export_kw": 60}, "tariff": tariff}
    for feature in features:
        for key, block in (METHODS | BLOCKS)[feature].items():
            written[key] = written.get(key, {}) | block
    if "network" in written:
        written["network"]["buses"] = dict.fromkeys(assets, 5)
    return gridkeel.load_site({"timezone": "UTC", "step": "1h", "horizon": "8h", "assets": assets} | written)


def backtest(site):
    notes = gridkeel.backtest(site, START, END, ["controller"], workers=1).runs["controller"].notes
    assert not notes, notes


async def run(site):
    simulation = Simulation(inf, START, END)
    with TemporaryDirectory() as folder:
        async with opened(site, Path(folder), simulation) as service:
            await keep_going(service, simulation)
            booked = len(service.database.rows("SELECT step FROM ledger"))
            faults = service.planning.failures, service.alerts.active.get("control")
            assert (service.mode, booked, *faults) == ("planned", 2, 0, None), service.alerts.active


COMMANDS = {
    "plan": lambda site: gridkeel.plan(site, START),
    "backtest": backtest,
    "run": lambda site: asyncio.run(run(site)),
}


def refusals(features, commands):
    """By command, why it does not take these together. Any other failure is raised."""
    found, site = {}, None
    for name in commands:
        try:
            COMMANDS[name](site := site or mixed_site(features))
        except gridkeel.InputError as error:
            found[name] = error.problems[0].removeprefix("site: ")
    return found


def page(every=1):
    """Backtests and runs are slower than plans, so a test tries them on only one pair of `every`."""
    pairs = [(block, method) for block in BLOCKS for method in METHODS] + list(combinations(BLOCKS, 2))
    refused = {}
    for index, pair in enumerate(pairs):
        if index % every == 0 or refusals(pair, ["plan"]):
            refused[pair] = refusals(pair, COMMANDS)
    columns = [*METHODS, *BLOCKS]

    def cell(one, other):
        reasons = refused.get((one, other)) or refused.get((other, one), {})
        if 0 < len(reasons) < len(COMMANDS):
            return f"**not {', '.join(reasons)}**"
        return "" if one == other else "**no**" if reasons else "yes"

    return "\n".join([
        "# What combines with what\n",
        "Every kind of asset works with every planning method. `make combinations` tries a small site with each",
        "pair of methods and blocks. A yes means that `plan` makes a plan, and that `backtest` and `run --simulate`",
        "plan and settle each of two steps.\n",
        f"| | {' | '.join(columns)} |",
        "|---" * (len(columns) + 1) + "|",
        *(f"| {block} | {' | '.join(cell(block, other) for other in columns)} |" for block in BLOCKS),
        "\n| refused | the reason given |\n|---|---|",
        *(f"| {one} with {other} | {reason} |" for (one, other), reasons in refused.items()
          for reason in dict.fromkeys(reasons.values())),
    ])  # fmt: skip


if __name__ == "__main__":
    print(page())
