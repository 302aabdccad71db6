import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from live_rig import SAMPLE_SITE, rigged, shop
from pytest import approx

import gridkeel
from gridkeel.live.storage import database as storing
from gridkeel.live.storage.database import Database
from gridkeel.live.storage.migrations import MIGRATIONS

pytestmark = pytest.mark.anyio
SAMPLES = Path(__file__).with_name("databases")


async def make_sample(folder):
    """Run this once for each new format, and keep the file in databases/ for good."""
    async with rigged(folder, SAMPLE_SITE, http=True) as rig:
        rig.plant.reports["car"] = {"plugged": 1, "soc": 0.25}
        await rig.offered(start="03:00", end="04:00")
        for action in ("approve", "order"):
            await rig.api.post(f"offers/a/{action}", json={})
        await rig.api.put("series/tariff.import_price_per_kwh", json={"start": "2024-06-03T01:00", "values": [0.9]})
        await rig.api.put("assets/battery/override", json={"power_kw": 1, "duration": "2h"})
        rig.service.alerts.set("sample", "Something happened.")
        await rig.run(35)
        rig.service.database.write("DELETE FROM plans WHERE rowid > 1")
        rig.service.database.commit()
        rig.service.database.connection.executescript(f"PRAGMA page_size = 512; VACUUM INTO '{folder}/sample.db'")


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
async def test_a_database_of_each_released_format_opens_whole(tmp_path, version):
    shutil.copy(SAMPLES / f"format-{version}.db", tmp_path / "gridkeel.db")
    async with rigged(tmp_path, SAMPLE_SITE, minutes=35, http=True) as rig:
        status, state = await rig.get("status"), rig.service.ledger.state
        assert not status["alerts"] and status["assets"]["battery"]["override"]["power_kw"] == 1
        assert list(rig.ledger) == [0, 1]
        assert status["total"]["cost"] == approx(sum(sum(row["costs"].values()) for row in rig.ledger.values()))
        assert state.markets["tariff"].peaks[0].peak_kw == max(row["log"]["grid_kw"] for row in rig.ledger.values())
        assert state.assets["engine"] != rig.service.site.initial_state(0).assets["engine"]
        assert state.assets["battery"].energy_kwh == approx(10 * rig.ledger[1]["log"]["battery_soc"])
        assert len(state.assets["car"].cars) == 1
        assert [order.id for order in state.markets["flexibility"].orders] == ["a"]
        assert (await rig.get("offers/a"))["status"] == "ordered"
        assert (await rig.get("plan"))["import_price_per_kwh"][2] == 0.9
        for kind in ("measurements", "commands", "alerts", "actions"):
            assert (await rig.get(f"log/{kind}"))[kind][-1]["time"].startswith("2024-06-03T00:0")


def test_a_migration_keeps_a_copy_and_one_that_fails_changes_nothing(tmp_path, monkeypatch):
    shutil.copy(SAMPLES / "format-1.db", tmp_path / "gridkeel.db")
    monkeypatch.setattr(storing, "MIGRATIONS", (MIGRATIONS[0], "DROP TABLE ledger; nonsense"))
    with pytest.raises(gridkeel.InputError, match="cannot be opened"):
        Database(tmp_path)
    monkeypatch.setattr(storing, "MIGRATIONS", (MIGRATIONS[0], "ALTER TABLE ledger ADD note TEXT"))
    with closing(Database(tmp_path)) as database:
        assert database.rows("SELECT note FROM ledger") == [(None,)] * 2
    with closing(sqlite3.connect(tmp_path / "gridkeel.format-1.db")) as copy:
        assert copy.execute("PRAGMA user_version").fetchone() == (1,)
    monkeypatch.setattr(storing, "MIGRATIONS", MIGRATIONS[:1])
    with pytest.raises(gridkeel.InputError, match=r"has format 2.*Upgrade"):
        Database(tmp_path)


def test_a_file_that_is_no_database_is_left_as_it_is(tmp_path):
    (tmp_path / "gridkeel.db").write_text("my notes" * 100)
    with pytest.raises(gridkeel.InputError, match="restore a backup"):
        Database(tmp_path)
    assert (tmp_path / "gridkeel.db").read_text() == "my notes" * 100


def test_thinning_keeps_the_newest_and_the_file_stops_growing(tmp_path, monkeypatch):
    monkeypatch.setattr(storing, "KEPT_ROWS", dict.fromkeys(storing.KEPT_ROWS, 100))
    with closing(Database(tmp_path)) as database:
        pages = []
        for day in range(30):
            for step in range(day * 96, day * 96 + 96):
                database.write("INSERT INTO ledger VALUES (?, ?)", step, json.dumps("x" * 300))
                database.write("INSERT INTO series VALUES ('load', ?, 1)", step)
                for journal in storing.KEPT_ROWS:
                    database.append(journal, step, "x" * 300)
            database.thin(200, 0)
            database.commit()
            pages += database.rows("PRAGMA page_count")[0]
        assert pages[-1] <= pages[10] + 3
        assert database.rows("SELECT min(step), max(step) FROM ledger") == [(2680, 2879)]
        assert database.rows("SELECT count(*) FROM series") == [(200,)]


async def test_data_of_another_step_is_refused(tmp_path):
    async with rigged(tmp_path):
        pass
    with pytest.raises(gridkeel.InputError, match="step_s 900"):
        async with rigged(tmp_path, shop(step="1h")):
            pass
