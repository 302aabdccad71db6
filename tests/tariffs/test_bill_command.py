import csv

import pytest
from pytest import approx
from sites import DEMO, EXAMPLES

PERIOD = ("--from", "2024-05-30", "--to", "2024-06-02")


@pytest.mark.parametrize("path", sorted((EXAMPLES / "tariffs").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_bill_of_each_example_is_what_a_backtest_pays(cli, path):
    made = cli("bill", path, *PERIOD, "--policy", "self_consumption", "--json").json
    costs = cli("backtest", path, *PERIOD, "--policies", "self_consumption", "--json").json["policies"]
    assert [month["month"] for month in made["months"]] == ["2024-05", "2024-06"]
    assert made["cost"] == approx(sum(line["cost"] for month in made["months"] for line in month["lines"]))
    assert made["cost"] == approx(costs["self_consumption"]["cost"] - costs["self_consumption"]["costs"].get("wear", 0))


def test_it_covers_all_the_data_by_default(cli):
    shown = cli("bill", DEMO).out
    assert "from 2024-04-01 00:00 to 2024-06-10 00:00, with no storage used" in shown
    assert "Only part of 2024-06 is covered" in shown


def test_a_lines_name_stays_text_in_a_spreadsheet(cli, tmp_path):
    assert (
        cli("bill", DEMO, *PERIOD, "--set", "tariff.fees_per_kwh={'=1+1': 0.1}", "--csv", tmp_path / "b.csv").code == 0
    )
    rows = list(csv.DictReader((tmp_path / "b.csv").read_text(encoding="utf-8-sig").splitlines()))
    fee = next(row for row in rows if "1+1" in row["name"])
    assert not fee["name"].startswith("=")
    assert float(fee["cost"]) == approx(0.1 * float(fee["quantity"]), abs=1e-3)


@pytest.mark.parametrize(
    ("more", "words"), [(("--policy", "idel"), "'idle'"), (("--set", "tariff=null"), "no `tariff`")]
)
def test_bad_input(cli, more, words):
    ran = cli("bill", DEMO, *more)
    assert ran.code == 2
    assert words in ran.err
