import numpy as np
import pytest
from sites import START, battery, listed, site

from gridkeel.control.bands import bands
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.model.meter import Curtailment, PriceBreakpoint
from gridkeel.optimization.exchange_cost import ExchangeCost
from gridkeel.optimization.planner import Planner


def random_site(seed, scenarios=None):
    random = np.random.default_rng(seed)
    steps, count = int(random.integers(2, 12)), scenarios or int(random.integers(2, 9))

    def series(low, high):
        return listed(*random.uniform(low, high, steps).tolist())

    def sometimes(**keys):
        return keys if random.random() < 0.4 else {}

    assets = {
        "home": {"type": "load", "scenarios_kw": [series(0, 8) for _ in range(count)]}
        | sometimes(lost_load_cost_per_kwh=random.uniform(0.1, 1)),
        "roof": {"type": "pv", "scenarios_kw": [series(0, 9) for _ in range(count)]} | sometimes(curtailable=True),
    }
    for name in range(random.integers(1, 3)):
        losses = {"charge_efficiency": random.uniform(0.8, 1), "wear_cost_per_kwh": random.uniform(0, 0.03)}
        assets[f"b{name}"] = battery(initial_soc=0.5, **losses, **sometimes(final_soc=0.4))
    peak = {"price_per_kw": random.uniform(0, 2), "peak_so_far_kw": random.uniform(0, 5)}
    tariff = {"import_price_per_kwh": series(0.1, 0.4), "export_price_per_kwh": series(-0.05, 0.1)}
    risk = {"level": random.uniform(0.3, 0.9), "weight": random.uniform(0, 1)}
    planning = {"probabilities": random.dirichlet(np.ones(count)).tolist(), "mip_gap": 0} | sometimes(risk=risk)
    grid = sometimes(max_import_kw=7) | sometimes(max_export_kw=8)
    return site(steps, assets, tariff=tariff | sometimes(peak_charges=[peak]), grid=grid, planning=planning)


def both_ways(drawn):
    step = drawn.timeline.step_at(START)
    scenario_set = Forecaster(drawn).scenario_set(drawn.archive.known_at(step))
    return [Planner(drawn).plan(drawn.initial_state(step), scenario_set, plain=plain) for plain in (False, True)]


def test_the_fast_path_equals_the_extensive_form():
    fast_count = 0
    for seed in range(120):
        fast, plain = both_ways(random_site(seed))
        assert fast.objective == pytest.approx(plain.objective, abs=2e-4, rel=1e-5), seed
        assert not plain.is_fast
        fast_count += fast.is_fast
    assert fast_count > 90


@pytest.mark.parametrize("seed", range(6))
def test_so_it_does_where_scenarios_share_cuts(seed):
    fast, plain = both_ways(random_site(seed, scenarios=200))
    assert fast.objective == pytest.approx(plain.objective, abs=2e-4, rel=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_the_pieces_of_the_expected_cost_are_the_cost_itself(seed):
    random = np.random.default_rng(seed)
    given_kw, probabilities, ends_kw = random.integers(-6, 7, (5, 3)), random.dirichlet(np.ones(5)), np.full(3, 9.0)
    breakpoints = [
        PriceBreakpoint(0.0, random.uniform(0.1, 0.4, (5, 3)), random.uniform(-0.3, 0.1, 3)),
        PriceBreakpoint(0.0, 0.01, 0.01),
        PriceBreakpoint(np.array([np.inf, 0.0, 4.0]), 2.0, 0.0, is_limit=True),
        PriceBreakpoint(-3.0, 0.0, -2.0, is_limit=True),
    ]
    offered = zip(random.choice([1, -1], seed % 4), random.uniform(0, 0.6, seed % 4), strict=True)
    curtailments = [Curtailment("", sign, random.uniform(0, 4, (5, 3)), price, None) for sign, price in offered]
    cost = ExchangeCost.of(breakpoints, curtailments, 0.25)
    pieces = cost.expected(given_kw, probabilities, -ends_kw, ends_kw)
    for power_kw in random.uniform(-9, 9, (20, 3)):
        highest = (pieces.slopes * power_kw[:, None] + pieces.intercepts).max(axis=1)
        assert highest == pytest.approx(probabilities @ cost.tangent(given_kw + power_kw)[0])


def test_a_band_read_from_the_duals_equals_one_that_is_solved_for():
    for seed in range(25):
        drawn = random_site(seed)
        step = drawn.timeline.step_at(START)
        scenario_set, planner = Forecaster(drawn).scenario_set(drawn.archive.known_at(step)), Planner(drawn)
        made = planner.plan(drawn.initial_state(step), scenario_set.mean() if seed % 2 else scenario_set)
        read = bands(made, planner.solver)
        solved = bands(made, planner.solver)  # the solver no longer holds the plan's duals
        # In total, since two batteries may share a power in several equally good ways.
        assert np.sum([*read.values()]) == pytest.approx(np.sum([*solved.values()]), abs=1e-4), seed
