import json
import shutil
from itertools import product

import numpy as np
import pytest
from mock_services import iso, mock_service
from pytest import approx
from sites import EXAMPLES, START, battery, listed

import gridkeel
from gridkeel.studies.sizing import trials
from gridkeel.studies.sizing.screening import bounded_sums
from gridkeel.studies.sizing.seasons import seasons_warning
from gridkeel.timeseries.timeline import Timeline

HOME = EXAMPLES / "sizing" / "site.yaml"
RULE = "self_consumption"
TWO_DAYS = {"start": START, "end": "2024-06-05", "workers": 1}
UNIT = battery(capacity_kwh=1, max_charge_kw=1, max_discharge_kw=1)
SUN = {"type": "pv", "forecast_kw": {"daily": {"00:00": 0, "06:00": 1, "18:00": 0}}}


def site(assets, sized, hours=24, **keys):
    sizing = {"years": 10, "discount_rate": 0, "assets": sized} | keys.pop("sizing", {})
    assets = {"house": {"type": "load", "forecast_kw": 1}} | assets
    return {"timezone": "UTC", "step": "1h", "horizon": f"{hours}h", "assets": assets, "sizing": sizing} | keys


def home(**terms):
    """12 kWh of surplus a day, of which the evening can use 6. Each saves 0.3 × 3652.5 in ten years."""
    sized = {"battery": {"max_size": 20, "price": 500} | terms}
    sized["battery"] = {key: value for key, value in sized["battery"].items() if value is not None}
    assets = {"house": {"type": "load", "forecast_kw": {"daily": {"00:00": 0, "18:00": 1}}}, "roof": SUN}
    return site(assets | {"battery": UNIT}, sized, tariff={"import_price_per_kwh": 0.3})


def written(tmp_path, keys):
    (path := tmp_path / "site.yaml").write_text(json.dumps(keys))
    return path, "--from", START, "--to", "2024-06-05", "--workers", 1


def test_a_battery_for_the_evening():
    found = gridkeel.size(home(), RULE, **TWO_DAYS).to_json()
    assert found["sizes"] == {"battery": approx(6, abs=0.01)}
    assert found["net_present_cost"] == approx(3000, rel=2e-3)
    assert found["cost_per_kwh"] == approx(300 / (6 * 365.25), rel=2e-3)
    assert found["payback_years"] == approx(3000 / (1.8 * 365.25), rel=2e-3)
    assert found["baseline"]["net_present_cost"] == approx(1.8 * 3652.5)


@pytest.mark.parametrize("terms", [{"price": 1100}, {"fixed_price": 3600}, {"life_cycles": 1500}])
def test_what_does_not_pay_is_not_bought(terms):
    assert gridkeel.size(home(**terms), RULE, **TWO_DAYS).sizes == {"battery": 0}


def test_a_grant_makes_it_pay():
    assert gridkeel.size(home(price=1100, grant_share=0.2), RULE, **TWO_DAYS).sizes["battery"] == approx(6, abs=0.01)


def test_products_are_judged_by_their_own_keys():
    products = [
        {"name": "small", "size": 4, "price": 2000},
        {"name": "slow", "size": 6, "price": 2500, "keys": {"max_discharge_kw": 0.2}},
        {"name": "large", "size": 7, "price": 3500},
    ]
    found = gridkeel.size(home(price=None, products=products), RULE, **TWO_DAYS).to_json()
    assert (found["products"], found["sizes"]) == ({"battery": "large"}, {"battery": 7})
    assert found["net_present_cost"] == approx(3500, rel=2e-3)


def test_the_controller_finds_a_use_that_the_rule_has_not():
    """With no sun, only a plan charges at night. Each of 12 kWh then saves 0.2 a day."""
    tariff = {"import_price_per_kwh": {"daily": {"00:00": 0.1, "12:00": 0.3}}}
    keys = site({"battery": UNIT}, {"battery": {"max_size": 40, "price": 400}}, tariff=tariff)
    keys["planning"] = {"replan_every": "12h"}
    assert gridkeel.size(keys, RULE, **TWO_DAYS).sizes == {"battery": 0}
    found = gridkeel.size(keys, **TWO_DAYS)
    assert found.net_present_cost == approx(12 * 400 + 2.4 * 3652.5, rel=0.005)


def test_an_asset_that_the_estimate_does_not_follow():
    """Heat costs 0.1 from the pump and 0.2 from the boiler. A kW of pump gives 3, and only the first 6 always run."""
    assets = {
        "heat": {"type": "heat_load", "forecast_kw": {"daily": {"00:00": 6, "23:00": 12}}},
        "boiler": {"type": "boiler", "max_kw": 20, "fuel_price_per_kwh": 0.2, "efficiency": 1},
        "pump": {"type": "heat_pump", "max_kw": 1, "cop": 3},
    }
    keys = site(assets, {"pump": {"max_size": 10, "price": 5000}}, tariff={"import_price_per_kwh": 0.3})
    found = gridkeel.size(keys, "perfect", **TWO_DAYS)
    assert found.net_present_cost == approx(2 * 5000 + (24 * 0.9 + 6 * 0.2) * 3652.5, rel=0.005)


