"""What `init` takes each series for, and whether its questions and figures can be relied on."""

import json
import re
import shlex
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

from gridkeel import load_site
from gridkeel.site.coverage import recorded
from gridkeel.site.starter.dialogue import Dialogue
from gridkeel.site.starter.draft import draft_site

HOURS = np.arange(72) % 24
SUN = np.maximum(0, 4 - np.abs(HOURS - 12.0))  # 16 kWh a day
LOAD = 1 + (HOURS > 17) * 1.0 + (HOURS % 3 == 0) * 0.5  # 34 kWh a day
TAKEN, FED = np.maximum(LOAD - SUN, 0), np.maximum(SUN - LOAD, 0)
START = datetime(2024, 6, 1, tzinfo=UTC)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, columns, minutes=60):
    rows = enumerate(zip(*columns.values(), strict=True))
    lines = [",".join([(START + timedelta(minutes=minutes * n)).isoformat(), *map(str, row)]) for n, row in rows]
    Path(name).write_text("\n".join([",".join(["time", *columns]), *lines]).replace("nan", ""))
    return name


def energies_kwh():
    """The energy of each asset with a series, consumption positive."""
    site = load_site("site.yaml")
    tracks, found = recorded(site), {}
    for signal in site.signals():
        if signal.sign and (track := tracks.get(signal.key)):
            values = track.values(site.timeline.span(track.start, track.stop))
            found[signal.key.split(".")[1]] = signal.sign * np.nansum(values) * site.timeline.step_s / 3600
    return found


@pytest.mark.parametrize(
    "meter",
    [
        {"import kWh": TAKEN, "export kWh": FED},
        {"import kWh": TAKEN, "export kWh": -FED},
        {"Consumption kWh": TAKEN, "Returned kWh": FED},
        {"grid kW": LOAD - SUN},
        {"grid kW": SUN - LOAD},
        {"usage kWh": LOAD - SUN},
        {"load kW": LOAD, "import kW": TAKEN, "export kW": FED, "heat pump kW": LOAD / 3},
        {"load L1 kW": LOAD / 2, "load L2 kW": LOAD / 3, "load L3 kW": LOAD / 6},
        {"load a kW": LOAD - 0.9, "load b kW": HOURS * 0 + 0.9, "house kW": LOAD},
        {"meter no": HOURS * 0 + 40712, "Verbrauch Wh": LOAD * 1000, "gas": LOAD, "cost": LOAD * 0.3},
        {"import kWh": TAKEN + (HOURS == 3), "export kWh": FED, "battery charge kWh": 1.0 * (HOURS == 3)},
        {
            "Tariff 1 kWh": np.where(HOURS < 7, TAKEN, np.nan),
            "Tariff 2 kWh": np.where(HOURS < 7, np.nan, TAKEN),
            "export kWh": FED,
        },
    ],
    ids=lambda meter: ", ".join(meter),
)
def test_however_a_home_is_metered_its_load_and_pv_count_once(cli, meter):
    nameless_pv = write("b.csv", {"value Wh": np.where(SUN > 0, SUN * 1000, np.nan)})
    ran = cli("init", write("a.csv", meter), nameless_pv)
    assert energies_kwh() == pytest.approx({"building": 102, "roof": -48}), ran.err


def test_pv_behind_a_meter_without_export_does_not_lower_its_import(cli):
    ran = cli("init", write("a.csv", {"import kWh": TAKEN}), write("b.csv", {"pv kW": SUN}))
    assert sum(energies_kwh().values()) == pytest.approx(TAKEN.sum())
    assert "give the export's file too" in ran.out


def test_the_account_is_in_the_terms_of_a_bill(cli):
    out = cli("init", write("a.csv", {"import kWh": TAKEN, "export kWh": FED, "price EUR/kWh": HOURS * 0 + 0.31})).out
    assert f"from the grid  {TAKEN.sum():.1f} kWh, or {TAKEN.mean() * 8766:,.0f} kWh a year" in out
    assert f"to the grid    {FED.sum():.1f} kWh" in out
    assert "2.5 kW from the grid" in out
    assert "0.310 EUR" in out
    assert "covers only 72 hours" in out


def test_a_question_names_flags_that_answer_it(cli):
    ran = cli("init", write("a.csv", {"value": LOAD}, minutes=15))
    assert (ran.code, Path("site.yaml").exists()) == (2, False)
    for line, kwh in zip(ran.err.splitlines()[1:], (102, 25.5, 0.102, 0.0255), strict=True):
        assert cli("init", "a.csv", "--force", *shlex.split(line)[:2]).code == 0
        assert energies_kwh() == pytest.approx({"building": kwh})


def test_a_readers_advice_names_a_flag_that_works(cli):
    Path("a.csv").write_text("time,load kW\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n")
    assert "(--read FILE:date_order=…)" in cli("init", "a.csv").err
    assert cli("init", "a.csv", "--read", "a.csv:date_order=day_first", "--timezone", "UTC-06:00").code == 0
    assert load_site("site.yaml").timeline.zone_name == "Etc/GMT+6"
    assert (
        "Did you mean 'load kW'"
        in cli("init", "a.csv", "--force", "--read=date_order=day_first", "--use=lod kW=pv").err
    )


