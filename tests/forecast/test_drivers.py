import numpy as np
import pandas as pd
import pytest
from sites import site

import gridkeel
from gridkeel.forecast.forecaster import Forecaster

DAYS = 80
INDEX = pd.date_range("2024-04-01", periods=DAYS * 24, freq="1h", tz="UTC")
TODAY, AT = slice(75 * 24, 76 * 24), INDEX[75 * 24]
HOUR = INDEX.hour.to_numpy()
CLEAR = np.maximum(np.cos((HOUR - 12) * np.pi / 13), 0) ** 1.3
BOILER = {"boiler": {"type": "boiler", "max_kw": 99, "fuel_price_per_kwh": 0.1}}
KEY = "assets.it.measured_kw"


def by_day(values):
    return np.repeat(values, 24)


def forecast_of(values, published="13:00"):
    return {"start": "2024-04-01", "values": np.asarray(values).tolist(), "published": published}


def made(kind, measured, *drivers, others=None, **keys):
    asset = {"type": kind, "measured_kw": pd.Series(measured, INDEX).dropna(), "drivers": list(drivers)}
    return site(24, {"it": asset} | (others or {}), **keys)


def scenarios(described, at=AT, forecaster=None):
    known = described.archive.known_at(described.timeline.step_at(at))
    return (forecaster or Forecaster(described)).scenario_set(known, None, 60)


def paths(described, at=AT):
    return scenarios(described, at).paths[KEY]


def sky(today):
    """Irradiance as forecast, and the output of panels that face east. Only mixed days are forecast badly."""
    random = np.random.default_rng(0)
    clearness = random.choice([0.2, 0.6, 1.0], DAYS, p=[0.2, 0.4, 0.4])
    clearness[75] = today
    real = by_day(clearness + np.where(clearness == 0.6, 0.15, 0.01) * random.normal(size=DAYS))
    return 900 * CLEAR * by_day(clearness), 10 * CLEAR * real * (1 + (12 - HOUR) / 20)


@pytest.mark.parametrize("clearness", [0.2, 0.6, 1.0])
def test_pv_follows_the_irradiance_as_the_panels_have_done(clearness):
    irradiance, output_kw = sky(clearness)
    expected_kw = 10 * clearness * (CLEAR * (1 + (12 - HOUR) / 20))[TODAY]

    assert np.median(paths(made("pv", output_kw, forecast_of(irradiance))), axis=0) == pytest.approx(
        expected_kw, abs=0.7
    )


def test_the_range_is_narrow_on_a_clear_day_but_three_scenarios_have_the_sun_fail():
    clear, mixed = (paths(made("pv", sky(each)[1], forecast_of(sky(each)[0])))[:, 12] for each in (1.0, 0.6))

    assert np.ptp(np.quantile(clear, [0.1, 0.9])) < 0.4 * np.ptp(np.quantile(mixed, [0.1, 0.9]))
    assert (clear < 5).sum() == 3


def test_a_net_meter_follows_the_irradiance():
    noons_kw = [paths(made("load", 2 - sky(each)[1], forecast_of(sky(each)[0])))[:, 12] for each in (0.2, 1.0)]

    assert np.median(noons_kw, axis=1) == pytest.approx([0, -8], abs=2)


def wind():
    speed = np.interp(np.arange(len(INDEX)), np.arange(0, 2000, 12), np.random.default_rng(1).uniform(0, 18, 167))
    speed[TODAY] = np.linspace(1, 17, 24)
    return speed, 100 * np.clip((speed - 4) / 8, 0, 1) ** 2


def test_a_power_curve_is_learnt():
    speed, output_kw = wind()
    drawn = paths(made("wind", output_kw, forecast_of(speed)))

    assert np.abs(drawn.mean(axis=0) - output_kw[TODAY]).mean() < 6
    assert 0 <= drawn.min() < drawn.max() <= 105


@pytest.mark.parametrize("kind", ["load", "heat_load"])
@pytest.mark.parametrize(("today_c", "expected_kw"), [(0, 40), (15, 10), (22, 10)])
def test_demand_rises_only_in_the_cold(kind, today_c, expected_kw):
    outdoor_c = by_day(np.random.default_rng(2).uniform(3, 27, DAYS))
    outdoor_c[TODAY] = today_c
    described = made(kind, 10 + 2 * np.maximum(15 - outdoor_c, 0), forecast_of(outdoor_c), others=BOILER)

    assert paths(described)[:, 6:20].mean() == pytest.approx(expected_kw, abs=3.5)


@pytest.mark.parametrize("kind", ["pv", "wind"])
@pytest.mark.parametrize("flaw", ["shuffled", "constant", "ended", "measured"])
def test_a_useless_or_missing_driver_changes_nothing(kind, flaw):
    driver, output_kw = sky(1.0) if kind == "pv" else wind()
    flawed = {
        "shuffled": forecast_of(np.random.default_rng(3).permutation(driver.reshape(DAYS, 24)).ravel()),
        "constant": forecast_of(np.ones(len(INDEX))),
        "ended": forecast_of(driver[: 70 * 24]),
        "measured": forecast_of(driver, "after"),
    }[flaw]
    found = scenarios(made(kind, output_kw, flawed))

    assert (found.paths[KEY] == paths(made(kind, output_kw))).all()
    assert any("drivers.0 says nothing" in note for note in found.notes) == (flaw in ("ended", "measured"))


