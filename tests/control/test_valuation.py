"""The recursion that values stored energy, against the linear program and against cases worked by hand."""

import numpy as np
import pytest
from sites import DEMO, START, battery, listed, load, site

import gridkeel
from gridkeel.control.pipeline import Pipeline, command_for
from gridkeel.control.storage_strategy import DynamicProgramming
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.dynamic_programming.lattice import without_timed_spikes

SURE = {"errors": {"model": "gaussian", "load_sigma": 1e-3, "generation_sigma": 1e-3}}


def command(net_kw, tariff, days=None, **stores):
    """The command on equally likely paths of net load."""
    net_kw = np.array(net_kw, dtype=float)
    described = site(net_kw.shape[1], {"home": load(0), **(stores or {"b": battery()})}, tariff=tariff)
    first = described.timeline.step_at(START)
    span = described.timeline.span(first, first + net_kw.shape[1])
    paths = {signal.key: described.archive.actual(signal.key, span)[None] for signal in described.signals()}
    paths["assets.home.forecast_kw"] = net_kw
    recent_kw = days and np.zeros((days, 24))
    scenario_set = ScenarioSet(span, paths, np.full(len(net_kw), 1 / len(net_kw)), drawn=True, recent_net_kw=recent_kw)
    problem, strategy = Pipeline(described).build(described.initial_state(first), scenario_set), DynamicProgramming()
    return None if strategy.obstacle(problem) else command_for(strategy.solve(problem))


@pytest.mark.parametrize(("price", "charge_kw"), [(0.2, 5.0), (0.7, 2.5)])
def test_it_buys_what_a_newsvendor_would(price, charge_kw):
    # The load is 2.5 or 5 kWh, at a price of 1. What is left is worth less than the price now.
    tariff = {"import_price_per_kwh": listed(price, 1, 0, 0), "export_price_per_kwh": 0}
    made = command([[0, 2.5, 0, 0]] * 25 + [[0, 5, 0, 0]] * 25, tariff)
    assert made.rules["b"].follow_kw[0] == pytest.approx(charge_kw, abs=0.45)


def test_on_a_short_history_it_buys_a_standard_error_less():
    tariff = {"import_price_per_kwh": listed(0.7, 1, 0, 0), "export_price_per_kwh": 0}
    paths = [[0, 2.5, 0, 0]] * 25 + [[0, 5, 0, 0]] * 25
    short, long = (command(paths, tariff, days).rules["b"].follow_kw[0] for days in (2, 42))
    assert long - short == pytest.approx(1.25 * (1 / 2 - 1 / 42) ** 0.5, abs=0.3)


def test_it_raises_the_cap_so_that_the_energy_lasts():
    tariff = {"import_price_per_kwh": 0.1, "peak_charges": [{"price_per_kw": 10, "peak_so_far_kw": 0}]}
    described = site(5, {"home": load(6, 6, 6, 6, *[0] * 5), "b": battery(initial_soc=1)}, tariff=tariff, planning=SURE)
    log = gridkeel.backtest(described, START, "2024-06-03T04:00", ["controller"]).to_frame()
    # The least possible is 6 − 10/4, and the inverter's rule gives 6. The grid of levels costs up to one of them.
    assert 3.5 <= log["grid_kw"].max() < 4.3


def test_alike_stores_share_the_band_and_an_unlike_one_gets_the_solvers():
    tariff = {"import_price_per_kwh": listed(0.1, 1, 1), "export_price_per_kwh": 0}
    paths = [[0, 9, 9], [0, 8, 8]]
    made = command(paths, tariff, a=battery(), b=battery(max_charge_kw=2))
    assert [made.rules[name].power_kw for name in "ab"] == pytest.approx([5, 2])
    made = command(paths, tariff, a=battery(), b=battery(charge_efficiency=0.6, max_charge_kw=2, capacity_kwh=5))
    assert [made.rules[name].follow_kw[0] for name in "ab"] == pytest.approx([5, 2])
    assert command(paths, tariff, b=battery(final_soc=0.5)) is None


@pytest.mark.parametrize("seed", range(4))
def test_with_almost_no_uncertainty_it_is_almost_perfect(seed):
    random = np.random.default_rng(seed)
    demand, prices = np.tile(random.uniform(-4, 8, 24), 5), np.tile(random.uniform(0.1, 0.5, 24), 5)
    assets = {
        "home": load(*np.maximum(demand, 0)),
        "roof": {"type": "pv", "forecast_kw": listed(*np.maximum(-demand, 0))},
        "b": battery(charge_efficiency=0.9, wear_cost_per_kwh=0.02),
    }
    tariff = {"import_price_per_kwh": listed(*prices), "export_price_per_kwh": 0.03}
    tariff["peak_charges"] = [{"price_per_kw": 1, "per": "day"}] * (seed % 2)
    result = gridkeel.backtest(site(24, assets, tariff=tariff, planning=SURE), START, "2024-06-07")
    assert 0.88 < result.share("controller") <= 1


@pytest.mark.parametrize("horizon", ["1d", "10d"])
def test_the_plan_is_one_possible_schedule_with_the_costs_of_following(horizon):
    made = gridkeel.plan(gridkeel.load_site(DEMO, {"horizon": horizon}), "2024-05-20T06:00")
    power_kw, soc = made.assets["battery"].values()
    stored_kwh = np.minimum(power_kw * 0.95, power_kw / 0.95) / 2
    assert np.diff(soc, prepend=0.5) * 100 == pytest.approx(stored_kwh, abs=1e-5)
    assert sum(own["power_kw"] for own in made.assets.values()) == pytest.approx(made.grid_kw, abs=1e-6)
    assert not made.model.program.integers
    if horizon == "1d":
        fixed = gridkeel.plan(gridkeel.load_site(DEMO, {"planning.recourse": "none"}), "2024-05-20T06:00")
        assert made.costs["peak"] < fixed.costs["peak"]


def test_one_past_spike_is_not_expected_at_its_own_minute():
    prices = np.random.default_rng(0).normal(0.05, 0.001, (60, 48))
    prices[7, 20], prices[:, :3] = 0.5, 0.09
    evened = without_timed_spikes(prices)
    assert evened[:, 20].argmax() == 7
    assert 0.055 < evened[:, 18].max() < evened[7, 20] < 0.08
    assert evened[:, :3] == pytest.approx(0.09)  # published prices stay


@pytest.mark.parametrize("changes", [{}, {"assets.building.lost_load_cost_per_kwh": 5}])
def test_stores_are_valued_on_all_scenarios_even_where_a_solver_would_get_few(changes):
    made = gridkeel.plan(gridkeel.load_site(DEMO, changes), "2024-06-04T06:00")
    assert (len(made.probabilities), made.command.reason[:12]) == (60, "A stored kWh")
