import csv
import json

import pytest
from community_sites import TARIFF, write_community, write_site
from sites import START, battery, listed, load, pv

import gridkeel
from gridkeel import InputError
from gridkeel.studies.batches import sweep as sweeping
from gridkeel.studies.batches.investment import Investment
from gridkeel.studies.batches.sweep import sweep

CAPACITY = "assets.battery.capacity_kwh"
DAILY = {"import_price_per_kwh": {"daily": {"00:00": 0.1, "12:00": 0.3}}}


@pytest.fixture
def site(tmp_path):
    """Each kWh stored, up to 4, saves 0.2."""
    assets = {"house": load(0, 4), "battery": battery(final_soc=0)}
    tariff = {"import_price_per_kwh": listed(0.1, 0.3)}
    return write_site(tmp_path / "site.yaml", 2, assets, tariff=tariff, grid={"max_import_kw": 10})


def costs(result):
    return [case.figures.get("expected_cost") for case in result.cases]


@pytest.mark.parametrize("workers", [1, 2])
def test_each_combination_is_planned(site, workers):
    result = sweep(site, {CAPACITY: [1, 3, 9], "assets.battery.max_charge_kw": [2, 5]}, workers=workers)
    assert costs(result) == pytest.approx([1.0, 1.0, 0.8, 0.6, 0.8, 0.4])
    assert list(result.best.values.values()) == [9, 5]
    assert list(result.to_frame()[CAPACITY]) == [1, 1, 3, 3, 9, 9]


def test_joined_keys_move_together(cli, site):
    ran = cli("sweep", site, "--vary", f"{CAPACITY},assets.battery.max_charge_kw=1,[9,3]", "--workers", 1, "--json")
    assert [list(case["values"].values()) for case in ran.json["cases"]] == [[1, 1], [9, 3]]
    assert [case["figures"]["expected_cost"] for case in ran.json["cases"]] == pytest.approx([1.0, 0.6])


def test_a_failed_case_loses_no_other(cli, site, tmp_path):
    ran = cli("sweep", site, "--vary", f"{CAPACITY}=-1,2,=cmd", "--csv", tmp_path / "s.csv", "--workers", 1)
    assert ran.code == 0
    assert "2 failed" in ran.out
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [row["expected_cost"] for row in rows] == ["", "0.8", ""]
    assert "greater than 0" in rows[0]["error"]
    assert rows[2][CAPACITY] == "'=cmd"


def test_offers_are_swept_by_their_price(site):
    window = {"at": START, "start": "2024-06-03T01:00", "end": "2024-06-03T02:00"}
    result = sweep(site, {"offer.price_per_kw": [1, 2], CAPACITY: [1, 4]}, workers=1, **window)
    assert [case.figures["offer_kw"] for case in result.cases] == pytest.approx([7, 10, 7, 10])
    assert costs(result) == pytest.approx([1 - 7, 0.4 - 10, 1 - 14, 0.4 - 20])


def test_which_battery_to_buy(tmp_path):
    """A kWh of capacity saves 0.2 a day, up to the 12 kWh that the afternoon needs."""
    assets = {"house": {"type": "load", "forecast_kw": 1}, "battery": battery(final_soc=0)}
    path = write_site(tmp_path / "site.yaml", 24, assets, tariff=DAILY, planning={"replan_every": "24h"})
    terms = Investment("battery", 10, {"capacity_kwh": 300}, fixed_cost=100, discount_rate=0.05)
    result = sweep(path, {CAPACITY: [6, 12, 18]}, start=START, end="2024-06-05", investment=terms, workers=1)
    saving = 12 * 0.2 * 365.25
    assert result.best.values == {CAPACITY: 12}
    assert result.best.figures["saving_per_year"] == pytest.approx(saving)
    assert result.best.figures["payback_years"] == pytest.approx(3700 / saving)
    assert result.best.figures["net_present_value"] == pytest.approx(saving * 7.721735 - 3700)
    assert "2 days" in result.notes[0]


def test_a_monthly_peak_is_saved_twelve_times_a_year(tmp_path):
    house = {"type": "load", "forecast_kw": {"daily": {"00:00": 1, "12:00": 4, "13:00": 1}}}
    assets = {"house": house, "battery": battery(max_discharge_kw=2)}
    tariff = {"peak_charges": [{"price_per_kw": 10, "per": "month", "peak_so_far_kw": 0}]}
    path = write_site(tmp_path / "site.yaml", 24, assets, tariff=tariff)
    terms = Investment("battery", 10, fixed_cost=1)
    result = sweep(path, {CAPACITY: [5]}, start=START, end="2024-06-04", investment=terms, workers=1)
    assert result.cases[0].figures["saving_per_year"] == pytest.approx(2 * 10 * 12)


def test_price_pairs_on_part_of_a_year_are_warned_of_wherever_they_are_costed(tmp_path):
    pairs = [{"price_per_kw": 1, "price_per_kwh": 0.1}, {"from_hours": 2500, "price_per_kw": 9, "price_per_kwh": 0.01}]
    assets = {"house": {"type": "load", "forecast_kw": 1}, "battery": battery()}
    path = write_site(
        tmp_path / "site.yaml", 24, assets, tariff={"peak_charges": [{"per": "year", "price_pairs": pairs}]}
    )
    site, terms = gridkeel.load_site(path), Investment("battery", 10, fixed_cost=1)
    for result in (
        gridkeel.backtest(site, START, "2024-06-04", policies=["idle"]),
        sweep(path, {CAPACITY: [5]}, start=START, end="2024-06-04", policies=["idle"], investment=terms, workers=1),
    ):
        assert "usage hours scaled to a whole year" in " ".join(result.notes)


