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
from gridkeel.live.runtime.service import Service
from gridkeel.live.storage.database import Store, to_json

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
    with closing(sqlite3.connect(tmp_path / "gridkeel.db")) as database:
        stored = json.loads(database.execute("SELECT body FROM documents WHERE key = 'books'").fetchone()[0])["state"]
    with closing(Store(tmp_path)) as store:
        service = Service(site_with_everything(), store, HandClock(START_S + 60 * MINUTES))
        service.planning.worker.close()
    assert not service.alerts.active
    for state in (service.books.state, service.books.rule_state):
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
    return found == stored
