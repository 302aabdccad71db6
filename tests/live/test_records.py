"""The ledger through edits of the site file, renamed assets, wrong units and corrections."""

import copy
import shutil
from contextlib import closing
from pathlib import Path
from random import Random

import pytest
from live_rig import DEVICE, SAMPLE_SITE, START_S, rigged, shop
from pytest import approx
from sites import DEMO, battery, listed

import gridkeel
from gridkeel.live.storage.database import Database
from gridkeel.live.storage.renaming import rename

pytestmark = pytest.mark.anyio
PRICE = "tariff.import_price_per_kwh"
MONTHLY, DAILY = {"price_per_kw": 8}, {"price_per_kw": 1, "per": "day"}


def charged(*peaks, **keys):
    return shop(assets={"battery": None}, tariff={"import_price_per_kwh": 0.2, "peak_charges": list(peaks)} | keys)


def summed(rig, name):
    total = sum(row["costs"].get(name, 0.0) for row in rig.ledger.values())
    assert rig.service.ledger.totals["total"].costs.get(name, 0.0) == approx(total)
    return total


async def run_steps(rig, *loads_kw, minutes=15):
    for rig.plant.load_kw in loads_kw:
        await rig.round()
        rig.service.hold_s = 3600 * 6
        await rig.service.sense()
        rig.clock.time_s += 60 * minutes
        await rig.round()


def edit_at_no_price(site, chance):
    tariff, peaks = site["tariff"], site["tariff"]["peak_charges"]
    match chance.randrange(8):
        case 0:
            chance.shuffle(peaks)
        case 1:
            peaks.insert(chance.randrange(len(peaks)), {"price_per_kw": 0, "top_days": chance.choice([1, 2])})
        case 2:
            peaks[:] = [each for each in peaks if each["price_per_kw"]]
        case 3:  # two halves
            peaks[0]["price_per_kw"] /= 2
            peaks.append(dict(peaks[0]))
        case 4:
            chance.choice(peaks)["name"] = f"charge {chance.random()}"
        case 5:
            tariff["fees_per_kwh"] = {} if tariff.get("fees_per_kwh") else {"levy": 0}
        case 6:
            site["assets"] = {f"shop{chance.randrange(3)}": {"type": "load", "measured_kw": chance.randrange(9)}}


@pytest.mark.parametrize("seed", range(6))
async def test_over_restarts_and_edits_that_change_no_price_the_ledger_is_the_bill(tmp_path, seed):
    chance, first, loads_kw = Random(seed), 26 * 1440, []
    extras = [{}, {"tax_share": 0.2, "tiers": [{"above_kwh": 90, "add_per_kwh": 0.1}]}, {"net_metering": "month"}]
    peaks = [MONTHLY, DAILY, {"price_per_kw": 3, "top_days": 2, "rolling_periods": 2}][: 2 + seed % 2]
    site = copy.deepcopy(charged(*peaks, export_price_per_kwh=0.05, **extras[seed % 3])) | {
        "step": "1h",
        "horizon": "1h",
    }
    original = copy.deepcopy(site)
    for _ in range(10):  # across the end of June
        async with rigged(tmp_path, site, minutes=first + 60 * len(loads_kw)) as rig:
            more_kw = [chance.uniform(-4, 12) for _ in range(chance.randint(3, 9))]
            await run_steps(rig, *more_kw, minutes=60)
            loads_kw += more_kw
            booked = sum(sum(row["costs"].values()) for row in rig.ledger.values())
            assert rig.service.ledger.totals["total"].cost == approx(booked) and "state" not in rig.alerts
        edit_at_no_price(site, chance)
    original["assets"] = {"shop": {"type": "load", "measured_kw": listed(*loads_kw, start="2024-06-29T00:00")}}
    assert len(loads_kw) > 48 and booked == approx(gridkeel.bill(gridkeel.load_site(original)).total)


