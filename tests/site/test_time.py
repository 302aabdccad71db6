import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from sites import battery, listed

import gridkeel
from gridkeel.timeseries.resampling import Readings, resample
from gridkeel.timeseries.timeline import Timeline


def values(series, start, steps, key="measured_kw", **keys):
    site = gridkeel.load_site({"timezone": "Europe/Zurich", "assets": {"a": {"type": "load", key: series}}} | keys)
    first = site.timeline.step_at(start)
    return site.archive.tracks[f"assets.a.{key}"].values(site.timeline.span(first, first + steps))


@pytest.mark.parametrize(("day", "quarters"), [("2024-03-31", 92), ("2024-06-01", 96), ("2024-10-27", 100)])
def test_a_daily_tariff_follows_the_wall_clock_over_a_change(day, quarters):
    tariff = {"import_price_per_kwh": {"daily": {"00:00": 0.1, "06:00": 0.2}}}
    assets = {"home": {"type": "load", "measured_kw": 4}}
    site = gridkeel.load_site({"timezone": "Europe/Zurich", "assets": assets, "tariff": tariff})
    run = gridkeel.backtest(site, day, str(pd.Timestamp(day) + pd.Timedelta(days=1)), ["idle"])
    assert len(set(run.span.iso())) == quarters
    assert run.costs["idle"] == pytest.approx((quarters - 72) * 0.1 + 72 * 0.2)


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "America/Santiago", "Australia/Lord_Howe", "Europe/London"])
def test_the_wall_clock_is_that_of_pandas(zone):
    timeline = Timeline(zone, 1800)
    span = timeline.span(timeline.step_at("2024-01-01"), timeline.step_at("2025-01-01"))
    index = span.index()
    assert (span.second_of_day == index.hour * 3600 + index.minute * 60).all()
    assert (span.weekday == index.weekday).all()
    assert (span.month_of_year == index.month).all()


def test_hourly_steps_start_on_the_local_hour():
    timeline = Timeline("Asia/Kolkata", 3600)
    assert timeline.iso(timeline.step_at("2024-06-01T10:20")) == "2024-06-01T10:00:00+05:30"


def test_a_skipped_time_is_refused():
    with pytest.raises(gridkeel.InputError, match="clocks skip"):
        Timeline("Europe/Zurich", 900).step_at("2024-03-31T02:30")


def test_holidays_are_the_country_s():
    timeline = Timeline("Europe/Zurich", 86_400, "CH")
    first = timeline.step_at("2024-07-31T12:00")
    assert timeline.span(first, first + 3).holiday.tolist() == [False, True, False]


@given(st.lists(st.tuples(st.sampled_from([60, 300, 900, 1200, 3600]), st.floats(-50, 50)), min_size=1, max_size=30))
@settings(max_examples=50)
def test_landing_conserves_energy(intervals):
    lengths_s, powers = map(np.array, zip(*intervals, strict=True))
    lengths_s[-1] += -lengths_s.sum() % 900
    end_s = 900_000 + lengths_s.cumsum()
    resampled = resample(Readings(end_s - lengths_s, end_s, powers), Timeline("UTC", 900))
    assert resampled.values.sum() * 900 == pytest.approx(powers @ lengths_s, abs=1e-6)


def test_a_step_that_changes_inside_one_file(tmp_path):
    times = ["00:00", "01:00", "02:00", "03:00", "03:15", "03:30", "03:45"]
    rows = [f"2025-10-01T{time}:00+02:00,{index}" for index, time in enumerate(times)]
    (tmp_path / "a.csv").write_text("\n".join(["time,kw", *rows]))
    series = {"file": str(tmp_path / "a.csv")}
    assert values(series, "2025-10-01T02:00", 8).tolist() == [2, 2, 2, 2, 3, 4, 5, 6]
    assert values(series | {"scale": 2, "add": 1}, "2025-10-01", 4, step="1h").tolist() == [1, 3, 5, 10]


def test_a_daily_change_inside_a_step_counts_for_its_share():
    assert values({"daily": {"00:45": 8, "02:00": 4}}, "2024-06-01", 3, step="1h").tolist() == [5, 8, 4]


def test_short_gaps_are_held_and_long_ones_left_out():
    filled = values(listed(1, None, 3, *[None] * 6, 9), "2024-06-03", 10)
    np.testing.assert_array_equal(filled, [1, 1, 3, 3, 3, 3, 3, np.nan, np.nan, 9])


def test_a_pandas_series_with_a_hole_is_not_stretched_over_it():
    index = pd.date_range("2024-06-03", periods=9, freq="1h").delete([3, 4, 5])
    resampled = values(pd.Series(np.arange(6.0), index), "2024-06-03", 7, step="1h")
    np.testing.assert_array_equal(resampled, [0, 1, 2, 2, np.nan, np.nan, 3])


def test_values_are_known_from_when_they_are_published():
    hourly = pd.Series(1.0, pd.date_range("2024-06-01", periods=96, freq="1h"))
    assets = {"home": {"type": "load", "measured_kw": hourly}, "battery": battery()}
    site = gridkeel.load_site(
        {"timezone": "Europe/Zurich", "assets": assets, "tariff": {"import_price_per_kwh": hourly}}
    )

    def until(key, at):
        return site.timeline.iso(site.archive.known_at(site.timeline.step_at(at)).until(key))[:16]

    assert until("tariff.import_price_per_kwh", "2024-06-02T12:45") == "2024-06-03T00:00"
    assert until("tariff.import_price_per_kwh", "2024-06-02T13:00") == "2024-06-04T00:00"
    # An hour's mean is not known a quarter into the hour.
    assert until("assets.home.measured_kw", "2024-06-02T12:45") == "2024-06-02T12:00"
