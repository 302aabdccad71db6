"""A database that the first release wrote, with a state of every kind in it, opens whole."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from combinations import BLOCKS, mixed_site
from live_rig import DEVICE, START_S, HandClock

import gridkeel
from gridkeel.live.runtime.conditions import as_live
from gridkeel.live.runtime.service import Service
from gridkeel.live.storage.database import Database, to_json
from gridkeel.live.storage.states import restored, written
from gridkeel.model.operation import StepContext

pytestmark = pytest.mark.anyio

SAMPLE = Path(__file__).with_name("databases") / "format-1-every-state.db"
KINDS = """appliance battery boiler car_park chp cold_store deferrable_load demand_response dimmable_load electrolyser
flywheel fuel_cell generator heat_load heat_pump heat_store hydrogen_tank room vehicle water_heater wind""".split()  # noqa: SIM905
MINUTES = 420


def site_with_everything():
    written = mixed_site([*BLOCKS.keys() - {"island"}, "deterministic"], KINDS).document.data
    written["grid"]["device"] = written["assets"]["store"]["device"] = DEVICE
    written["assets"]["store"] |= {"min_charge_time": "3h", "ageing": {"battery_price": 50, "depth_exponent": 2}}
    written["tariff"]["peak_charges"].append({"price_per_kw": 1, "top_days": 2})
    written["tariff"]["tiers"] = [{"above_kwh": 5, "add_per_kwh": 0.01}]
    written["flexibility"] = {"requests": [BLOCKS["flexibility"]["flexibility"]["requests"][0] | {"to": "10:00"}]}
    written["market"] = written["market"] | {"gate_closure": "02:00"}
    return gridkeel.load_site(written | {"planning": {"method": "deterministic", "mip_gap": 0.05}})


async def test_every_kind_of_state_opens_whole(tmp_path):
    shutil.copy(SAMPLE, tmp_path / "gridkeel.db")
    with closing(sqlite3.connect(tmp_path / "gridkeel.db")) as file:
        stored = json.loads(file.execute("SELECT body FROM documents WHERE key = 'books'").fetchone()[0])["state"]
    with closing(Database(tmp_path)) as database:
        service = Service(site_with_everything(), database, HandClock(START_S + 60 * MINUTES))
        service.planning.worker.close()
    assert not service.alerts.active
    for state in (service.ledger.state, service.ledger.rule_state):
        found = json.loads(to_json(state))
        for group, components in stored.items():
            for name, (_, body) in components.items():
                assert holds(found[group][name], body), name


def holds(found, stored):
    """Whether every stored value is there. Later releases may add fields."""
    if isinstance(stored, dict):
        return all(holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return stored is None or found == stored


def test_a_state_is_stored_under_its_kind_and_not_its_class():
    site = as_live(site_with_everything())
    state = site.initial_state(step := int(START_S // 3600))
    stored = json.loads(to_json(written(site, state)))
    assert [stored["markets"][key][0] for key in site.markets] == list(site.markets)
    assert stored["assets"]["store"][0] == "battery"
    now, kind = StepContext(site.timeline, step, lambda key, step: 1.0), type(site.markets["tariff"])
    kind.__name__, name = "Renamed", kind.__name__
    try:
        assert restored(site, stored, now) == (state, [])
    finally:
        kind.__name__ = name


def test_a_database_of_format_1_is_read_without_being_changed(tmp_path):
    shutil.copy(SAMPLE, tmp_path / "gridkeel.db")
    with closing(Database(tmp_path, read_only=True)) as database:
        assert database.document("books")["step"] == START_S // 3600 + 7
    assert (tmp_path / "gridkeel.db").read_bytes() == SAMPLE.read_bytes()
