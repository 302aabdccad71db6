"""`perfect` against a plain mixed-integer program, written step by step with a binary for every choice."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from sites import START, listed

import gridkeel
from gridkeel.model.adjustments import LowerBound
from gridkeel.optimization.perfect_foresight import plan_with_perfect_foresight

STEPS, BIG, RANGES = 6, 100.0, [(1.5, 3), (4, 7)]


class Plain:
    def __init__(self):
        self.columns, self.rows = [], []

    def add(self, most, cost=0.0, *, whole=False):
        self.columns.append((most, cost, whole))
        return len(self.columns) - 1

    def binary(self, cost=0.0):
        return self.add(1, cost, whole=True)

    def row(self, least, terms, most):
        summed = Counter()
        for column, factor in terms:
            summed[column] += factor
        self.rows.append((least, summed, most))

    def at_most(self, terms, most):
        self.row(-np.inf, terms, most)

    def least_cost(self):
        (most, costs, whole), (lower, terms, upper) = zip(*self.columns, strict=True), zip(*self.rows, strict=True)
        rows = LinearConstraint([[each[column] for column in range(len(most))] for each in terms], lower, upper)
        return milp(costs, constraints=rows, integrality=whole, bounds=Bounds(0, most), options={"mip_rel_gap": 0}).fun


def plain_cost(net, buy, sell, charge_kw, engine_kw, cable_kw):
    p, stored, charged, given, sold, fulls, ons = Plain(), [], [], [], [], [], []
    for t in range(STEPS):
        into, out, car = p.add(charge_kw[t]), p.add(4), p.add(7)
        taken, fed, made = p.add(BIG, buy[t]), p.add(BIG, -sell[t]), p.add(engine_kw[t], 0.2)
        p.row(net[t], [(taken, 1), (fed, -1), (made, 1), (into, -1), (out, 1), (car, -1)], net[t])
        # The battery: 8 kWh, from 4, and full at some time.
        charges, full = p.binary(), p.binary()
        p.at_most([(into, 1), (charges, -BIG)], 0)
        p.at_most([(out, 1), (charges, BIG)], BIG)
        stored += [(into, 0.9), (out, -1)]
        p.row(-4, stored, 4)
        p.row(-4, [*stored, (full, -8)], np.inf)
        # The car: in a range, or done.
        charged, done, picks = [*charged, (car, 1)], p.binary(), [p.binary() for _ in RANGES]
        p.at_most([(each, 1) for each in (done, *picks)], 1)
        p.at_most([(car, 1), (done, -7), *((pick, -high) for pick, (_, high) in zip(picks, RANGES, strict=True))], 0)
        p.at_most([(car, -1), *((pick, low) for pick, (low, _) in zip(picks, RANGES, strict=True))], 0)
        p.row(0, [*charged, (done, -11)], np.inf)
        # It never feeds the car: it rests, or the car does, or the surplus covers the car, or the house takes it all.
        rest, ways = [(made, -1)], [p.binary() for _ in range(4)]
        p.row(1, [(each, 1) for each in ways], 4)
        for way, terms, most in zip(
            ways,
            ([(out, 1)], [(car, 1)], [(car, 1), *rest], [(out, 1), (made, 1)]),
            (0, 0, -net[t], net[t]),
            strict=True,
        ):
            p.at_most([*terms, (way, BIG)], most + BIG)
        # The cable carries half of the car.
        p.at_most([(car, 0.5)], cable_kw[t])
        # The engine: at least 1 kW, for 2 hours, at 0.1 a start.
        on, start = p.binary(), p.binary(0.1)
        p.at_most([(made, 1), (on, -BIG)], 0)
        p.at_most([(made, -1), (on, 1)], 0)
        p.at_most([(on, 1), (start, -1), *((each, -1) for each, _ in ons[-1:])], 0)
        p.at_most([(on, -1), *((each, 1) for _, each in ons[-1:])], 0)
        given, sold, fulls, ons = [*given, (out, 1)], [*sold, (fed, 1)], [*fulls, (full, 1)], [*ons, (on, start)]
    p.row(11, charged, 11)
    p.row(1, fulls, STEPS)
    p.at_most(given, 6)
    p.at_most([*sold, (p.add(BIG, 0.04), -1)], 3)
    return p.least_cost()


@pytest.mark.parametrize("seed", range(8))
def test_perfect_agrees(seed):
    random = np.random.default_rng(seed)
    net, buy = random.uniform(-3, 3, STEPS), random.uniform(0.1, 0.5, STEPS)
    sell = buy * random.uniform(0.3, 0.9, STEPS)
    charge_kw, engine_kw, cable_kw = (random.choice(each, STEPS) * 1.0 for each in ([2, 4], [0, 3, 3], [1, 2.5]))
    engine_kw[0] = 3

    def series(values):
        return listed(*values.tolist())

    battery = {"capacity_kwh": 8, "max_charge_kw": series(charge_kw), "max_discharge_kw": 4, "charge_efficiency": 0.9}
    battery |= {"discharge_efficiency": 1, "max_cycles_per_day": 0.75, "never_feeds": ["car"]}
    car = {"capacity_kwh": 50, "max_charge_kw": 7, "charge_efficiency": 1, "charge_ranges_kw": RANGES}
    engine = {"max_kw": series(engine_kw), "min_kw": 1, "min_up": "2h", "start_cost": 0.1, "cost_per_kwh": 0.2}
    assets = {
        "house": {"type": "load", "forecast_kw": series(np.maximum(net, 0))},
        "roof": {"type": "pv", "forecast_kw": series(np.maximum(-net, 0))},
        "battery": {"type": "battery", **battery, "full_charge": {"every": "7d", "last": "2024-05-27T06:00"}},
        "car": {"type": "vehicle", **car, "visits": [{"arrive": "00:00", "depart": "06:00", "energy_kwh": 11}]},
        "engine": {"type": "generator", **engine},
    }
    tariff = {"import_price_per_kwh": series(buy), "export_price_per_kwh": series(sell)}
    tariff["export_tiers"] = [{"above_kwh": 3, "per": "day", "add_per_kwh": -0.04}]
    circuits = {"cables": [{"assets": {"car": 0.5}, "max_import_kw": series(cable_kw)}]}
    site = gridkeel.load_site(
        {"timezone": "UTC", "step": "1h", "assets": assets, "tariff": tariff, "circuits": circuits}
    )
    first = site.timeline.step_at(START)

    def serve_the_car(model):
        for _, missing_kwh in LowerBound.of(model).undelivered:
            model.require(missing_kwh <= 0)

    made = plan_with_perfect_foresight(
        site, site.opening_state(first), site.timeline.span(first, first + STEPS), serve_the_car
    )
    assert made.expected_cost == pytest.approx(plain_cost(net, buy, sell, charge_kw, engine_kw, cable_kw), abs=2e-3)