def island(share):
    assets = {
        "house": {"type": "load", "forecast_kw": {"daily": {"00:00": 4, "20:00": 10}}},
        "diesel": {"type": "generator", "max_kw": 1, "cost_per_kwh": 0.2, "running_cost_per_hour": 0.01},
    }
    sized = {"diesel": {"max_size": 30, "price": 400, "life_hours": 43_830}}
    return site(assets, sized, grid={"max_import_kw": 0, "max_export_kw": 0}, sizing={"max_lost_load_share": share})


@pytest.mark.parametrize(("share", "size"), [(0, 10), (0.1, 7)])
def test_an_island_loses_no_more_load_than_it_may(share, size):
    """It uses 120 kWh a day, and runs its diesel out in five years."""
    found = gridkeel.size(island(share), RULE, **TWO_DAYS)
    assert found.sizes["diesel"] == approx(size, abs=0.01)
    assert found.net_present_cost == approx(800 * size + (24 * (1 - share) + 0.24 * size) * 3652.5, rel=1e-3)


def test_a_policy_may_need_more_capacity_than_the_rule():
    """The rule covers the evening's peak from the battery, which `idle` leaves alone."""
    keys = island(0)
    keys["assets"] |= {"battery": battery(capacity_kwh=8, max_discharge_kw=2), "roof": {"type": "pv", "forecast_kw": 0}}
    keys["assets"]["roof"]["forecast_kw"] = {"daily": {"00:00": 0, "15:00": 9, "20:00": 0}}
    assert gridkeel.size(keys, RULE, **TWO_DAYS).sizes["diesel"] == approx(8, abs=0.01)
    assert 10 <= gridkeel.size(keys, "idle", **TWO_DAYS).sizes["diesel"] < 10.1


def test_a_limit_that_no_size_keeps_is_said():
    found = gridkeel.size(island(0), RULE, overrides={"sizing.assets.diesel.max_size": 8}, **TWO_DAYS)
    assert found.sizes == {"diesel": 8}
    assert any("No design was found that keeps max_lost_load_share" in note for note in found.notes)


def test_a_home_is_as_good_as_the_best_of_a_fine_grid():
    """The grid is worked out here, step by step, from the example's own terms."""
    import pandas as pd

    found = gridkeel.size(HOME, RULE, start="2023-03-10", end="2023-03-24", workers=1)
    data = pd.read_csv(HOME.with_name("synthetic.csv.gz")).query("'2023-03-10' <= time < '2023-03-24'")
    roof, store = np.array(list(product(np.linspace(0, 15, 61), np.linspace(0, 20, 81)))).T
    held, bill, times = store / 2, 0.0, 365.25 / 14
    for time, load_kw, pv_kw in data.itertuples(index=False):
        net = load_kw - roof * pv_kw
        taken = np.clip(-net, -np.minimum(store / 2, held * 0.95), np.minimum(store / 2, (store - held) / 0.95))
        held = held + np.where(taken > 0, taken * 0.95, taken / 0.95)
        bill += (net + taken) * np.where(net + taken < 0, 0.05, 0.36 if 6 <= int(time[11:13]) < 23 else 0.22)
    bill += (store / 2 - held) * 0.95 * 0.22
    panels, cells, year = 1100 * roof + 1500 * (roof > 0), 400 * store + 600 * (store > 0), np.arange(1, 21)
    costs = bill * times * (1.01 ** (year - 1) / 1.04**year).sum() + 15 * roof * (1.04**-year).sum()
    costs += panels * (1 - 0.2 / 1.04**20) + cells * (0.9 + 1.04**-15 - 2 / 3 / 1.04**20)
    assert found.net_present_cost == approx(costs.min(), rel=0.002)


def test_the_published_island(shared):
    sizes = {"sun": 3000, "wind": 900, "battery": 5000, "diesel": 1800}
    fixed = {f"sizing.assets.{name}.{end}_size": size for name, size in sizes.items() for end in ("min", "max")}
    path = shared / "benchmarks" / "ouessant_sizing.yaml"
    found = gridkeel.size(path, RULE, overrides=fixed, workers=1)
    assert (found.cost_per_kwh, found.net_present_cost) == approx((0.22925, 21.890e6), rel=1e-4)
    assert found.to_json()["baseline"]["net_present_cost"] == approx(33.694e6, rel=1e-4)


def test_it_resumes_where_it_stopped(tmp_path, monkeypatch):
    ran, run_policy = [], trials.run_policy
    monkeypatch.setattr(trials, "run_policy", lambda *given: ran.append(1) or run_policy(*given))
    whole = gridkeel.size(home(), "perfect", **TWO_DAYS).to_json()
    count, shares = len(ran), []
    cut = gridkeel.size(home(), "perfect", max_backtests=2, out=tmp_path, **TWO_DAYS)
    assert any("--max-backtests" in note for note in cut.notes)
    assert gridkeel.size(home(), "perfect", out=tmp_path, progress=shares.append, **TWO_DAYS).to_json() == whole
    assert (len(ran), shares[-1]) == (2 * count, 1)
    dearer = gridkeel.size(home(), "perfect", overrides={"tariff.import_price_per_kwh": 0.6}, out=tmp_path, **TWO_DAYS)
    assert dearer.to_json()["baseline"]["net_present_cost"] == approx(2 * whole["baseline"]["net_present_cost"])


