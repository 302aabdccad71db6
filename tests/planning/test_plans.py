"""Hand-worked plans, and the situations in which schedulers are known to go wrong."""

import time

import pytest
from sites import DEMO, START, battery, listed, load, plan, pv, site

import gridkeel


def prices(*imports, export=0, **more):
    return {"import_price_per_kwh": listed(*imports), "export_price_per_kwh": export} | more


def power(made, name="b"):
    return pytest.approx(made.assets[name]["power_kw"].tolist(), abs=1e-5)


def test_arbitrage_with_losses_and_wear():
    b = battery(charge_efficiency=0.8, discharge_efficiency=0.5, wear_cost_per_kwh=0.1, final_soc=0)
    made = plan(2, {"home": load(0, 4), "b": b}, tariff=prices(0.1, 1.0))
    assert power(made) == [5, -2]
    assert made.costs == pytest.approx({"import": 0.5 + 2, "export": 0, "wear": 0.2})
    assert made.assets["b"]["soc"].tolist() == pytest.approx([0.4, 0])
    assert made.objective == pytest.approx(made.expected_cost)


def two_futures(**planning):
    assets = {"home": {"type": "load", "scenarios_kw": [listed(0, 0), listed(0, 4)]}, "b": battery(final_soc=0)}
    return plan(2, assets, tariff=prices(0.3, 1.0), planning={"probabilities": [0.8, 0.2]} | planning)


def test_each_way_to_treat_two_futures():
    assert two_futures().expected_cost == pytest.approx(0.8)  # insuring costs 1.2
    assert two_futures(method="deterministic").expected_cost == pytest.approx(0.24)  # 0.8 kWh, bought early
    assert two_futures(recourse="full").expected_cost == pytest.approx(0.24)
    averse = two_futures(risk={"level": 0.8, "weight": 0.5})  # half of 0.8 and half of 4 is dearer than 1.2
    assert (averse.expected_cost, averse.objective) == pytest.approx((1.2, 1.2))


def test_the_expected_peak_is_charged_not_the_peak_of_the_mean():
    assets = {"home": {"type": "load", "scenarios_kw": [listed(6, 0), listed(0, 6)]}}
    made = plan(2, assets, tariff={"peak_charges": [{"price_per_kw": 1, "peak_so_far_kw": 2}]})
    assert made.costs["peak"] == pytest.approx(4)


def test_load_is_shed_where_the_connection_ends():
    made = plan(2, {"home": load(3, 8, lost_load_cost_per_kwh=2)}, grid={"max_import_kw": 5}, tariff=prices(1, 1))
    assert made.costs == pytest.approx({"import": 8, "export": 0, "lost_load": 6})
    assert [(each.what, each.amount) for each in made.shortfalls] == [("load shed", pytest.approx(3))]


def test_a_load_above_the_connection_is_a_shortfall():
    made = plan(2, {"home": load(0, 12), "b": battery()}, grid={"max_import_kw": 5}, tariff=prices(1, 1))
    assert made.grid_kw.tolist() == pytest.approx([5, 7])
    assert str(made.shortfalls[0]) == "grid: import above max_import_kw, by up to 2.00 kW, first at 2024-06-03 01:00"


@pytest.mark.parametrize(("initial_soc", "expected_kw", "what"), [(0, [2, 1, 0], "min"), (1, [-2, -1, 0], "max")])
def test_a_battery_out_of_its_range_is_brought_back(initial_soc, expected_kw, what):
    limits = {"max_charge_kw": 2, "max_discharge_kw": 2, "min_soc": 0.3, "max_soc": 0.7}
    b = battery(initial_soc=initial_soc, final_soc=0.3, wear_cost_per_kwh=0.1, **limits)
    made = plan(3, {"b": b}, tariff=prices(9, 5, 1))
    assert power(made) == expected_kw
    assert f"{what}_soc" in made.shortfalls[0].what


def test_an_end_target_out_of_reach_is_a_shortfall():
    made = plan(1, {"b": battery(final_soc=0.9)}, tariff=prices(1))
    assert (made.shortfalls[0].what, made.shortfalls[0].amount) == ("below final_soc", pytest.approx(4))


@pytest.mark.parametrize("export", [0.05, 0.3])
def test_the_battery_is_not_dumped_because_the_plan_stops(export):
    made = plan(4, {"b": battery(initial_soc=0.8)}, tariff=prices(0.3, 0.3, 0.3, 0.3, export=export))
    assert power(made) == [0, 0, 0, 0]


