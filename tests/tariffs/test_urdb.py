import copy
import json
import random

import pytest
from pytest import approx
from sites import EXAMPLES
from tariff_sites import billed, lines, metered, power

import gridkeel

SAMPLE = json.loads((EXAMPLES / "tariffs" / "urdb.json").read_text())["items"][0]
TWO_DAYS = power("2025-07-04", "2025-07-06", 10)  # a Friday and a Saturday
ENERGY, FIXED = 430 * 0.11 + 50 * 0.26, 40 * 2 / 31


@pytest.fixture
def urdb(tmp_path):
    def write(content=None, keys=None, **changes):
        path = tmp_path / "rate.json"
        path.write_bytes(json.dumps(SAMPLE | changes).encode() if content is None else content)
        return {"urdb": {"file": str(path)} | (keys or {})}

    return write


@pytest.mark.parametrize(
    ("file", "energy", "by_period", "flat", "fixed", "total"),
    [
        ("sce_tou8_option_d", 53_972.26, 17_724, 15_216, 447.44, 87_359.70),
        ("sdge_al_tou_secondary", 70_043.61, 27_366, 18_378, 766.91, 116_554.52),
        ("fpl_gsldt1", 24_363.52, 10_632, 0, 88.67, 35_084.19),
    ],
)
def test_real_tariffs(shared, file, energy, by_period, flat, fixed, total):
    load = power("2025-07-01", "2025-08-01", 600, zone="America/Los_Angeles")
    made = billed(
        load, {"urdb": {"file": str(shared / "reference/urdb" / f"{file}.json")}}, currency="USD", country="US"
    )
    found = lines(made)
    periods = sum(cost for name, cost in found.items() if "period" in name)
    parts = (found["import"], periods, found.get("demand", 0), found["fixed"], made.total)
    assert parts == approx((energy, by_period, flat, fixed, total), abs=0.005)
    assert any("reactive power" in note for note in made.notes) == (file != "fpl_gsldt1")


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"items": [SAMPLE]}).encode("utf-16"),
        json.dumps([SAMPLE], indent=1).replace("\n", "\r\n").encode("utf-8-sig"),
        json.dumps(SAMPLE).upper().encode(),
        json.dumps(SAMPLE | {"name": "Süd [[[", "fixedchargefirstmeter": "40"}, ensure_ascii=False).encode("cp1252"),
    ],
    ids=["utf-16", "windows", "upper case", "code page"],
)
def test_however_it_was_saved(urdb, content):
    assert lines(billed(TWO_DAYS, urdb(content))) == approx({"import": ENERGY, "demand": 150, "fixed": FIXED})


def tiered(first, second, unit="kWh"):
    return [
        [{"rate": rate, "max": 10, "unit": unit}, {"rate": rate + add}] for rate, add in ((0.11, first), (0.26, second))
    ]


@pytest.mark.parametrize(
    ("changes", "more"),
    [
        ({"energyratestructure": tiered(0.1, 0.1)}, 47),
        ({"energyratestructure": tiered(0.1, 0.1, "kWh daily")}, 17),
        ({"flatdemandstructure": [[{"rate": 15, "max": 4}, {"rate": 5}]]}, -60),
        ({"flatdemandstructure": [[{"rate": 15}], [{"rate": 20}]], "flatdemandmonths": [0] * 6 + [1] * 6}, 50),
        ({"fueladjustmentsmonthly": [0] * 6 + [0.01] + [0] * 5}, 4.8),
        ({"fixedchargeunits": "$/day"}, 80 - FIXED),
        ({"fixedchargefirstmeter": None, "fixedmonthlycharge": 80}, FIXED),
        ({"keys": {"earlier_peaks_kw": [25]}}, 150),
        ({"keys": {"earlier_peaks_kw": [25]}, "lookbackmonths": [True] + [False] * 11}, 0),
        ({"keys": {"leave_out": ["coincidentratestructure"]}, "coincidentratestructure": [[{"rate": 3}]]}, 0),
    ],
)
def test_fields_that_change_the_bill(urdb, changes, more):
    assert billed(TWO_DAYS, urdb(**changes)).total == approx(ENERGY + 150 + FIXED + more)


