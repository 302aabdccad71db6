"""Communities, sweeps and fleets count only real savings too."""

import pytest
from community_sites import community, write_site
from pytest import approx
from sites import START, battery, load

import gridkeel
from gridkeel.studies.batches.investment import Investment
from gridkeel.studies.community.backtest import backtest_community
from gridkeel.studies.community.plan import plan_community

END = "2024-06-03T04:00"
FLAT = {"import_price_per_kwh": 0.3}
STEADY = {"type": "load", "forecast_kw": 1}
HOME = {"house": STEADY, "battery": battery(initial_soc=1)}


def test_a_community_saves_nothing_by_sharing_a_first_charge(tmp_path):
    made = community(tmp_path, 4, {"home": HOME, "shop": {"house": STEADY}}, tariff=FLAT)
    result = backtest_community(made, START, END, workers=1)

    assert result.costs["controller"] < result.costs["alone"] - 1
    assert list(result.comparable_costs.values()) == approx([2.4] * 5, abs=1e-3)
    assert (result.saving, sum(own["gain"] for own in result.bills.values())) == approx((0, 0), abs=1e-3)


@pytest.mark.parametrize(
    "tariff",
    [
        {"import_price_per_kwh": 1, "tiers": [{"above_kwh": 3, "add_per_kwh": -1}]},
        {"peak_charges": [{"bands": {0.5: 1, 1.5: 2, 2.5: 3}}]},
    ],
)
def test_shapley_shares_use_the_whole_tariff(tmp_path, tariff):
    """Loads of 1, 1 and 3 pay their sum, but 3 at most. A small one adds 1, unless it comes after the large one."""
    members = {name: {"house": load(kw, 0, 0, 0, 0, 0)} for name, kw in {"a": 1, "b": 1, "c": 3}.items()}
    made = community(tmp_path, 1, members, tariff=tariff)
    for result in (
        backtest_community(made, START, END, ["controller", "alone"], workers=1),
        plan_community(made, START, workers=1),
    ):
        assert [own["bills"]["shapley"] for own in result.bills.values()] == approx([0.5, 0.5, 2])


def test_a_battery_does_not_pay_for_itself_with_its_first_charge(tmp_path):
    path = write_site(tmp_path / "home.yaml", 4, HOME, tariff=FLAT)
    buying = Investment("battery", 10, {"capacity_kwh": 1})
    vary = {"assets.battery.capacity_kwh": [2, 10]}
    swept = gridkeel.sweep(path, vary, start=START, end=END, investment=buying, workers=1)

    assert [case.figures["saving_per_year"] for case in swept.cases] == approx([0, 0], abs=1e-3)
    assert [case.figures["comparable_cost"] for case in swept.cases] == approx([1.2, 1.2])


def test_a_fleet_sums_comparable_costs(tmp_path, cli):
    for name in "ab":
        write_site(tmp_path / f"{name}.yaml", 4, HOME, tariff=FLAT)
    arguments = "fleet", tmp_path, "--from", START, "--to", END, "--workers", 1
    controller = cli(*arguments, "--json").json["policies"]["controller"]

    assert (controller["cost"], controller["comparable_cost"]) == approx((0, 2.4))
    assert "saved 0.00 against idle" in cli(*arguments).out
