import numpy as np
import pandas as pd
import pytest
from sites import site

from gridkeel.forecast.forecaster import Forecaster
from gridkeel.studies.forecasts import crps

INDEX = pd.date_range("2024-02-01", "2024-06-20", freq="1h", tz="Europe/Zurich")
RANDOM = np.random.default_rng(0)
CLEAR_KW = 60 * np.maximum(np.cos((INDEX.tz_convert("UTC").hour.to_numpy() - 11) * np.pi / 12), 0)
PV_KW = pd.Series(CLEAR_KW * RANDOM.uniform(0.1, 1, 200).repeat(24)[: len(INDEX)], INDEX)
IS_OPEN = (INDEX.weekday < 5) & (INDEX.hour >= 7) & (INDEX.hour < 18)
LOAD_KW = pd.Series(5 + 20.0 * IS_OPEN + RANDOM.normal(0, 0.5, len(INDEX)), INDEX)


def metered(net_kw, **keys):
    return site(24, {"meter": {"type": "load", "measured_kw": net_kw}}, timezone="Europe/Zurich", **keys)


def net_kw(described, at, forecaster=None):
    known = described.archive.known_at(described.timeline.step_at(at))
    paths = (forecaster or Forecaster(described)).scenario_set(known, None, 60).paths
    return sum(signal.sign * paths[signal.key] for signal in described.signals())


@pytest.mark.parametrize(("day", "load_kw"), [("2024-06-08", 5), ("2024-06-10", 25)])
def test_a_net_meter_lies_between_its_load_and_a_clear_sky(day, load_kw):
    noon_kw = net_kw(metered(LOAD_KW - PV_KW), day)[:, 13]

    assert noon_kw.mean() == pytest.approx(load_kw - 33, abs=7)
    assert load_kw - 68 < noon_kw.min() < load_kw - 48
    assert load_kw - 14 < noon_kw.max() < load_kw + 8


def test_a_net_meter_is_forecast_about_as_well_as_its_parts_over_a_change_of_the_clock():
    parts = {"load": {"type": "load", "measured_kw": LOAD_KW}, "roof": {"type": "pv", "measured_kw": PV_KW}}

    def score(described):
        forecaster, starts = Forecaster(described), range(55 * 24, 85 * 24, 29)
        paths = [net_kw(described, INDEX[start], forecaster) for start in starts]
        actual = [(LOAD_KW - PV_KW).to_numpy()[start : start + 24] for start in starts]
        return crps(np.hstack(paths), np.full(60, 1 / 60), np.hstack(actual)).mean()

    assert score(metered(LOAD_KW - PV_KW)) < 1.2 * score(site(24, parts, timezone="Europe/Zurich"))


def test_a_fresh_forecaster_of_a_net_meter_says_what_a_running_one_does():
    history = (LOAD_KW - PV_KW).mask((INDEX > "2024-03-20 09:00+01:00") & (INDEX < "2024-03-23 15:00+01:00"))
    described = metered(history.dropna())
    running = Forecaster(described)
    for at in INDEX[56 * 24 : 63 * 24 : 19]:
        np.testing.assert_allclose(net_kw(described, at, running), net_kw(described, at), atol=1e-6)


@pytest.mark.parametrize("forecaster", ["regression", "persistence"])
def test_export_at_all_hours_is_forecast_too(forecaster):
    paths = net_kw(metered(LOAD_KW - 30, planning={"forecaster": forecaster}), "2024-06-11")

    assert np.median(paths, axis=0)[[2, 12]] == pytest.approx([-25, -5], abs=1.5)
    assert paths[:, 2].min() < np.median(paths[:, 2]) - 0.3


@pytest.mark.parametrize("days", [1, 3, 9, 14, 20])
def test_a_short_history_of_a_net_meter_shows_its_export(days):
    history = (5 - pd.Series(0.5 * CLEAR_KW, INDEX))[-days * 24 - 1 : -1]

    assert net_kw(metered(history), "2024-06-20")[:, 13].mean() == pytest.approx(-25, abs=6)


def test_a_load_that_was_never_negative_is_never_forecast_so():
    assert net_kw(metered((LOAD_KW - 5).clip(lower=0)), "2024-06-08").min() == 0
