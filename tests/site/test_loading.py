import random
import shutil

import jsonschema
import pytest
from sites import DEMO, EXAMPLES, START, battery, load, site

import gridkeel
from gridkeel.site.document import Document

WRONG = """\
timezone: Europe/Zurich
horizn: 24h
assets:
  home: {type: load, measured_kw: {file: meter.csv, column: lod_kw}}
  roof: {type: solar}
  battery:
    type: battery
    capacity_kw: 10
    max_charge_kw: -5
    max_discharge_kw: 5
tariff:
  import_price_per_kwh: {daily: {"25:00": 1}}
planning: {method: magic}
"""
SMALL = "timezone: UTC\nassets:\n  home: {type: load, measured_kw: 1}\n"


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "site.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "site.yaml"

    (tmp_path / "meter.csv").write_text("time,load_kw\n2024-06-03T00:00Z,1\n2024-06-03T00:15Z,2\n")
    return write


def test_check_reports_every_error_with_its_line_and_remedy(cli, written):
    ran = cli("check", written(WRONG))
    assert (ran.code, ran.out) == (2, "")
    for line, key, remedy in [
        (2, "horizn", "Did you mean 'horizon'?"),
        (4, "assets.home.measured_kw", "load_kw"),
        (5, "assets.roof.type", "battery"),
        (6, "assets.battery.capacity_kwh", "is missing"),
        (8, "assets.battery.capacity_kw", "Did you mean 'capacity_kwh'?"),
        (9, "assets.battery.max_charge_kw", "greater than or equal to 0"),
        (12, "tariff.import_price_per_kwh.daily", "06:30"),
        (13, "planning.method", "stochastic"),
    ]:
        assert any(f"site.yaml, line {line}: {key}" in each and remedy in each for each in ran.err.splitlines()), key


def test_check_lists_the_data_and_its_gaps(cli, written):
    values = "[1, null, null, null, null, null, null, 4]"
    path = written(SMALL.replace("1}", f"{{start: {START}, values: {values}}}}}"))
    found = cli("check", path, "--json").json["series"]["assets.home.measured_kw"]
    assert (found["filled_steps"], found["missing_steps"], found["max"]) == (4, 2, 4)
    assert "gap: assets.home.measured_kw, 2024-06-03 01:15 to 2024-06-03 01:45" in cli("check", path).out


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("horizon=400d", "longer than a year"),
        ("step=7min", "divide a day"),
        ("step=15", "not a duration"),
        ("timezone=Europe/Zurch", "Europe/Zurich"),
        ("timezone=../../etc/passwd", "no time zone"),
        ("version=2", "Upgrade"),
        ("planning.scenarios=1000000", "planning.scenarios"),
        ("planning.probabilities=[0.5, 0.5]", "0 given scenarios"),
        ("assets.home.measured_kw=.nan", "no series"),
        ("assets.home.measured_kw=1e300", "must be a number between"),
        ("assets.home.measured_kw=null", "says nothing of its power"),
        ("assets.home.measured_kw.file=a", "single value"),
        ("assets.grid={type: pv, measured_kw: 1}", "cannot be an asset's name"),
        ("grid.max_import_kw=true", "must be a number"),
        ("country=XX", "no holidays"),
        ("name", "has no value"),
        ("name=[", "not valid YAML"),
    ],
)
def test_a_bad_override_is_refused(cli, written, override, message):
    ran = cli("plan", written(SMALL), "--set", override)
    assert ran.code == 2
    assert message in ran.err


def test_overrides_reach_into_lists_and_add_blocks():
    changed = gridkeel.load_site(DEMO, {"tariff.peak_charges.0.price_per_kw": 3, "planning.risk.weight": 0.5})
    assert changed.markets["tariff"].peak_charges[0].price_per_kw == 3
    assert changed.planning.risk.weight == 0.5


