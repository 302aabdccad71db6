"""Storage that outlasts the horizon is valued from the year's shape, as far as that is known."""

import numpy as np
import pandas as pd
import pytest
from sites import EXAMPLES

import gridkeel
from gridkeel.forecast.year_ahead import YearAhead, representative_day, seasonal_storages
from gridkeel.optimization.seasonal_value import marginal_values

DAYS = pd.date_range("2023-01-01", "2025-01-10", freq="D", tz="UTC")
IS_WINTER = (DAYS.month >= 11) | (DAYS.month <= 3)
PIT = {"type": "heat_store", "capacity_kwh": 6000, "max_charge_kw": 10, "max_discharge_kw": 10, "initial_soc": 0}


def town(demand_kw=None, zone="UTC", **store):
    """Heat costs 0.03 from a heat pump of 6 kW, and 0.10 from a boiler. Demand is 10 kW in winter, and else 1 kW."""
    demand_kw = pd.Series(np.where(IS_WINTER, 10.0, 1.0), DAYS) if demand_kw is None else demand_kw
    assets = {
        "town": {"type": "heat_load", "measured_kw": demand_kw},
        "pump": {"type": "heat_pump", "max_kw": 2, "cop": 3},
        "boiler": {"type": "boiler", "max_kw": 20, "efficiency": 1, "fuel_price_per_kwh": 0.1},
        "pit": PIT | store,
    }
    keys = {"timezone": zone, "step": "24h", "horizon": "48h", "planning": {"method": "deterministic"}}
    return gridkeel.load_site(keys | {"assets": assets, "tariff": {"import_price_per_kwh": 0.09}})


def year_at(site, when):
    return YearAhead(site).as_of(site.archive.known_at(site.timeline.step_at(when)))


def test_a_representative_day_keeps_the_duration_curve():
    assert representative_day(np.array([[0.0, 8, 2], [0, 2, 4]])).tolist() == [0, 6, 2]


@pytest.mark.parametrize(
    ("store", "is_seasonal"), [({}, True), ({"capacity_kwh": 1600}, False), ({"final_soc": 0.5}, False)]
)
def test_which_storage_is_seasonal(store, is_seasonal):
    assert seasonal_storages(town(**store)) == ["pit"] * is_seasonal


def test_a_kwh_is_worth_the_boilers_price_until_the_rest_of_the_winter_is_covered():
    site = town()
    values = marginal_values(site, year_at(site, "2024-02-27"))["pit"]

    # Four whole weeks of 4 kW remain, or 2,688 kWh. What is beyond that only spares the heat pump.
    assert values[:4] == pytest.approx(0.98 * 0.1, rel=1e-3)
    assert values[-6:] == pytest.approx(0.98 * 0.03, rel=1e-3)


def test_the_years_shape_rests_only_on_the_past():
    demand_kw = pd.Series(np.random.default_rng(0).uniform(1, 9, len(DAYS)), DAYS)
    for when in ("2023-03-02", "2024-05-16"):
        other_kw = demand_kw.where(pd.Timestamp(when, tz="UTC") > DAYS, 50.0)
        one, other = (year_at(town(each), when).paths for each in (demand_kw, other_kw))
        assert {key: path.tolist() for key, path in one.items()} == {key: path.tolist() for key, path in other.items()}
    assert year_at(town(demand_kw), "2023-01-06") is None


@pytest.mark.parametrize(("zone", "is_rising"), [("Europe/Oslo", True), ("Pacific/Auckland", False)])
def test_an_unseen_season_follows_the_hemisphere(zone, is_rising):
    site = town(pd.Series(5.0, DAYS[DAYS >= "2023-07-01"]), zone)
    demand_kw = year_at(site, "2023-08-01").paths[site.assets["town"].power.key][0]

    assert (demand_kw[24] > 10) if is_rising else (demand_kw[24] < 1.5)


def test_a_year_gets_most_of_the_perfect_saving():
    site, period = town(loss_per_hour=2e-5), ("2024-01-01", "2025-01-01")
    runs = gridkeel.backtest(site, *period, ["idle", "controller", "perfect"], workers=1).runs
    idle, reached, best = (runs[name].comparable_cost for name in ("idle", "controller", "perfect"))

    assert idle - best > 300
    assert idle - reached > 0.8 * (idle - best)


def test_the_example_fills_its_pit_in_summer_and_draws_on_it_in_winter():
    site = gridkeel.load_site(EXAMPLES / "seasonal_storage" / "site.yaml", {"step": "1h", "horizon": "12h"})
    summer, winter = (gridkeel.plan(site, day).assets["pit"]["heat_kw"].mean() for day in ("2024-07-01", "2024-02-10"))

    assert summer > 0 > -100 > winter