def test_a_sweep_resumes_and_notices_changes(site, tmp_path, monkeypatch):
    asked, answer = [], sweeping._answer
    monkeypatch.setattr(sweeping, "_answer", lambda task: asked.append(task) or answer(task))
    options = {"out": tmp_path / "out", "workers": 1}
    sweep(site, {CAPACITY: [1, 2]}, **options)
    assert costs(sweep(site, {CAPACITY: [1, 2, 3]}, **options)) == pytest.approx([1.0, 0.8, 0.6])
    assert len(asked) == 3
    site.write_text(site.read_text().replace("0.3", "0.5"))
    assert costs(sweep(site, {CAPACITY: [1]}, **options)) == pytest.approx([1.6])


def test_a_community_is_swept_too(tmp_path):
    path = write_community(tmp_path, 1, {"a": {"roof": pv(4)}, "b": {"house": load(3)}}, tariff=TARIFF)
    vary = {"sharing.fee_per_kwh": [0, 0.05], "members.b.assets.house.forecast_kw.values.0": [3, 2]}
    assert costs(sweep(path, vary, workers=1)) == pytest.approx([-0.1, -0.2, 0.05, -0.1])


def test_the_page_draws_the_trade_off(cli, tmp_path):
    assets = {"house": load(0, 4), "roof": pv(4, 0), "battery": battery(final_soc=0)}
    path = write_site(tmp_path / "site.yaml", 2, assets, tariff=TARIFF, name="<b>x</b>")
    assert cli("sweep", path, "--vary", f"{CAPACITY}=1,4", "--html", tmp_path / "s.html", "--workers", 1).code == 0
    page = (tmp_path / "s.html").read_text()
    assert "Cost against self-sufficiency" in page
    assert json.dumps([25.0, 100.0]) in page
    assert "<b>x</b>" not in page


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--vary", CAPACITY], "has no values"),
        (["--vary", "assets.battery.capcity_kwh=1,2"], "Did you mean 'capacity_kwh'"),
        (["--vary", f"{CAPACITY}=[1,2"], "brackets"),
        (["--vary", f"{CAPACITY}=1", "--vary", f"{CAPACITY}=2"], "twice"),
        (["--vary", "a,b=[1,2,3]"], "has 2 keys"),
        (["--vary", f"{CAPACITY}=1", "--run", "bid"], "Known: plan, offer, backtest"),
        (["--vary", f"{CAPACITY}=1", "--run", "plan", "--from", START], "means nothing"),
        (["--vary", f"{CAPACITY}=1", "--buy", "battery"], "go together"),
        (
            ["--vary", f"{CAPACITY}=1", "--buy", "house", "--buy", "battery", "--cost", "1", "--life", "9"],
            "--buy house",
        ),
        (["--vary", f"{CAPACITY}=1", "--buy", "batery", "--cost", "1", "--life", "9"], "Did you mean 'battery'"),
        (["--vary", f"{CAPACITY}=1", "--buy", "battery", "--cost", "size=1", "--life", "9"], "no number of the asset"),
        (["--vary", f"{CAPACITY}=1", "--buy", "battery", "--cost", "1", "--life", "nan"], "no life"),
    ],
)
def test_bad_input_is_named(cli, site, arguments, words):
    ran = cli("sweep", site, "--workers", 1, *arguments)
    assert (ran.code, words in ran.err) == (2, True), ran.err


@pytest.mark.parametrize(
    "purchases",
    [
        "--buy battery --cost capacity_kwh=300 --life 10 --buy roof --cost 2000 --life 20 --upkeep 30 --grant 500",
        "--buy battery --buy roof --cost battery.capacity_kwh=300 --cost roof=2000 --life battery=10 --life roof=20 "
        "--upkeep roof=30 --grant roof=500",
    ],
)
def test_several_assets_are_bought_together(cli, tmp_path, purchases):
    """The roof serves one hour, and by way of the battery another. The battery is bought twice in 20 years."""
    assets = {"house": load(1, 1), "roof": pv(2, 0), "battery": battery()}
    path = write_site(tmp_path / "site.yaml", 2, assets, tariff={"import_price_per_kwh": 0.3})
    asked = ["--from", START, "--to", "2024-06-03T02:00", "--policies", "self_consumption", "--discount-rate", 0]
    (case,) = cli("sweep", path, "--vary", f"{CAPACITY}=1", *asked, *purchases.split(), "--workers", 1, "--json").json[
        "cases"
    ]
    saving = 0.3 * 8766 - 30
    assert (case["figures"]["investment"], case["figures"]["saving_per_year"]) == pytest.approx((1800, saving))
    assert case["figures"]["net_present_value"] == pytest.approx(20 * saving - 2100)


def test_too_many_cases_are_refused_before_any_runs(site):
    with pytest.raises(InputError, match="1,000,000 combinations"):
        sweep(site, {"a": range(1000), "b": range(1000)})


def test_a_sweep_notices_a_changed_tariff_file(tmp_path):
    def write_tariff(rate):
        (tmp_path / "urdb.json").write_text(json.dumps({"energyratestructure": [[{"rate": rate}]]}))

    path = write_site(tmp_path / "site.yaml", 1, {"home": load(1)}, tariff={"urdb": {"file": "urdb.json"}})
    for rate in (0.5, 0.25):
        write_tariff(rate)
        (case,) = sweep(path, {"currency": ["USD"]}, at=START, out=tmp_path / "kept").cases
        assert case.figures["expected_cost"] == pytest.approx(rate)