def test_hours_that_the_driver_does_not_reach_are_forecast_without_it():
    irradiance, output_kw = sky(0.2)
    at = AT + pd.Timedelta(hours=11)
    driven, plain = paths(made("pv", output_kw, forecast_of(irradiance)), at), paths(made("pv", output_kw), at)

    assert driven[:, 13:] == pytest.approx(plain[:, 13:])
    assert driven[:, 3].mean() == pytest.approx(output_kw[TODAY][14], abs=0.3)
    assert (driven[:, 3] != plain[:, 3]).all()


def test_a_driver_that_has_ended_leaves_the_others_in_use():
    irradiance, output_kw = sky(0.2)
    both = made("pv", output_kw, forecast_of(irradiance[:500]), forecast_of(irradiance))

    assert (paths(both) == paths(made("pv", output_kw, forecast_of(irradiance)))).all()


@pytest.mark.parametrize("kind", ["pv", "wind", "load"])
def test_a_fresh_forecaster_says_what_a_running_one_does_and_neither_sees_ahead(kind):
    driver, values = wind() if kind == "wind" else sky(0.6)
    values = 2 - values if kind == "load" else values
    described = made(kind, values, forecast_of(driver))
    running = Forecaster(described)
    for step in range(73 * 24 + 1, 76 * 24, 11):
        published = (step + 11) // 24 * 24 + 24
        blind = made(kind, np.where(np.arange(len(INDEX)) < step, values, 0), forecast_of(driver[:published]))
        np.testing.assert_allclose(
            scenarios(described, INDEX[step], running).paths[KEY], paths(blind, INDEX[step]), atol=1e-6
        )


@pytest.mark.parametrize(("days", "share"), [(0, 1), (3, 1), (12, 0.5), (70, 0.5)])
def test_a_plant_starts_from_its_geometry_and_is_then_calibrated(days, share):
    panels = {"peak_kw": 10, "latitude": 45, "longitude": 0, "ghi_w_per_m2": forecast_of(sky(1.0)[0])}
    modelled = site(24, {"it": {"type": "pv", "from_weather": panels}})
    first = modelled.timeline.step_at(INDEX[0])
    model_kw = modelled.archive.tracks["assets.it.forecast_kw"].values(
        modelled.timeline.span(first, first + len(INDEX))
    )
    shaded = {"type": "pv", "from_weather": panels, "measured_kw": pd.Series(model_kw / 2, INDEX)[(75 - days) * 24 :]}

    planned = gridkeel.plan(site(24, {"it": shaded}, planning={"method": "deterministic"}), AT)
    assert -planned.grid_kw[12] == pytest.approx(share * model_kw[TODAY][12], rel=0.05)


def test_panels_without_irradiance_say_so():
    panels = {"type": "pv", "from_weather": {"peak_kw": 10, "latitude": 45, "longitude": 0}}

    assert "takes 0.7 of a clear sky" in " ".join(gridkeel.plan(site(24, {"it": panels}), AT).notes)


@pytest.mark.parametrize("with_irradiance", [False, True])
@pytest.mark.parametrize("max_export_kw", [0, 1.5])
def test_hours_at_the_export_limit_do_not_teach_a_weak_sun(with_irradiance, max_export_kw):
    clearness = by_day(np.random.default_rng(4).uniform(0.6, 1, DAYS))
    available_kw, load_kw = 10 * CLEAR * clearness, np.random.default_rng(5).uniform(0.5, 2, len(INDEX))
    output_kw = np.where(HOUR > 11, np.minimum(available_kw, load_kw + max_export_kw), available_kw)  # a full battery
    described = made(
        "pv",
        output_kw,
        *[forecast_of(CLEAR * clearness)] * with_irradiance,
        others={"home": {"type": "load", "measured_kw": pd.Series(load_kw, INDEX)}},
        grid={"max_export_kw": max_export_kw},
    )

    assert paths(described)[:, 13].mean() == pytest.approx(
        available_kw[TODAY][13] if with_irradiance else 8 * CLEAR[13], rel=0.15
    )


def test_hours_switched_off_at_negative_prices_do_not_teach_a_weak_sun():
    is_negative = (abs(HOUR - 12) < 2) & by_day(np.arange(DAYS) % 2 == 0)
    tariff = {"import_price_per_kwh": 0.3, "export_price_per_kwh": forecast_of(np.where(is_negative, -0.02, 0.05))}

    assert paths(made("pv", 10 * CLEAR * ~is_negative, tariff=tariff))[:, 12].mean() == pytest.approx(10, rel=0.15)
