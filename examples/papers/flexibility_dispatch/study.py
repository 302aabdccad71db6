"""The paper's study: `offers` at the time of the request, whole `days` in closed loop, and `scenarios` (its Table III).

python study.py offers days scenarios [--replan-every 15min]
"""

import argparse
import time
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gridkeel

SITE = Path(__file__).parent / "site.yaml"
DAY, NEXT_DAY = "2024-04-10", "2024-04-11"
SIZES_KWH, PRICE_SHARES = (7.2, 14.4, 18.0), (0.5, 0.75, 1.0, 1.25, 1.5)
SCENARIO_SETS = [(drawn, kept) for drawn in (5000, 4000, 2000) for kept in (None, 120, 80)]
MEAN_SPOT_PER_KWH, BATTERY_PRICE_PER_KWH, PENALTY_PER_KW = 0.03, 300, 0.18


class Case(NamedTuple):
    asked: int  # hours of the day
    start: int
    end: int
    per_step: bool = False

    def price_per_kw(self, share):
        """At the base price, a kW earns what a kW of energy would, sold at the mean spot price all through."""
        return share * MEAN_SPOT_PER_KWH * (0.25 if self.per_step else self.end - self.start)


CASES = {"A": Case(0, 7, 20), "B": Case(17, 18, 20), "C": Case(0, 7, 20, per_step=True)}


def site(size_kwh, changes):
    battery = {
        "capacity_kwh": size_kwh,
        "max_charge_kw": size_kwh / 1.2,
        "max_discharge_kw": size_kwh / 1.2,
        "samples.where.capacity_kwh": str(size_kwh),
        "ageing.battery_price": size_kwh * BATTERY_PRICE_PER_KWH,
    }
    return gridkeel.load_site(SITE, {f"assets.battery.{key}": value for key, value in battery.items()} | changes)


def offer(loaded, case, shares=()):
    times = (f"{DAY}T{hour:02}:00" for hour in case[:3])
    prices = [case.price_per_kw(share) for share in shares]
    return gridkeel.offer(
        loaded, *times, case.price_per_kw(1), reliability="expected", per_step=case.per_step, prices=prices
    )


def day(size_kwh, case, share, changes):
    """The controller's figures and log, with the forecast coming true."""
    request = {"from": f"{case.start}:00", "to": f"{case.end}:00", "notice": f"{case.start - case.asked}h"}
    request |= {"price_per_kw": case.price_per_kw(share), "penalty_per_kw": PENALTY_PER_KW, "per_step": case.per_step}
    loaded = site(size_kwh, changes | {"flexibility.requests": [request | {"reliability": "expected"}] * (share > 0)})
    # Under this name it is the same controller, and no second run is made for the value of flexibility.
    result = gridkeel.backtest(loaded, DAY, NEXT_DAY, ["paper"])
    return result.to_json()["policies"]["paper"], result.to_frame()


def row(*cells):
    print("|", " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def offers(changes):
    row("case", "kWh", *(f"kW at {share:.0%}" for share in PRICE_SHARES), "kept at 100%")
    for (name, case), size_kwh in product(CASES.items(), SIZES_KWH):
        made = offer(site(size_kwh, changes), case, PRICE_SHARES)
        amounts_kw = (float(np.mean(each.offer_kw)) for each in made.curve)
        row(name, f"{size_kwh:g}", *amounts_kw, f"{np.mean(made.delivery_probability):.0%}")


def days(changes):
    unasked = cache(lambda size_kwh: day(size_kwh, CASES["A"], 0, changes))
    row(
        "case",
        "kWh",
        "price",
        "value",
        "of the cost",
        "penalties",
        "peak lowered, kW",
        "paid per kW lowered",
        "wear, ppm",
    )
    for (name, case), size_kwh, share in product(CASES.items(), SIZES_KWH, PRICE_SHARES[::2]):
        (figures, log), (without, plain_log) = day(size_kwh, case, share, changes), unasked(size_kwh)
        value, costs = without["cost"] - figures["cost"], figures["costs"]
        before_kw, after_kw = (each["grid_kw"].iloc[4 * case.start : 4 * case.end].max() for each in (plain_log, log))
        paid = -costs["flexibility"] - costs["flexibility_penalty"]
        row(
            *(name, f"{size_kwh:g}", f"{share:.0%}", value, f"{value / without['cost']:.0%}"),
            *(costs["flexibility_penalty"], before_kw - after_kw),
            paid / (before_kw - after_kw) if before_kw - after_kw > 0.05 else "–",
            f"{figures['parts']['battery']['capacity_lost_to_cycles_percent'] * 1e4:.0f}",
        )


def scenarios(changes):
    row("drawn", "kept", "seconds for the offer", "the day's cost")
    offer(site(SIZES_KWH[0], changes), CASES["B"])  # imports are not timed
    for drawn, kept in SCENARIO_SETS:
        counts = changes | {"planning.scenarios": drawn, "planning.reduce": kept and {"to": kept}}
        loaded, began = site(SIZES_KWH[0], counts), time.process_time()
        offer(loaded, CASES["A"])
        seconds = time.process_time() - began
        row(f"{drawn:,}", kept or "all", seconds, day(SIZES_KWH[0], CASES["A"], 1, counts)[0]["cost"])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (offers, days, scenarios)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--replan-every", default="1h", help="The paper plans every 15min.")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part]({"planning.replan_every": arguments.replan_every})
        print()