def test_no_sun_is_wasted_to_stay_full():
    assets = {"home": load(5, 5, 0, 0), "roof": pv(0, 0, 5, 5), "b": battery(initial_soc=1)}
    assert power(plan(4, assets, tariff=prices(0.3, 0.3, 0.3, 0.3, export=0.05))) == [-5, -5, 5, 5]


def test_equally_good_schedules_do_not_flip():
    tariff = {"import_price_per_kwh": {"daily": {"00:00": 0.1, "06:00": 0.3}}}
    described = site(12, {"home": {"type": "load", "measured_kw": 1}, "b": battery(final_soc=0)}, tariff=tariff)
    first = gridkeel.plan(described, START).assets["b"]["power_kw"]
    assert first[:6].tolist() == pytest.approx([5, 1, 0, 0, 0, 0])
    log = gridkeel.backtest(described, START, "2024-06-03T06:00", ["controller"]).to_frame()
    assert (log["b_kw"] >= -1e-6).all()


@pytest.mark.parametrize("curtailable", [False, True])
def test_negative_prices(curtailable):
    b = battery(initial_soc=1, charge_efficiency=0.8, discharge_efficiency=0.8, final_soc=1)
    made = plan(1, {"roof": pv(4, curtailable=curtailable), "b": b}, tariff=prices(-1, export=-1))
    assert power(made) == [0]  # burning energy by charging and discharging at once would pay
    assert power(made, "roof") == [0 if curtailable else -4]


def test_no_money_from_importing_and_exporting_at_once():
    made = plan(2, {"home": load(2, 2), "b": battery(final_soc=0)}, tariff=prices(0.1, 0.1, export=0.3))
    assert made.expected_cost == pytest.approx(7 * 0.1 - 3 * 0.3)


def test_nothing_is_spent_on_shaving_below_the_peak_so_far():
    b = battery(initial_soc=0.5, final_soc=0.5, wear_cost_per_kwh=0.1)
    tariff = prices(0.2, 0.2, peak_charges=[{"price_per_kw": 10, "peak_so_far_kw": 7}])
    assert power(plan(2, {"home": load(8, 2), "b": b}, tariff=tariff)) == [-1, 1]


def test_the_peak_resets_at_the_month_s_local_start():
    tariff = {"peak_charges": [{"price_per_kw": 10, "peak_so_far_kw": 50}]}
    home = {"type": "load", "forecast_kw": listed(9, 4, start="2024-05-31T23:00")}
    described = site(2, {"home": home}, tariff=tariff, timezone="Asia/Tokyo")
    assert gridkeel.plan(described, "2024-05-31T23:00").costs["peak"] == pytest.approx(40)


def test_a_turbine_s_own_use_is_kept():
    assert plan(1, {"mill": {"type": "wind", "measured_kw": listed(-2), "curtailable": True}}).grid_kw[0] == 2


def test_the_host_s_zone_does_not_matter(monkeypatch):
    plans = []
    for zone in ("UTC", "Pacific/Auckland"):
        with monkeypatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            plans.append(gridkeel.plan(gridkeel.load_site(DEMO), "2024-05-20T06:00").to_json())
    time.tzset()
    assert plans[0] == plans[1]
    assert plans[0]["time"][0] == "2024-05-20T06:00:00+02:00"


def test_the_default_time_is_the_latest_that_the_data_allows():
    assert gridkeel.plan(site(2, {"home": load(1, 2, 3)})).to_json()["time"][0] == "2024-06-03T01:00:00+00:00"


def test_the_band_says_how_far_to_follow_the_meter():
    def band(now_price):
        assets = {"home": load(1, 5), "b": battery(initial_soc=0.3, final_soc=0)}
        return plan(2, assets, tariff=prices(now_price, 0.3, export=0.05)).command.rules["b"].follow_kw

    assert band(0.5) == pytest.approx((-3, 2))  # cover any load, and store a surplus that the next hour can use
    assert band(0.1) == pytest.approx((2, 2))


@pytest.mark.parametrize("at", ["2023-06-01", "2025-06-01"])
def test_a_time_far_from_the_data_is_refused(cli, at):
    ran = cli("plan", DEMO, "--at", at)
    assert ran.code == 2
    assert "covers 2024-04-01" in ran.err


def test_a_feed_in_tariff_above_the_import_price_is_planned_on_the_mean():
    changes = {"tariff.export_price_per_kwh": 0.4, "horizon": "6h", "planning.value_stores": False}
    made = gridkeel.plan(gridkeel.load_site(DEMO, changes), "2024-05-20")
    assert made.to_json()["scenarios"] == 1
    assert made.costs["export"] == pytest.approx(0.4 * made.grid_kw.clip(max=0).sum() / 2)