def test_export_follows_the_files_rules_unless_the_site_says_otherwise(urdb):
    load = power("2025-07-05", "2025-07-06", 10, {"2025-07-05 12:00": -100})
    selling = [[{"rate": 0.11, "sell": 0.03}], [{"rate": 0.26}]]
    assert lines(billed(load, urdb(dgrules="Net Metering")))["export"] == approx(-11)
    assert lines(billed(load, urdb(energyratestructure=selling)))["export"] == approx(-3)
    assert lines(billed(load, urdb() | {"export_price_per_kwh": 0.07}))["export"] == approx(-7)


def test_one_of_several_is_picked_by_its_label(urdb):
    content = json.dumps({"items": [SAMPLE, SAMPLE | {"label": "b", "flatdemandstructure": [[{"rate": 1}]]}]}).encode()
    assert lines(billed(TWO_DAYS, urdb(content, {"label": "b"})))["demand"] == approx(10)
    with pytest.raises(gridkeel.InputError, match=r"`label`.*synthetic, b"):
        metered(TWO_DAYS, urdb(content))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure.*leave_out"),
        ({"demandRatchetPercentage": [0.5] * 12}, "demandRatchetPercentage"),
        ({"flatdemandstructure": [[{"rate": None}]]}, r"flatdemandstructure\[0\].rate` is empty"),
        ({"somethingnew": 4}, "somethingnew"),
        ({"energyratestructure": tiered(0.1, 0.1, "kWh/kW")}, "kwh/kw"),
        ({"energyratestructure": tiered(0.1, 0.2)}, "differ by time of day"),
        ({"flatdemandunit": "kVA"}, "kva"),
        ({"dgrules": "Buy All Sell All"}, "dgrules"),
        ({"lookbackpercent": 80}, "like 0.8"),
        ({"energyweekdayschedule": [[2] * 24] * 12}, "period 2"),
        ({"energyweekendschedule": None}, "energyweekendschedule"),
        ({"fixedchargefirstmeter": "40,5"}, "with a point"),
        ({"FixedChargeFirstMeter": 1}, "twice"),
    ],
)
def test_what_is_not_supported_is_named(urdb, changes, words):
    with pytest.raises(gridkeel.InputError, match=rf"rate\.json.*{words}"):
        metered(TWO_DAYS, urdb(**changes))


def test_a_minimum_bill_is_billed(urdb):
    made = billed(TWO_DAYS, urdb(mincharge=1e6, minchargeunits="$/day"))
    assert made.total == approx(2e6)
    assert 0 < lines(made)["minimum bill"] < 2e6


@pytest.mark.parametrize(
    ("piece", "times", "words"),
    [
        (b"[", 100_000, "nested"),
        (b" ", 20_000_001, "too large"),
        (b"[]", 600_000, "too many"),
        (b'"\\', 500_000, "not JSON"),
        (b"9", 100_000, "digits"),
        (b"", 0, "not JSON"),
    ],
)
def test_oversized_and_nested_files_are_refused(urdb, piece, times, words):
    with pytest.raises(gridkeel.InputError, match=words):
        metered(TWO_DAYS, urdb(piece * times))


def test_a_damaged_record_gives_a_tariff_or_a_clear_error(urdb):
    chance, refused = random.Random(0), 0
    odd = [None, True, -1, 0.5, 1e308, 10**400, float("nan"), "x", "", [], [[]], {}, {"a": 1}, [1] * 12, [[{}]]]
    for _ in range(200):
        node = record = copy.deepcopy(SAMPLE) | {"demandwindow": 60, "lookbackmonths": [1] * 12, "dgrules": ""}
        key = chance.choice(list(node))
        while isinstance(node[key], list | dict) and chance.random() < 0.7:
            node = node[key]
            key = chance.choice(list(node) if isinstance(node, dict) else range(len(node)))
        node[key] = chance.choice(odd)
        try:
            metered(TWO_DAYS, urdb(json.dumps(record).encode()))
        except gridkeel.InputError as error:
            refused += "rate.json" in str(error)
    assert 100 < refused < 200