async def test_a_second_peak_charge_is_billed_on_the_months_peak_and_the_first_only_once(tmp_path):
    async with rigged(tmp_path, charged(MONTHLY)) as rig:
        await run_steps(rig, 9, 5)
    for minutes in (30, 30, 45):  # killed at once, the first time
        async with rigged(tmp_path, charged({"price_per_kw": 2}, MONTHLY), minutes=minutes) as rig:
            assert [peak.peak_kw for peak in rig.service.ledger.state.markets["tariff"].peaks] == [9, 9]
            assert not rig.alerts
    async with rigged(tmp_path, charged({"price_per_kw": 2}, MONTHLY), minutes=45) as rig:
        await run_steps(rig, 7)
        assert summed(rig, "peak") == approx(9 * 10)
        assert rig.service.ledger.totals["total"].savings == approx(0)


async def test_a_peak_from_before_the_first_start_outlasts_its_key_and_an_edit(tmp_path):
    async with rigged(tmp_path, charged(MONTHLY | {"peak_so_far_kw": 12})) as rig:
        await run_steps(rig, 9)
    async with rigged(tmp_path, charged(DAILY, MONTHLY), minutes=15) as rig:
        await run_steps(rig, 10)
        assert summed(rig, "peak") == approx(10 * 1)


async def test_a_database_of_format_1_keeps_its_peak_through_an_edit_and_can_be_corrected(tmp_path):
    shutil.copy(Path(__file__).with_name("databases") / "format-1.db", tmp_path / "gridkeel.db")
    site = copy.deepcopy(SAMPLE_SITE)
    site["tariff"]["peak_charges"].append({"price_per_kw": 2})
    async with rigged(tmp_path, site, minutes=35, http=True) as rig:
        await rig.run(10)
        assert summed(rig, "peak") == approx(3 * max(row["log"]["grid_kw"] for row in rig.ledger.values()))
        await rig.api.post("corrections", json={"key": "grid_kw", "from": "2024-06-03T00:00", "value": 2})
        assert (summed(rig, "peak"), summed(rig, "import")) == approx((3 * 2, 3 * 0.5 * 0.2))


@pytest.mark.parametrize("is_late", [False, True])
async def test_a_renamed_asset_is_noticed_and_its_history_and_state_can_be_carried_over(tmp_path, is_late):
    assets = {"shop": None, "battery": None, "house": {"type": "load", "measured_kw": 4}}
    renamed = shop(assets=assets | {"cellar": battery(initial_soc=0.5, device=DEVICE)})
    async with rigged(tmp_path, minutes=120) as rig:
        rig.service.controls.override("owner", "battery", -2, 3600)
        await run_steps(rig, 6, 6)
    if is_late:
        async with rigged(tmp_path, renamed, minutes=150) as rig:
            assert "--rename shop=house --rename battery=cellar" in rig.alerts["renamed"]
    with closing(Database(tmp_path)) as database:
        for old, new in [("shop", "house"), ("battery", "cellar")] * 2:
            rename(gridkeel.load_site(renamed), database, old, new)
    async with rigged(tmp_path, renamed, minutes=150) as rig:
        assert not rig.alerts and rig.service.ledger.state.assets["cellar"].energy_kwh == approx(4)
        log = rig.ledger[9]["log"]
        assert [log[key] for key in ("house_kw", "cellar_kw", "cellar_soc")] == approx([6, -2, 0.4])
        assert not [key for key in log if key.startswith(("shop", "battery"))]
        assert rig.service.archive.value("assets.house.measured_kw", int(START_S // 900) + 9) == approx(6)
        assert rig.plant.asked_kw == {"cellar": -2}


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("roof", "must be the old name and the new"),
        ("old=batery", "no asset 'batery'"),
        ("roof=battery", "still has"),
        ("old=battery", "holds no asset 'old'"),
    ],
)
def test_a_rename_that_cannot_be_made_says_why(cli, tmp_path, flag, words):
    ran = cli("run", DEMO, "--simulate", "--data", tmp_path, "--rename", flag)
    assert (ran.code, words in ran.err) == (2, True), ran.err


