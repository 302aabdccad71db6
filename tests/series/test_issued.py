"""Files of many forecast runs."""

from datetime import UTC, datetime

import numpy as np
import pytest
from sites import battery

import gridkeel

KEY = "assets.roof.forecast_kw"
MIDNIGHT = int(datetime(2024, 6, 3, tzinfo=UTC).timestamp())
PANELS = {"peak_kw": 5, "latitude": 48, "longitude": 8}


def iso(hours):
    return datetime.fromtimestamp(MIDNIGHT + round(hours * 3600), UTC).isoformat()


def runs(folder, rows, name="runs.csv", header="issued,time,value", **keys):
    """A series from rows of the hour of issue, the hour, and the value."""
    lines = [f"{iso(issued)},{iso(hour)},{value}" for issued, hour, value in rows]
    (folder / name).write_text("\n".join([header, *lines]))
    return {"file": str(folder / name), "issued": "issued"} | keys


def site_with(step="1h", others=(), **roof):
    assets = {"roof": {"type": "pv"} | roof} | dict(others)
    tariff = {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.1}
    return gridkeel.load_site({"timezone": "UTC", "step": step, "horizon": "4h", "assets": assets, "tariff": tariff})


def known(site, at, first, stop, key=KEY):
    timeline = site.timeline
    span = timeline.span(timeline.step_at(iso(first)), timeline.step_at(iso(stop)))
    return site.archive.known_at(timeline.step_at(iso(at))).values(key, span)


def test_a_plan_takes_the_newest_run_that_it_could_know(tmp_path):
    rows = [(issued, hour, kw) for issued, kw in ((-6, 1), (6, 2), (12, 3)) for hour in range(10, 17)]
    site = site_with(forecast_kw=runs(tmp_path, rows))
    for at, kw in ((10, 2), (11, 2), (12, 3)):
        assert gridkeel.plan(site, iso(at)).to_json()["assets"]["roof"]["power_kw"] == [-kw] * 4


@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("seed", range(4))
def test_no_later_run_is_ever_used(tmp_path, seed, step):
    random = np.random.default_rng(seed)
    rows = [
        (issued, hour, random.integers(1, 900))
        for issued in random.choice(48 * 6, 15, replace=False) / 6
        for first in [int(issued) + random.integers(-3, 3)]
        for hour in range(first, first + random.integers(6, 20))
    ]
    site = site_with(step, forecast_kw=runs(tmp_path, random.permutation(rows), stamp="start"))
    for at in range(-1, 50):
        newest = {hour: value for issued, hour, value in sorted(rows) if issued <= at}
        found = known(site, at, -5, 70)[:: 1 if step == "1h" else 4]
        expected = np.array([newest.get(hour, np.nan) for hour in range(-5, 70)])
        assert np.array_equal(found[~np.isnan(expected)], expected[~np.isnan(expected)])
        assert set(found[~np.isnan(found)]) <= set(newest.values())


@pytest.mark.parametrize("use", ["forecast_kw", "drivers", "from_weather"])
def test_later_runs_change_no_plan_made_before_them(tmp_path, use):
    def plans(later):
        rows = [
            (issued, hour, (1 + (hour + issued) % 5) * (later if issued > 78 else 1))
            for issued in range(-6, 96, 6)
            for hour in range(issued, issued + 24)
        ]
        series = runs(tmp_path, rows, stamp="start")
        roof = {
            "forecast_kw": series,
            "drivers": [series],
            "from_weather": PANELS | {"ghi_w_per_m2": series | {"scale": 100}},
        }
        measured = {"start": iso(0), "values": [hour % 7 for hour in range(96)]}
        others = {"house": {"type": "load", "forecast_kw": 3}, "battery": battery()}
        site = site_with(others=others, measured_kw=measured, **{use: roof[use]})
        return [gridkeel.plan(site, iso(at)).to_json()["assets"] for at in (78, 83, 84)]

    plain, changed = plans(1), plans(2)
    assert plain[:2] == changed[:2]
    assert use == "drivers" or plain[2] != changed[2]


def test_a_model_of_runs_is_the_model_of_each_run(tmp_path):
    rows = [(issued, hour, 100 + 10 * issued + hour) for issued in (0, 6, 9) for hour in range(issued, 18)]
    warmth = runs(tmp_path, [(issued, hour, 3 * issued) for issued in (0, 8) for hour in range(18)], "air.csv")
    site = site_with(from_weather=PANELS | {"ghi_w_per_m2": runs(tmp_path, rows), "outdoor_c": warmth})
    for at, sun, air in ((5, 0, 0), (7, 6, 0), (8, 6, 8), (9, 9, 8)):
        ghi = {"start": iso(10), "values": [100 + 10 * sun + hour for hour in range(10, 18)]}
        alone = site_with(from_weather=PANELS | {"ghi_w_per_m2": ghi, "outdoor_c": 3 * air})
        assert known(site, at, 10, 18) == pytest.approx(known(alone, at, 10, 18))


def test_a_run_keeps_its_own_step_where_it_turns_coarser(tmp_path):
    rows = [(0, hour, 1) for hour in (0, 1, 2, 3, 6, 9, 12)] + [(5, hour, 2) for hour in range(5, 15)]
    assert known(site_with(forecast_kw=runs(tmp_path, rows)), 0, 0, 15).tolist() == [1] * 15


def test_units_and_unix_times_are_read(tmp_path):
    lines = [f"{iso(hour / 2)},{MIDNIGHT - 60},500" for hour in range(8)]
    (tmp_path / "runs.csv").write_text("\n".join(["time,run,energy (Wh)", *lines]))
    site = site_with(forecast_kw={"file": str(tmp_path / "runs.csv"), "issued": "run", "scale": 2})
    assert known(site, 0, 0, 4).tolist() == [2] * 4
    assert np.isnan(known(site, -1, 0, 4)).all()


@pytest.mark.parametrize(
    ("keys", "last_line", "said"),
    [
        ({"issued": "isued"}, "", "has no column 'isued'"),
        ({"published": "always"}, "", "stands beside `issued`"),
        ({"plus": "value"}, "", "cannot stand beside `plus`"),
        ({}, f",{iso(5)},1", "line 6: has no time in column 'issued'"),
        ({}, f"2024-13-45T00:00,{iso(5)},1", "line 6: '2024-13-45T00:00' is not a date"),
        ({}, f"{iso(0)},{iso(1)},7", "`duplicates`"),
    ],
)
def test_a_flawed_file_of_runs_is_refused(tmp_path, keys, last_line, said):
    series = runs(tmp_path, [(0, hour, 1) for hour in range(4)], **keys)
    with (tmp_path / "runs.csv").open("a") as file:
        file.write(f"\n{last_line}")
    with pytest.raises(gridkeel.InputError, match=said):
        site_with(forecast_kw=series)