def test_panels_with_no_history_take_a_provider_s(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDKEEL_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("GRIDKEEL_OFFLINE", raising=False)
    hours = [f"2023{iso(hour, '%m%d:%H')}10" for hour in range(-24 * 150, 24 * 40)]
    hourly = [{"time": each, "P": 500.0 * (6 <= int(each[9:11]) < 18)} for each in hours]
    with mock_service({"outputs": {"hourly": hourly}}) as service:
        series = {"provider": "pvgis", "base_url": service.url, "peak_kw": 1, "latitude": 48, "longitude": 8}
        assets = {
            "house": {"type": "load", "forecast_kw": listed(*[1] * 48)},
            "roof": {"type": "pv", "measured_kw": series},
        }
        keys = site(assets, {"roof": {"max_size": 10, "price": 1000}}, tariff={"import_price_per_kwh": 0.3})
        assert gridkeel.size(keys, RULE, workers=1).sizes["roof"] == approx(2, abs=0.01)
    assert len(service.heard) == 1


def test_the_page_and_the_sensitivities(cli, tmp_path):
    keys = home() | {"name": "<b>Home</b>"}
    files = "--html", tmp_path / "size.html", "--csv", tmp_path / "size.csv"
    found = cli("size", *written(tmp_path, keys), "--policy", RULE, *files, "--json").json
    changed = {(each["change"], each["factor"]): each for each in found["sensitivities"]}
    assert changed["purchase_prices", 1.2]["net_present_cost"] == approx(3600, rel=2e-3)
    assert changed["running_costs", 0.8]["net_present_value"] == approx(0.8 * 1.8 * 3652.5 - 3000, rel=3e-3)
    assert changed["load", 1.2]["net_present_cost"] == approx(3000 + 1.2 * 0.3 * 3652.5, rel=2e-3)
    assert changed["load", 1.2]["best_sizes"]["battery"] == approx(7.2, abs=0.02)
    assert found["perfect_foresight"]["overstated_by"] == approx(0, abs=1)
    page = (tmp_path / "size.html").read_text()
    assert all(words in page for words in ("kWh of battery", "Cash flow by year", "against battery", "&lt;b&gt;Home"))
    assert (tmp_path / "size.csv").read_text().startswith("battery_size,net_present_cost")
    assert "pays back in 4.6 years" in cli("size", *written(tmp_path, keys), "--policy", RULE).out


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("sizing=null", "has no `sizing`"),
        ("sizing.assets.batery={max_size: 1, price: 1}", "Did you mean 'battery'"),
        ("sizing.assets.battery.max_size=null", "max_size: is missing"),
        ("sizing.assets.battery.min_size=21", "is above max_size"),
        ("sizing.assets.battery.products=[{name: a, size: 1, price: 1}]", "stands beside products"),
        ("sizing.assets.battery={products: [{name: a, size: 1, price: 1, keys: {kw: 1}}]}", "is no key of the asset"),
        ("sizing.assets.roof={max_size: 1, price: 1, life_cycles: 9}", "is for a storage"),
        ("sizing.discount_rate=5", "discount_rate: must be less"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, change, words):
    ran = cli("size", *written(tmp_path, home()), "--set", change)
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_the_example_runs_on_all_cores(cli, tmp_path):
    shutil.copytree(HOME.parent, tmp_path / "it")
    given = "size", tmp_path / "it" / "site.yaml", "--from", "2023-04-01", "--to", "2023-04-03", "--policy", "perfect"
    assert (
        cli(*given, "--max-backtests", 5, "--json").json
        == cli(*given, "--max-backtests", 5, "--json", "--workers", 1).json
    )


@pytest.mark.parametrize(
    ("zone", "words"),
    [
        ("Europe/Berlin", "lack winter (December to February), part of autumn (September to November)."),
        ("Australia/Sydney", "lack summer (December to February), part of spring (September to November)."),
    ],
)
def test_missing_seasons_are_named(zone, words):
    timeline = Timeline(zone, 3600)
    first = timeline.step_at("2023-03-01")
    assert words in seasons_warning(timeline.span(first, timeline.step_at("2023-10-01")))[0]
    assert seasons_warning(timeline.span(first, first + 8760)) == []


@pytest.mark.parametrize("steps", [1, 2, 49, 200])
def test_sums_in_blocks_are_those_step_by_step(steps):
    changes, most = np.random.default_rng(steps).normal(size=(3, steps)), np.array([[0.0], [1.5], [30.0]])
    held = [most / 3]
    for change in changes.T:
        held.append(np.clip(held[-1] + change[:, None], 0, most))
    assert bounded_sums(most / 3, changes, most) == approx(np.hstack(held[1:]))
