import pytest
from asset_samples import prices
from sites import START, battery, listed, load, plan, pv, site

import gridkeel

SHIFTABLE = {"house": load(0, 0, 5, 0, 0, 0), "battery": battery(final_soc=0)}
TARIFF, CARBON = prices(0.1, 0.2, *[0.3] * 4), listed(0.8, 0.1, *[0.5] * 4)


@pytest.mark.parametrize(("price", "cost", "emissions_kg"), [(0, 0.5, 4), (0.1, 0.5, 4), (0.2, 1, 0.5)])
def test_a_carbon_price_buys_cleaner_hours_and_is_on_no_bill(price, cost, emissions_kg):
    objectives = {"grid_emissions_kg_per_kwh": CARBON, "carbon_price_per_kg": price}
    made = site(3, SHIFTABLE, tariff=TARIFF, objectives=objectives)
    planned, result = gridkeel.plan(made, START), gridkeel.backtest(made, START, "2024-06-03T03:00")

    assert (planned.expected_cost, planned.totals["emissions_kg"]) == pytest.approx((cost, emissions_kg))
    assert result.costs["controller"] == pytest.approx(cost)
    assert result.figures("controller")["totals"]["emissions_kg"] == pytest.approx(emissions_kg)
    assert (result.costs["perfect"], result.runs["perfect"].tallies["emissions_kg"]) == pytest.approx((0.5, 4))


@pytest.mark.parametrize(("price", "emissions_kg"), [(0, 2.5), (0.2, 1)])
def test_a_carbon_price_falls_on_fuel_too(price, emissions_kg):
    assets = {
        "town": {"type": "heat_load", "forecast_kw": 10},
        "boiler": {"type": "boiler", "max_kw": 10, "efficiency": 0.8, "fuel_price_per_kwh": 0.06},
        "pump": {"type": "heat_pump", "max_kw": 5, "cop": 2},
    }
    made = plan(
        1, assets, tariff=prices(0.2), objectives={"grid_emissions_kg_per_kwh": 0.2, "carbon_price_per_kg": price}
    )

    assert made.totals["emissions_kg"] == pytest.approx(emissions_kg)


@pytest.mark.parametrize(("price", "cost", "share"), [(0, -0.5, 0), (0.2, 0, 1)])
def test_a_price_on_imports_keeps_the_sun_at_home(price, cost, share):
    assets = {"sun": pv(5, 0), "house": load(0, 5), "battery": battery(final_soc=0)}
    tariff = prices(0.4, 0.2, export=listed(0.3, 0))
    made = plan(2, assets, tariff=tariff, objectives={"self_sufficiency_price_per_kwh": price})

    assert (made.expected_cost, made.totals["self_sufficiency"]) == pytest.approx((cost, share))


def test_a_car_s_charge_counts_as_consumption():
    car = {"type": "vehicle", "capacity_kwh": 50, "max_charge_kw": 8}
    car["visits"] = [{"arrive": "00:00", "depart": "01:00", "energy_kwh": 8}]

    assert plan(1, {"sun": pv(6), "car": car}).totals["self_sufficiency"] == pytest.approx(0.75)


def test_a_carbon_price_needs_the_grid_s_emissions():
    with pytest.raises(gridkeel.InputError, match="Add grid_emissions_kg_per_kwh"):
        site(3, SHIFTABLE, objectives={"carbon_price_per_kg": 0.1})
