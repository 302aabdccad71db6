"""The sentence with which each page opens."""

import pytest

import gridkeel
from gridkeel.report import backtests, plans, sweeps

BATTERY = {"type": "battery", "capacity_kwh": 12, "max_charge_kw": 9, "max_discharge_kw": 9, "initial_soc": 0}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
HOME = {
    "timezone": "UTC",
    "step": "12h",
    "assets": {
        "house": {"type": "load", "measured_kw": {"daily": {"00:00": 0, "12:00": 1}}},
        "roof": {"type": "pv", "measured_kw": {"daily": {"00:00": 1, "12:00": 0}}},
        "battery": BATTERY | LOSSLESS,
    },
    "tariff": {"import_price_per_kwh": 0.25},
}


@pytest.mark.parametrize(
    ("end", "saving"), [("2023-01-11", "30.00 EUR in 10 days"), ("2023-12-02", "1,096 EUR a year")]
)
def test_savings_are_a_years_only_where_the_backtest_nearly_was(end, saving):
    result = gridkeel.backtest(gridkeel.load_site(HOME), "2023-01-01", end, ["self_consumption", "idle"], workers=1)
    assert backtests.page(result).lead == f"The inverter's own rule would have saved {saving} against no storage."


def test_an_island_speaks_of_fuel_and_not_of_a_grid():
    diesel = {
        "type": "generator",
        "max_kw": 2,
        "min_kw": 0.5,
        "fuel": {"litres_per_kwh": 0.25, "litres_per_rated_kwh": 0, "price_per_litre": 2},
    }
    assets = {name: HOME["assets"][name] for name in ("house", "roof")} | {"diesel": diesel}
    assets["roof"] = assets["roof"] | {"curtailable": True}
    island = {"timezone": "UTC", "step": "12h", "assets": assets, "grid": {"max_import_kw": 0, "max_export_kw": 0}}
    site = gridkeel.load_site(island)
    page = backtests.page(gridkeel.backtest(site, "2023-01-01", "2023-01-03", ["self_consumption"]))
    expected = {"Fuel": "6 litres", "Starts": "2", "Lost load": "0 kWh", "Spilled wind and sun": "24 kWh"}
    assert dict(page.figures) == {"Running cost": "12.00 EUR", **expected}
    assert not any("import" in str(getattr(block, "rows", block.title)).lower() for block in page.blocks)
    planned = dict(plans.page(gridkeel.plan(site, "2023-01-01")).figures)
    assert (planned["Fuel"], planned["Starts"], planned["Spilled wind and sun"]) == ("3 litres", "1", "12 kWh")


def test_a_sweep_leads_with_the_best_and_how_close_the_others_are():
    sizes, period = {"assets.battery.capacity_kwh": [4, 12, 8]}, {"start": "2023-01-01", "end": "2023-01-03"}
    result = gridkeel.sweep(gridkeel.load_site(HOME), sizes, **period, policies=["self_consumption"], workers=1)
    assert sweeps.page(result).lead == (
        "The best choice is capacity_kwh 12, at a cost of 0.00 EUR in 2 days. "
        "Next is capacity_kwh 8, 2.00 EUR behind; the last is 4.00 EUR behind."
    )
