"""The example sites, and real data, from the command line."""

import pytest
from sites import EXAMPLES

import gridkeel

PERIOD = (
    "--from",
    "2024-03-11T06:00",
    "--to",
    "2024-03-12T06:00",
    "--set",
    "step=1h",
    "--set",
    "planning.replan_every=3h",
)
UNMET = ("heat_lacking_kwh", "hydrogen_lacking_kwh", "cycles_missed", "beyond_connection_kwh", "lost_load_kwh")


@pytest.mark.parametrize("name", ["home", "office", "district_heating", "island"])
def test_an_example_plans_and_beats_doing_nothing(cli, name, tmp_path):
    site, page = EXAMPLES / name / "site.yaml", tmp_path / "plan.html"
    plan = cli("plan", site, "--at", "2024-03-11T21:00", "--json", "--html", page).json
    policies = cli("backtest", site, *PERIOD, "--policies", "controller,idle", "--json").json["policies"]

    assert [each for each in plan["shortfalls"] if each["probability"] > 0.5] == []
    assert "Emissions" in page.read_text()
    assert policies["controller"]["cost"] < policies["idle"]["cost"]
    assert all(policies["controller"]["totals"].get(key, 0) < 1e-3 for key in UNMET)


def test_a_sweep_trades_cost_for_emissions(cli):
    prices = "objectives.carbon_price_per_kg=0,0.3"
    site = EXAMPLES / "district_heating" / "site.yaml"
    cheap, clean = (
        case["figures"] for case in cli("sweep", site, "--vary", prices, "--at", "2024-03-11", "--json").json["cases"]
    )

    assert clean["emissions_kg"] < cheap["emissions_kg"]
    assert clean["expected_cost"] > cheap["expected_cost"]


def test_real_visits_are_charged_for_less_than_on_arrival(shared):
    visits = {"file": str(shared / "data/ev_sessions_norway/sessions.csv"), "arrive": "time", "depart": "plug_out_time"}
    cars = {"type": "car_park", "max_charge_kw": 7.4, "visits": visits | {"stated_depart": "plug_out_time"}}
    tariff = {"import_price_per_kwh": {"daily": {"06:00": 0.12, "22:00": 0.08}}}
    site = gridkeel.load_site({"timezone": "Europe/Oslo", "step": "1h", "assets": {"cars": cars}, "tariff": tariff})
    runs = gridkeel.backtest(site, "2019-11-04T12:00", "2019-11-07T12:00").runs
    missing_kwh = [runs[name].tallies["missing_at_departure_kwh"] for name in ("controller", "idle")]

    assert runs["perfect"].cost <= runs["controller"].cost < 0.9 * runs["idle"].cost
    assert missing_kwh[0] == pytest.approx(missing_kwh[1], abs=0.01)
    assert "51 of 6,878 visits" in site.notes[0]  # 34 with no end, and 17 of no length
