from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from ruamel.yaml import YAML

from gridkeel import load_site


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, header, row, zone="Europe/Berlin", first="2024-10-26", hours=72):
    start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    times = [(start + timedelta(hours=hour)).astimezone(ZoneInfo(zone)) for hour in range(hours)]
    Path(name).write_text("\n".join([header, *map(row, times)]), encoding="utf-8")


def meter_row(at):
    return f"{at:%d.%m.%Y %H:%M};{0 if 10 < at.hour < 15 else 2};{3 if 10 < at.hour < 15 else 0}"


def written(name="site.yaml"):
    load_site(name)
    return YAML(typ="safe").load(Path(name))


def test_from_a_meter_pv_and_prices_to_a_backtest(cli):
    write("meter.csv", "Zeit;Bezug (kWh);Einspeisung (kWh)", meter_row)
    write("roof.csv", "time,PV [W]", lambda at: f"{at.isoformat()},{5000 * (10 < at.hour < 15)}")
    write("spot.csv", "time,price SEK/MWh", lambda at: f"{at.timestamp():.0f},{400 + 90 * at.hour}")
    ran = cli("init", "meter.csv", "roof.csv", "spot.csv")
    site = written()
    assert (ran.code, site["timezone"], site["currency"], site["step"]) == (0, "Europe/Berlin", "SEK", "60min")
    assert site["assets"]["building"]["measured_kw"] == {
        "file": "meter.csv",
        "column": "Bezug (kWh)",
        "minus": "Einspeisung (kWh)",
        "plus": {"file": "roof.csv", "column": "PV [W]"},
    }
    assert site["assets"]["battery"]["capacity_kwh"] == 16  # eight hours of a steady 2 kW
    assert site["tariff"]["export_price_per_kwh"] == {"file": "spot.csv", "column": "price SEK/MWh"}
    assert "# ASSUMED: a battery" in Path("site.yaml").read_text(encoding="utf-8")
    assert cli("check", "site.yaml").code == 0
    command = ran.out.splitlines()[-1].split()
    assert command == ["gridkeel", "backtest", "site.yaml"]
    costs = cli(*command[1:], "--policies", "idle,perfect", "--json").json["policies"]
    assert costs["perfect"]["cost"] < costs["idle"]["cost"]


def test_without_files_it_gives_a_site_to_plan(cli):
    assert cli("init").out.endswith("gridkeel plan site.yaml\n")
    assert cli("plan", "site.yaml", "--json").json["status"] == "optimal"


def test_it_overwrites_only_when_asked_and_never_the_data(cli):
    Path("site.yaml").write_text("mine")
    ran = cli("init")
    assert (ran.code, Path("site.yaml").read_text()) == (2, "mine")
    assert "--force" in ran.err
    assert cli("init", "site.yaml", "--force").code == 2
    assert cli("init", "--force").code == 0
    assert "battery" in written()["assets"]


def test_the_zone_is_guessed_from_the_hour_that_repeats(cli):
    write("a.csv", "time,kW", lambda at: f"{at:%Y-%m-%d %H:%M},{at.hour + at.fold}", "America/Denver", "2024-11-02")
    assert "the zone is America/New_York" in cli("init", "a.csv").out
    assert "the zone" not in cli("init", "a.csv", "--timezone", "America/Denver", "--force").out
    assert (written()["timezone"], written()["currency"]) == ("America/Denver", "USD")


def test_months_are_joined_and_other_years_left_out(cli):
    for name, first in ("1.csv", "2024-06-01"), ("2.csv", "2024-06-04"):
        write(name, "time,load_kw", lambda at: f"{at.isoformat()},{at.hour}", first=first)
    write("old.csv", "time,EUR/MWh", lambda at: f"{at.isoformat()},50", first="2019-01-01")
    Path("sites").mkdir()
    ran = cli("init", "1.csv", "2.csv", "old.csv", "--out", "sites/a.yaml")
    assert "left out: old.csv" in ran.err
    assert written("sites/a.yaml")["assets"]["building"]["measured_kw"]["file"] == ["../1.csv", "../2.csv"]


def test_a_meters_circuits_are_summed_and_its_reactive_channel_is_passed_over(cli):
    channels = [("E1", "kWh", 3), ("E2", "kWh", 1), ("B1", "kWh", 0.5), ("Q1", "kVArh", 9)]
    days = [f"200,N,X,1,{name},N1,S,{unit},60,\n300,20240613,{f'{value},' * 24}A" for name, unit, value in channels]
    Path("meter.csv").write_text("\n".join(days))
    assert cli("init", "meter.csv").code == 0
    assert written()["assets"]["battery"]["capacity_kwh"] == 8 * 3.5


def test_names_in_a_file_stay_text(cli):
    column = "=load: {a}, #b \x1b[2J\u2028live: x"
    write("a.csv", f'time,"{column}","other load\u2028x: 1"', lambda at: f"{at.isoformat()},{at.hour},1")
    ran = cli("init", "a.csv")
    assert written()["assets"]["building"]["measured_kw"]["column"] == column
    assert "\x1b" not in ran.out


@pytest.mark.parametrize("name", ["fluvius.csv", "nem12.csv", "green_button.csv", "caiso_oasis.csv", "nordpool.csv"])
def test_real_exports_give_a_site_that_loads(cli, shared, name):
    assert cli("init", shared / "exports" / name).code == 0
    assert name in str(written()["assets"]) + str(written()["tariff"])