def aliases(depth):
    return "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(depth))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (aliases(12), "more than 2,000,000 values"),
        ("a: " + "[" * 5000, "nested more than"),
        ("a: &a [*a]", "refers to nothing"),
        ("#" * 8_000_001, "larger than"),
        (SMALL + "timezone: UTC", "line 4: timezone: stands twice"),
        (SMALL + "\tstep: 1h", "spaces"),
        (SMALL + "---\nname: b", "2 YAML documents"),
        (SMALL + "name: !!python/object/apply:os.getcwd []", "must be a string"),
        ("", "is no site file"),
        (SMALL + "".join(f"  a{n}: 1\n" for n in range(2001)), "more than 2,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_past_the_limits_is_refused(written, text, message):
    with pytest.raises(gridkeel.InputError, match=message):
        gridkeel.load_site(written(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_as_windows_saves_it(written, encoding):
    text = SMALL.replace(": 1}", ":\xa0'1.5'}") + "name: Bäckerei\ncurrency: chf\n"
    loaded = gridkeel.load_site(written(text.replace("\n", "\r\n"), encoding))
    assert (loaded.name, loaded.currency) == ("Bäckerei", "CHF")
    assert gridkeel.plan(loaded, START).grid_kw[0] == 1.5
    assert bool(loaded.notes) == (encoding == "cp1252")


def test_times_and_words_stay_text_and_blocks_merge(written):
    data = Document.read(written("a: &a {at: 13:00, country: no, n: 010}\nb: {<<: *a, n: 1e3}")).data
    assert data == {"a": {"at": "13:00", "country": "no", "n": 10}, "b": {"at": "13:00", "country": "no", "n": 1000}}


def test_scenarios_must_pair_up():
    assets = {name: {"type": "load", "scenarios_kw": [1] * count} for name, count in (("a", 2), ("b", 3))}
    with pytest.raises(gridkeel.InputError, match="has 3 scenarios, and another asset 2"):
        site(2, assets)


def test_a_crossed_range_blames_its_key():
    with pytest.raises(gridkeel.InputError, match=r"assets\.b\.min_soc: is above max_soc"):
        site(1, {"a": load(1), "b": battery(min_soc=0.9, max_soc=0.2)})


def test_a_mangled_file_gives_a_site_or_a_clear_error(written, tmp_path):
    lines = (DEMO.parent / "synthetic.csv").read_text().splitlines()
    (tmp_path / "synthetic.csv").write_text("\n".join(lines[:20]))
    chance, original, outcomes = random.Random(5), DEMO.read_text(), set()
    scraps = [*"[]{}:,#&*!|>'\"\t\n-\0é", "null", "1e999", "-1", "0", "true", "[]", "{}", "<<: ", "? ", "99:99"]
    for _ in range(300):
        text = original
        for _ in range(chance.randint(1, 3)):
            start = chance.choice([chance.randrange(len(text)), text.find(": ", chance.randrange(len(text))) + 2])
            text = text[:start] + chance.choice(scraps) + text[start + chance.randrange(6) :]
        try:
            outcomes.add(type(gridkeel.load_site(written(text))))
        except gridkeel.InputError as error:
            assert all("site.yaml" in problem for problem in error.problems)
            outcomes.add(type(error))
    assert outcomes == {gridkeel.Site, gridkeel.InputError}


def test_the_schema_takes_the_examples_and_refuses_a_wrong_key(cli):
    validator = jsonschema.Draft202012Validator(cli("schema").json)
    validator.check_schema(validator.schema)
    sites = [
        data
        for path in EXAMPLES.rglob("*.yaml")
        if {"assets"} == {"assets", "members"} & set(data := Document.read(path).data)
    ]
    assert len(sites) > 5
    for data in sites:
        validator.validate(data)
    assert not validator.is_valid(sites[0] | {"horizn": "1h"})


def test_paths_are_relative_to_the_site_file(tmp_path, monkeypatch):
    shutil.copytree(DEMO.parent, tmp_path / "elsewhere")
    monkeypatch.chdir(tmp_path)
    assert list(gridkeel.load_site("elsewhere/site.yaml").assets) == ["building", "roof", "battery"]
