import numpy as np
import pandas as pd
import pytest
from sites import DEMO, START, battery, site

import gridkeel
from gridkeel.forecast.errors import Arma
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.forecast.reduction import fast_forward, reduce

LOAD, PV = "assets.building.measured_kw", "assets.roof.measured_kw"


def scenario_set(described, at=START, scenarios=60, **more):
    return Forecaster(described).scenario_set(
        described.archive.known_at(described.timeline.step_at(at)), None, scenarios, **more
    )


@pytest.mark.parametrize("seed", range(10))
def test_fast_forward_picks_what_brute_force_would_at_each_turn(seed):
    random = np.random.default_rng(seed)
    points, probabilities = random.normal(size=(15, 3)), random.dirichlet(np.ones(15))
    distances, expected = np.linalg.norm(points[:, None] - points, axis=2), []

    def loss(kept):
        return probabilities @ distances[list(kept)].min(axis=0)

    for _ in range(4):
        expected.append(min(range(15), key=lambda each: loss([*expected, each])))
    kept, shares = fast_forward(points, probabilities, 4)
    assert kept.tolist() == expected
    assert shares == pytest.approx([probabilities[distances[kept].argmin(axis=0) == each].sum() for each in range(4)])


def test_kmeans_finds_the_clusters_and_keeps_the_mean():
    given = scenario_set(site(2, {"a": {"type": "load", "scenarios_kw": [1, 2, 3, 20, 22]}}))
    fewer = reduce(given, 2, "kmeans")
    found = sorted(zip(*fewer.paths.values(), fewer.probabilities, strict=True), key=lambda each: each[1])
    assert [(path[0], share) for path, share in found] == [pytest.approx((21, 0.4)), pytest.approx((2, 0.6))]


def test_gaussian_errors_grow_with_lead_time_as_in_the_paper():
    assets = {"a": {"type": "load", "forecast_kw": 100}, "b": {"type": "pv", "forecast_kw": 100}}
    errors = {"model": "gaussian", "correlation": 0.7}
    load, sun = scenario_set(site(8, assets, planning={"errors": errors}), scenarios=20_000).paths.values()
    assert load.std(axis=0) == pytest.approx([0.5, *[2.5] * 5, 5, 5], rel=0.03)
    assert sun.std(axis=0)[-1] == pytest.approx(10, rel=0.03)
    assert np.corrcoef(load[:, 6], load[:, 7])[0, 1] == pytest.approx(0.7, abs=0.02)


def test_p10_p50_and_p90_are_the_uncertainty():
    assets = {"a": {"type": "pv", "forecast_kw": {"p10": 8, "p50": 10, "p90": 16}}}
    (paths,) = scenario_set(site(3, assets), scenarios=20_000).paths.values()
    assert np.quantile(paths[:, 2], [0.1, 0.5, 0.9]) == pytest.approx([8, 10, 16], rel=0.02)


def test_arma_is_recovered_from_its_own_paths():
    fitted = Arma.fitted(Arma((0.8,), (0.3,)).paths(np.random.default_rng(0), (300, 48)))
    assert (*fitted.ar, *fitted.ma) == pytest.approx((0.8, 0.3), abs=0.04)


def test_a_given_arma_has_its_own_correlation():
    planning = {"errors": {"model": "arma", "ar": [0.6], "load_sigma": 0.1}}
    (paths,) = scenario_set(
        site(24, {"a": {"type": "load", "forecast_kw": 50}}, planning=planning), scenarios=9000
    ).paths.values()
    assert (paths[:, -1].std(), np.corrcoef(paths[:, -2:].T)[0, 1]) == pytest.approx((5, 0.6), rel=0.05)


def test_beta_sun_and_weibull_wind_keep_the_forecast_as_their_mean():
    assets = {"sun": {"type": "pv", "forecast_kw": 10}, "mill": {"type": "wind", "forecast_kw": 10}}
    planning = {"errors": {"model": "beta_weibull", "generation_sigma": 0.4}}
    for paths in scenario_set(site(2, assets, planning=planning), scenarios=9000).paths.values():
        assert (paths.mean(), paths.std()) == pytest.approx((10, 4), rel=0.04)
        assert paths.min() > 0


@pytest.mark.parametrize("model", ["replay", "gaussian", "arma", "beta_weibull"])
@pytest.mark.parametrize("count", [2, 500])
def test_any_number_is_drawn_and_the_seed_fixes_them(model, count):
    described = gridkeel.load_site(DEMO, {"planning.errors": model})
    one, again = scenario_set(described, scenarios=count), scenario_set(described, scenarios=count)
    assert len(np.unique(one.paths[LOAD], axis=0)) == count
    assert (one.paths[PV] == again.paths[PV]).all()
    assert one.paths[PV].min() == one.paths[PV][:, :6].max() == 0


def test_replayed_errors_persist_and_the_halves_share_no_day():
    described = gridkeel.load_site(DEMO)
    sun = scenario_set(described).paths[PV]
    assert np.corrcoef(sun[:, 22], sun[:, 28])[0, 1] > 0.6
    halves = [{tuple(path) for path in scenario_set(described, scenarios=25, half=half).paths[LOAD]} for half in (0, 1)]
    assert not halves[0] & halves[1]


@pytest.mark.parametrize("hours", [0, 5, 48])
def test_little_or_no_history_gives_a_plan_with_a_note(hours):
    index = pd.date_range(pd.Timestamp(START) - pd.Timedelta(hours=hours), periods=100, freq="1h")
    assets = {"a": {"type": "load", "measured_kw": pd.Series(3.0, index)}, "b": battery()}
    made = gridkeel.plan(site(24, assets, tariff={"import_price_per_kwh": 0.2}), START)
    assert "uncertainty is widened" in " ".join(made.notes)
    assert made.formulation.flow.given_kw.std(axis=0).min() > 0.1
    if hours:
        assert made.formulation.flow.given_kw.mean() == pytest.approx(3, rel=0.1)
