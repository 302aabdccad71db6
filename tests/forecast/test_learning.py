import numpy as np
import pandas as pd
import pytest
from sites import DEMO, site

import gridkeel
from gridkeel.forecast.forecaster import Forecaster

INDEX = pd.date_range("2024-05-01", "2024-08-10", freq="1h", tz="Europe/Zurich")


def point(asset, at, hours=24, **keys):
    described = site(hours, {"a": {"type": "load"} | asset}, timezone="Europe/Zurich", **keys)
    return gridkeel.plan(described.with_planning(method="deterministic"), at).grid_kw


def office(index):
    is_open = (index.weekday < 5) & (index.hour >= 8) & (index.hour < 17) & (index.strftime("%m-%d") != "08-01")
    return pd.Series(5 + 20.0 * is_open + np.random.default_rng(0).normal(0, 0.3, len(index)), index)


@pytest.mark.parametrize(("day", "noon_kw"), [("2024-07-27", 5), ("2024-07-29", 25), ("2024-08-01", 5)])
def test_weekdays_and_holidays_are_learnt(day, noon_kw):
    assert point({"measured_kw": office(INDEX)}, day, country="CH")[12] == pytest.approx(noon_kw, abs=1)


def test_the_profile_follows_the_wall_clock_over_a_change():
    history = office(pd.date_range("2024-02-01", "2024-04-05", freq="1h", tz="Europe/Zurich"))
    assert point({"measured_kw": history}, "2024-04-02")[[7, 8, 16, 17]] == pytest.approx([5, 25, 25, 5], abs=1.5)


def test_the_latest_error_carries_over_and_fades():
    random, level = np.random.default_rng(1), np.zeros(len(INDEX))
    for hour in range(1, len(INDEX)):
        level[hour] = 0.8 * level[hour - 1] + random.normal()
    history = pd.Series(20 + level, INDEX)
    history["2024-08-01 11:00"] = 25
    assert point({"measured_kw": history}, "2024-08-01T12:00")[[0, 2, 20]] == pytest.approx([24, 22.6, 20], abs=1.1)


def test_an_outside_series_is_used():
    cold = pd.Series(np.random.default_rng(2).normal(0, 5, len(INDEX) // 24 + 1).repeat(24)[: len(INDEX)], INDEX)
    cold["2024-08-01"] = 10
    driver = {"start": "2024-05-01", "values": cold.tolist()}
    assert point({"measured_kw": 30 + cold, "drivers": [driver]}, "2024-08-01").mean() == pytest.approx(40, abs=1.5)


def test_persistence_repeats_yesterday():
    history = pd.Series(np.arange(len(INDEX), dtype=float), INDEX)
    forecast = point({"measured_kw": history}, "2024-08-01", planning={"forecaster": "persistence"})
    assert forecast.tolist() == history["2024-07-31"].tolist()


def test_the_user_s_forecast_stands_and_its_past_errors_give_the_spread():
    measured = pd.Series(10 + np.random.default_rng(3).normal(0, 2, len(INDEX)), INDEX)
    asset = {"type": "load", "measured_kw": measured, "forecast_kw": 10}
    assert point(asset, "2024-08-01").tolist() == [10] * 24
    paths = gridkeel.plan(site(24, {"a": asset}), "2024-08-01").exchange_kw
    assert paths.std() == pytest.approx(2, rel=0.2)


def test_a_horizon_of_weeks():
    described = site(24 * 20, {"a": {"type": "load", "measured_kw": office(INDEX)}}, timezone="Europe/Zurich")
    assert gridkeel.plan(described, "2024-07-08").grid_kw[[24 * 18 + 12, 24 * 19 + 12]] == pytest.approx([25, 5], abs=1)


def test_a_fresh_forecaster_says_what_a_running_one_does():
    described = gridkeel.load_site(DEMO)
    running, first = Forecaster(described), described.timeline.step_at("2024-05-28")
    for step in range(first, first + 300, 7):
        known = described.archive.known_at(step)
        fresh, warm = Forecaster(described).scenario_set(known, None, 60), running.scenario_set(known, None, 60)
        for key, paths in fresh.paths.items():
            np.testing.assert_allclose(warm.paths[key], paths, atol=1e-6, err_msg=f"{key} at {step - first}")


def test_unpublished_prices_are_forecast_or_end_the_horizon():
    made = gridkeel.plan(gridkeel.load_site(DEMO), "2024-05-28T10:00")
    spread = made.model.scenario_set.paths["tariff.import_price_per_kwh"].std(axis=0)
    assert spread[:28].max() < 1e-12 < spread[28:].min()
    stopping = gridkeel.load_site(DEMO, {"planning.unpublished_prices": "stop"})
    assert [len(gridkeel.plan(stopping, f"2024-05-28T{at}").span) for at in ("10:00", "13:00")] == [28, 48]


def test_a_forecaster_of_the_user_s_own_sees_only_the_past():
    def constant(history, times):
        assert history.index[-1] < times[0]
        return np.full(len(times), 7.0)

    described = gridkeel.load_site(DEMO, {"planning.method": "deterministic"}, forecasters={"building": constant})
    assert gridkeel.plan(described, "2024-05-28").to_frame()["building_kw"].tolist() == [7] * 48
    with pytest.raises(gridkeel.InputError, match="Return 48 finite numbers"):
        gridkeel.plan(gridkeel.load_site(DEMO, forecasters={"roof": lambda history, times: [1]}), "2024-05-28")


def test_the_forecast_command_shows_a_fan_and_scores_a_period(cli, tmp_path):
    fan = cli("forecast", DEMO, "--at", "2024-05-28T06:00", "--json").json["series"]["assets.roof.measured_kw"]
    assert fan["p10"][14] < fan["p50"][14] < fan["p90"][14]
    scored = cli(
        "forecast", DEMO, "--from", "2024-05-20", "--to", "2024-06-08", "--json", "--html", tmp_path / "a.html"
    )
    for row in scored.json["series"]["assets.building.measured_kw"]:
        assert row["crps"] < row["mae"] < row["persistence_mae"]
        assert 0.6 < row["coverage"] < 0.95


def test_crps_of_two_scenarios_by_hand():
    from gridkeel.studies.forecasts import crps

    # E|X − y| − E|X − X'|/2 = (0.25 × 1 + 0.75 × 3) − 0.25 × 0.75 × 4
    assert crps(np.array([[4.0], [0.0]]), np.array([0.75, 0.25]), np.array([1.0])) == pytest.approx([1.75])
