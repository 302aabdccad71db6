import math

import pytest
from asset_samples import played, prices
from scipy.integrate import solve_ivp
from sites import START, listed, load, plan, site

import gridkeel


def room(**changes):
    """It keeps half of its lead over outdoors for an hour, and each kW for an hour adds half a degree."""
    mass = {"capacity_kwh_per_k": 1 / math.log(2), "loss_kw_per_k": 1, "max_kw": 40}
    return {"type": "room", "outdoor_c": 10, "min_c": 20, "max_c": 24, "initial_c": 20} | mass | changes


def column(made, key):
    return made.assets["it"][key].round(5).tolist()


def test_it_heats_ahead_of_a_dear_hour_up_to_its_band():
    made = plan(2, {"it": room(cop=2)}, tariff=prices(0.1, 0.5))

    assert (column(made, "power_kw"), column(made, "temperature_c")) == ([9, 3], [24, 20])
    assert column(plan(2, {"it": room(cop=2)}, tariff=prices(0.1, 0.15)), "power_kw") == [5, 5]  # half would leak


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_the_steps_solve_the_differential_equation_exactly(step):
    cold = room(max_kw=3, cop={0: 2, 20: 4}, gains_kw=0.5, initial_c=12, min_c=22)
    made = plan(3, {"it": cold}, step=step)
    exact = solve_ivp(lambda _, t: ((10 - t) + 0.5 + 3 * 3) * math.log(2), (0, 3), [12.0], rtol=1e-10, atol=1e-10)

    assert made.assets["it"]["temperature_c"][-1] == pytest.approx(exact.y[0, -1])


def test_a_house_that_is_already_too_cold_heats_as_fast_as_it_can_and_says_so():
    made = plan(4, {"it": room(max_kw=12, initial_c=10)}, tariff=prices(9, 9, 1, 1))

    assert (column(made, "power_kw"), column(made, "temperature_c")) == ([12, 12, 11, 10], [16, 19, 20, 20])
    assert [(each.what, each.amount, each.unit) for each in made.shortfalls] == [
        ("below min_c", pytest.approx(4), "°C")
    ]
    assert sum(entry.tallies["discomfort_kh"] for entry in played(made)) == pytest.approx(7 + 2.5 + 0.5)


def test_comfort_yields_to_the_connection():
    slow = room(capacity_kwh_per_k=30, initial_c=15, cop=4)
    made = plan(24, {"it": slow, "house": load(*[2] * 24)}, grid={"max_import_kw": 5})

    assert column(made, "power_kw") == [3] * 24
    assert [each.part for each in made.shortfalls] == ["it"]


def test_it_is_warm_when_the_band_rises_where_a_thermostat_is_late():
    morning = room(min_c={"daily": {"00:00": 10, "02:00": 20}}, initial_c=10, thermostat_margin_c=0)
    made = site(4, {"it": morning}, tariff={"import_price_per_kwh": 0.2})
    runs = gridkeel.backtest(made, START, "2024-06-03T04:00").runs

    assert runs["controller"].log["it_kw"] == pytest.approx([0, 20, 10, 10])
    assert runs["idle"].log["it_kw"] == pytest.approx([0, 0, 20, 10])
    assert runs["perfect"].cost == pytest.approx(runs["idle"].cost)
    assert [runs[name].tallies["discomfort_kh"] for name in ("controller", "idle")] == pytest.approx([0, 5], abs=1e-5)


def test_its_thermostat_keeps_the_band_when_the_weather_is_not_as_forecast():
    snap = listed(*[10] * 48, 0, start="2024-06-01") | {"published": "after"}
    made = site(4, {"it": room(outdoor_c=snap)}, tariff={"import_price_per_kwh": 0.2})
    run = gridkeel.backtest(made, START, "2024-06-03T01:00", ["controller"]).runs["controller"]

    assert (run.log["it_kw"][0], run.log["it_temperature_c"][0]) == pytest.approx((20, 20))


def test_with_both_modes_it_cools_in_the_heat_and_heats_in_the_cold():
    both = room(mode="both", outdoor_c=listed(30, 30, 10), initial_c=24, cooling_cop=3)
    made = plan(3, {"it": both}, tariff=prices(0.2, 0.2, 0.2))

    assert (column(made, "power_kw"), column(made, "temperature_c")) == ([2, 2, 6], [24, 24, 20])


def test_an_island_starts_its_generator_before_it_lets_the_house_go_cold():
    assets = {
        "it": room(thermostat_margin_c=0),
        "diesel": {"type": "generator", "min_kw": 2, "max_kw": 8, "cost_per_kwh": 0.3},
    }
    made = site(1, assets, grid={"max_import_kw": 0, "max_export_kw": 0})
    runs = gridkeel.backtest(made, START, "2024-06-03T01:00").runs

    assert [run.log["it_kw"][0] for run in runs.values()] == pytest.approx([8] * 4)


def test_a_heater_is_not_blamed_for_a_hot_day():
    made = plan(2, {"it": room(outdoor_c=36)}, tariff=prices(-1, -1))

    assert (column(made, "power_kw"), column(made, "temperature_c"), made.shortfalls) == ([0, 0], [28, 32], [])


def test_a_water_heater_heats_for_a_draw_while_it_is_cheap():
    tank = {
        "litres": 200,
        "max_kw": 5,
        "loss_kw_per_k": 1e-9,
        "initial_c": 45,
        "draws_litres_per_hour": listed(0, 0, 100),
    }
    made = plan(3, {"it": tank | {"type": "water_heater"}}, tariff=prices(0.3, 0.1, 0.4))

    assert column(made, "power_kw") == pytest.approx([0, 100 * 30 * 4.186 / 3600, 0], abs=1e-4)
    assert column(made, "temperature_c") == pytest.approx([45, 60, 45], abs=1e-4)


def test_a_cold_store_cools_ahead_of_a_dear_hour():
    store = room(type="cold_store", ambient_c=10, min_c=-4, max_c=0, initial_c=0)
    del store["outdoor_c"]
    made = plan(2, {"it": store}, tariff=prices(0.1, 0.5))

    assert (column(made, "power_kw"), column(made, "temperature_c")) == ([9, 3], [-4, 0])


def test_a_band_must_have_its_edges_in_order():
    with pytest.raises(gridkeel.InputError, match=r"assets.it.min_c: is above max_c \(24\)"):
        site(2, {"it": room(min_c=25)})
