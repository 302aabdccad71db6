"""Limits in a live run: new values, a restart, and what the devices are told."""

import pytest
from live_rig import DEVICE, rigged, shop
from pytest import approx
from sites import battery, listed

pytestmark = pytest.mark.anyio


def with_battery(**keys):
    return shop(assets={"battery": battery(initial_soc=0.5, device=DEVICE, **keys)})


async def test_a_limit_that_comes_in_holds_at_once(tmp_path):
    site = with_battery(max_charge_kw={"daily": {"00:00": 5}})
    async with rigged(tmp_path, site, minutes=90, http=True) as rig:
        assert rig.plant.asked_kw["battery"] == approx(5)
        for sent_kw in (0.05, 0):
            values = listed(sent_kw, start="2024-06-03T01:30")
            assert (await rig.api.put("series/assets.battery.max_charge_kw", json=values)).status_code == 200
            await rig.round()
            assert rig.plant.asked_kw["battery"] == approx(sent_kw)


async def test_a_formula_holds_for_values_that_come_in(tmp_path):
    price = {"daily": {"00:00": 0.1}, "formula": "min(2 * x, 0.3)"}
    async with rigged(tmp_path, shop(tariff={"import_price_per_kwh": price}), http=True) as rig:
        await rig.api.put("series/tariff.import_price_per_kwh", json=listed(0.12, 0.2))
        first = rig.service.ledger.step
        values = [rig.service.archive.value("tariff.import_price_per_kwh", first + lead) for lead in range(3)]
        assert values == approx([0.24, 0.3, 0.2])


async def test_the_day_s_cycles_survive_a_restart(tmp_path):
    site = with_battery(max_cycles_per_day=0.1, final_soc=0)
    async with rigged(tmp_path, site, minutes=120) as rig:
        await rig.run(30)
        assert sum(row["log"]["battery_kw"] for row in rig.ledger.values()) / 4 == approx(-1)
        rig.service.database.commit()
    async with rigged(tmp_path, site, minutes=150) as rig:
        assert rig.plant.asked_kw["battery"] == approx(0, abs=1e-6)


async def test_a_full_charge_is_remembered_over_a_restart(tmp_path):
    site = with_battery(max_soc=0.8, full_charge={"every": "30d", "last": "2024-05-04T00:00"})
    async with rigged(tmp_path, site, minutes=120) as rig:
        await rig.run(60)
        assert max(row["log"]["battery_soc"] for row in rig.ledger.values()) == approx(1)
        await rig.run(15)
        rig.service.database.commit()
    async with rigged(tmp_path, site, minutes=195) as rig:
        assert rig.plant.asked_kw["battery"] == approx(-4)


async def test_a_charger_is_asked_for_its_least_power_to_finish(tmp_path):
    visits = [{"arrive": "00:00", "depart": "00:15", "energy_kwh": 0.5}]
    car = {"type": "vehicle", "capacity_kwh": 50, "max_charge_kw": 11, "min_charge_kw": 4.2, "visits": visits}
    async with rigged(tmp_path, shop(assets={"battery": None, "car": car | {"device": DEVICE}})) as rig:
        assert rig.plant.asked_kw["car"] == approx(4.2)