@pytest.mark.parametrize(
    ("key", "values", "status"),
    [
        (PRICE, [0.2, 2.5, -0.5], 200),
        (PRICE, [0.1, 210], 202),
        (PRICE, [21], 202),
        (PRICE, [-80], 202),
        (PRICE, [0.0002] * 96, 202),
        (PRICE, [0.0002] * 4, 200),
        ("tariff.export_price_per_kwh", [0.08], 200),
        ("tariff.export_price_per_kwh", [80], 202),
        ("assets.shop.measured_kw", [4000], 202),
    ],
)
async def test_only_what_lies_far_outside_its_range_is_held_back(rig, key, values, status):
    before = rig.service.archive.value(key, rig.service.ledger.step)
    assert (await rig.api.put(f"series/{key}", json=listed(*values))).status_code == status
    assert rig.service.archive.value(key, rig.service.ledger.step) == (values[0] if status == 200 else before)


async def test_held_values_outlast_a_restart_and_are_confirmed_discarded_or_replaced(tmp_path):
    async with rigged(tmp_path, charged(), http=True) as rig:
        await rig.api.put(f"series/{PRICE}", json=listed(200, 300, 400))
        await run_steps(rig, 4)
        assert summed(rig, "import") == approx(0.2)
    async with rigged(tmp_path, charged(), minutes=15, http=True) as rig:
        assert "400" in rig.alerts[f"held/{PRICE}"]
        assert not (await rig.api.post(f"held/{PRICE}")).json()["alerts"]
        await run_steps(rig, 4)
        assert summed(rig, "import") == approx(200 + 300)
        for undo in (rig.api.delete(f"held/{PRICE}"), rig.api.put(f"series/{PRICE}", json=0.3)):
            assert (await rig.api.put(f"series/{PRICE}", json=1e5)).status_code == 202
            assert (await undo).is_success and not rig.alerts
        assert (await rig.api.post(f"held/{PRICE}")).status_code == 404


async def test_past_prices_and_readings_are_corrected_settled_again_and_recorded(tmp_path):
    async with rigged(tmp_path, charged(MONTHLY), http=True) as rig:
        await run_steps(rig, 4, 16, 8)
        body = {"key": PRICE, "from": "2024-06-03T00:15", "scale": 0.5}
        record = (await rig.api.post("corrections", json=body)).json()
        assert (record["before"], record["after"], record["cost_change"]) == ([0.2] * 2, [0.1] * 2, approx(-0.6))
        await rig.api.post("corrections", json={"key": "grid_kw", "from": "2024-06-03T00:00", "values": [None, 6]})
    async with rigged(tmp_path, charged(MONTHLY), minutes=45, http=True) as rig:
        await run_steps(rig, 9)  # above the corrected peak
        assert (summed(rig, "import"), summed(rig, "peak")) == approx((0.2 + 0.15 + 0.2 + 0.45, 9 * 8))
        month = (await rig.get("status"))["month"]
        assert (month["peak_kw"], month["rule_cost"]) == approx((9, month["cost"]))
        assert [each["before"] for each in (await rig.get("log/actions"))["actions"]] == [[16], [0.2, 0.2]]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"value": 1, "scale": 2}, "needs one of"),
        ({"value": 1, "key": "tariff.import_price"}, PRICE),
        ({"values": [1], "from": "2024-06-01T00:00"}, "no settled step"),
        ({"values": []}, "no settled step"),
        ({"value": 1, "from": "2024-06-04T00:00"}, "in the past"),
        ({"scale": 1e300}, "scale"),
    ],
)
async def test_a_correction_that_cannot_be_made_says_why_and_changes_nothing(rig, body, words):
    await rig.run(15)
    before = rig.ledger
    reply = await rig.api.post("corrections", json={"key": PRICE, "from": "2024-06-03T00:00"} | body)
    assert (reply.status_code, words in reply.text, rig.ledger) == (422, True, before), reply.text
