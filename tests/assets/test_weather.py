import numpy as np
import pytest
from sites import START, listed, plan, site

import gridkeel

SOLSTICE = "2024-06-20"


def wind(*speeds, **changes):
    return {"type": "wind", "from_weather": {"speed_m_per_s": listed(*speeds), "hub_height_m": 10} | changes}


def panels(**changes):
    return {"type": "pv", "from_weather": {"peak_kw": 10, "latitude": 50, "longitude": 0} | changes}


def output_kw(asset, hours, at=START):
    return -gridkeel.plan(site(hours, {"it": asset}), at).grid_kw


def test_a_turbine_follows_its_three_speeds():
    # At 10 m/s, by the published A, B and C for speeds of 3 and 12: 0.1215 − 0.0784 v + 0.0126 v².
    expected = [0, 0, 100 * (7.5 / 12) ** 3, 60.09, 100, 100, 0]

    assert output_kw(wind(2, 3, 7.5, 10, 12, 24, 25, rated_kw=100), 7) == pytest.approx(expected, abs=0.02)


def test_a_turbine_follows_its_curve_at_the_height_of_its_hub():
    turbine = wind(1, 3, 5, 11, power_curve_kw={4: 0, 8: 40, 20: 100}, hub_height_m=160, shear_exponent=0.25)

    assert output_kw(turbine, 4) == pytest.approx([0, 20, 50, 0])


def test_flat_panels_give_the_power_of_pvwatts():
    flat = panels(tilt_deg=0, ghi_w_per_m2=800, outdoor_c=20, losses=0.1)
    cell_c = 20 + 800 / (25 + 6.84)

    assert output_kw(flat, 1, f"{SOLSTICE}T12:00") == pytest.approx([8 * (1 - 0.0037 * (cell_c - 25)) * 0.9])
    assert output_kw(panels(ghi_w_per_m2=800, inverter_kw=3), 1, f"{SOLSTICE}T12:00") == [3]


def test_from_its_place_alone_the_sun_rises_in_the_east():
    south, east = (output_kw(panels(azimuth_deg=facing), 24, SOLSTICE) for facing in (None, 90))
    winter, australia = (output_kw(panels(latitude=latitude), 24, "2024-12-20") for latitude in (50, -50))

    assert np.flatnonzero(south > 0.01).tolist() == list(range(4, 20))
    assert south == pytest.approx(south[::-1], abs=0.1)
    assert east[:12].sum() > 1.3 * east[12:].sum()
    assert winter.sum() < 0.3 * south.sum() < 0.35 * australia.sum()


def test_a_year_of_real_weather_gives_a_usual_yield(shared):
    file = str(shared / "data/weather_us/nsrdb_colorado_2023.csv")
    weather = {"ghi_w_per_m2": "ghi_w_per_m2", "dni_w_per_m2": "dni_w_per_m2", "outdoor_c": "temp_air_c"}
    place = {"latitude": 40.53, "longitude": -108.54} | {
        key: {"file": file, "column": name} for key, name in weather.items()
    }

    def yearly_kwh(**changes):
        made = site(24, {"it": panels(**place | changes)})
        track = made.archive.tracks[made.assets["it"].power.key]
        return track.values(made.timeline.span(track.start, track.stop)).sum() / 10

    assert yearly_kwh(tilt_deg=0) == pytest.approx(1829 * 0.86, rel=0.05)  # the year's irradiation, less the losses
    assert 1.1 < yearly_kwh() / yearly_kwh(tilt_deg=0) < 1.25
    assert yearly_kwh(dni_w_per_m2=None) == pytest.approx(yearly_kwh(), rel=0.03)


def test_measured_weather_is_not_known_in_advance():
    def planned(*later):
        speeds = listed(*[6, 8, 7] * 24, *later, start="2024-05-31") | {"published": "after"}
        return output_kw(wind(speed_m_per_s=speeds, rated_kw=100), 2).tolist()

    assert planned(20, 20) == planned(0, 0)


def test_beta_and_weibull_errors_spread_a_forecast_from_the_weather():
    assets = {"sun": panels(), "wind": wind(*[8] * 24, rated_kw=10)}
    made = plan(24, assets, planning={"errors": "beta_weibull", "scenarios": 200})

    assert made.exchange_kw[:, 12].std() > 0.1
    assert made.grid_kw == pytest.approx(plan(24, assets).grid_kw, rel=0.05)


@pytest.mark.parametrize(
    ("asset", "message"),
    [
        (wind(5), "either power_curve_kw or rated_kw"),
        (wind(5, rated_kw=1, cut_in_m_per_s=13), "rated_m_per_s: is not between"),
        (panels(latitude=100), "latitude: must be less"),
        (panels(ghi_w_per_m2={"file": "absent.csv"}), "from_weather.ghi_w_per_m2.*absent.csv"),
    ],
)
def test_flawed_weather_is_refused(asset, message):
    with pytest.raises(gridkeel.InputError, match=message):
        site(1, {"it": asset})