def test_each_assumption_names_a_flag_that_changes_it(cli):
    times = [f"{START + timedelta(hours=n):%Y-%m-%dT%H:%M:07Z}" for n in range(72)]
    states = [f"sensor.grid_import,{500 + total},{at}" for total, at in zip(LOAD.cumsum(), times, strict=True)]
    Path("a.csv").write_text("\n".join(["entity_id,state,last_changed", *states]))
    prices = [f"{at},{area},{price}" for at in times for area, price in (("N", 0.1), ("S", 0.4))]
    Path("b.csv").write_text("\n".join(["time,area,price EUR/kWh", *prices]))
    out = cli("init", "a.csv", "b.csv").out
    unit, area = re.search(r"--read (\S+)UNIT", out)[1], re.search(r"--read (\S+)…", out)[1]
    assert "0.400 EUR" in cli("init", "a.csv", "b.csv", "--force", "--read", f"{unit}MWh", "--read", f"{area}S").out
    assert energies_kwh()["building"] == pytest.approx(101_000, rel=0.02)


def test_in_a_terminal_it_asks_and_assumes_nothing_of_the_answer():
    write("a.csv", {"shop load": LOAD, "barn load": 2 * LOAD + HOURS % 2}, minutes=15)
    answers = {"zone": "Europe/Rome", "unit": "kWh", "site's load": "all"}
    dialogue = Dialogue(prompt=lambda question, *_: next(text for key, text in answers.items() if key in question))
    starter = draft_site(["a.csv"], Path("site.yaml"), dialogue=dialogue)
    Path("site.yaml").write_text(starter.text)
    assert energies_kwh() == pytest.approx({"building": 3 * 102 + 36})
    assert not [text for text in starter.assumed if "load" in text or "zone" in text]


def test_every_file_is_used_or_named(cli):
    rates = {f"energy{days}schedule": [[0] * 24] * 12 for days in ("weekday", "weekend")}
    Path("rate.json").write_text(json.dumps({"items": [{"energyratestructure": [[{"rate": 0.2}]], **rates}]}))
    Path("cars.csv").write_text("Start,End,kWh\n45444.75,45445.25,30\n45445.7,45445.8,20\n45446.3,45446.37,9\n")
    others = write("air.csv", {"temp °C": HOURS}), write("spot.csv", {"EUR/MWh": HOURS + 50})
    ran = cli("init", write("a.csv", {"load kW": LOAD}), "rate.json", "cars.csv", *others)
    site = YAML(typ="safe").load(Path("site.yaml"))
    assert (site["currency"], site["tariff"]["urdb"]) == ("USD", {"file": "rate.json"})
    assert site["assets"]["chargers"]["visits"]["arrive"] == "Start"
    assert all(f"left out: {name}" in ran.err for name in others)
    assert cli("check", "site.yaml").code == 0
    assert "would count twice" in cli("init", write("a.csv", {"load kW": LOAD + 11}), "cars.csv", "--force").err


# Import less export, where that is not the `sum` of the one series that the expected readings give.
OTHER_KWH = {
    "fluvius.csv": 158.444 - 29.1,
    "nem12.csv": 270.738 - 589.2,
    "liander_daily.csv": 175 + 193.8,
    "dsmr_reader_hour.csv": 22.3 - 29.0,
    "slimmemeterportal.xlsx": 30.5,
    "tinetz_side_by_side.csv": 10.5,
}


def test_shared_exports_give_their_energy_or_a_question(cli, shared):
    for export in json.loads((shared / "exports/expected.json").read_text(encoding="utf-8")):
        if export["kind"] in ("price", "weather"):
            continue
        ran = cli("init", shared / "exports" / export["file"], "--force")
        if export["file"] == "home_assistant_history.csv":
            assert (ran.code, "is what the site feeds in" in ran.err) == (2, True)
            continue
        kwh = export["sum"] / (1 if export["unit"].startswith("k") else 1000)
        kwh *= export["step_minutes"] / 60 if export["kind"] == "power" else 1
        (found,) = energies_kwh().values()
        assert abs(found) == pytest.approx(abs(OTHER_KWH.get(export["file"], kwh)), rel=0.01), export["file"]


@pytest.mark.parametrize(
    ("file", "signs"),
    [
        ("aew_switzerland_2019/site_c.csv.gz", [{"grid_import_kw": 0.25, "grid_export_kw": -0.25}]),
        ("opsd_konstanz_households/residential4.csv.gz", [{"load_kw": 1}, {"pv_kw": -1}]),
    ],
)
def test_shared_meters_give_their_energy(cli, shared, file, signs):
    cli("init", shared / "data" / file)
    sums = pd.read_csv(shared / "data" / file).sum(numeric_only=True)
    expected = [sum(sums[name] * sign for name, sign in asset.items()) for asset in signs]
    assert list(energies_kwh().values()) == pytest.approx(expected, rel=0.01)
