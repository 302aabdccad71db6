"""Each profile that ships, against an inverter that acts on its registers."""

import asyncio
import os
import tty
from contextlib import asynccontextmanager
from itertools import permutations
from types import SimpleNamespace

import pytest
from device_bench import reading, trouble
from device_families import FAMILIES, GoodWe, Huawei, Sma, Sonnen, Sungrow
from device_home import home_data
from pytest import approx

import gridkeel
from gridkeel.live.devices.connect import watch
from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.devices.driver import Disobeys
from gridkeel.site.profiles import read_profile, shipped

pytestmark = pytest.mark.anyio
each_family = pytest.mark.parametrize("name", FAMILIES)
ASKED_KW = {"charge": 3.0, "discharge": -2.0}


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("SONNEN_TOKEN", Sonnen.token)


class Bench:
    """Commands a battery's driver, and renews as its guard would, in the inverter's own time."""

    def __init__(self, home, equipment):
        self.home, self.equipment, self.guard = home, equipment, equipment.guards["battery"]

    async def keep(self, mode, seconds=70, power_kw=None):
        home, renew_s = self.home, round(self.guard.settings.revert_after.total_seconds() / 3)
        surplus_kw = max(home.surplus_w, 0) / 1000
        power_kw = power_kw or ASKED_KW.get(mode, surplus_kw)
        for start_s in range(0, seconds, renew_s):
            await self.guard.driver.set_mode(
                ModeCommand(mode, power_kw, 0.5, power_kw - home.surplus_w / 1000, surplus_kw)
            )
            home.run(min(renew_s, seconds - start_s))
        return approx(home.battery_w / 1000, abs=0.011)


@asynccontextmanager
async def bench(name, home=None, talk=None, address=None, **keys):
    home = home or FAMILIES[name]()
    async with home.serving(talk) as place:
        place |= {"wait_after_connecting": None} if name == "huawei" and not home.starts_s else {}
        async with watch(gridkeel.load_site(home_data(name, place | (address or {}), **keys))) as equipment:
            await reading(equipment, "battery")
            yield Bench(home, equipment)


def test_each_profile_has_a_simulator_and_says_what_is_known_of_it(tmp_path):
    assert shipped() == sorted(FAMILIES)
    for name in shipped():
        profile = read_profile(name, tmp_path).profile
        assert profile.sources and profile.set_up and profile.if_gridkeel_stops and not profile.tried_on_hardware


@each_family
async def test_the_meter_the_panels_and_the_battery_are_read_by_night_and_by_day(name):
    async with bench(name) as it:
        for it.home.load_w, it.home.pv_w, battery_kw, grid_kw in [(6500, 0, -5, 1.5), (400, 6000, 5, -0.6)]:
            it.home.run(10)
            battery_kw, grid_kw = (
                (0.98 * battery_kw, grid_kw + -0.02 * battery_kw) if name == "huawei" else (battery_kw, grid_kw)
            )
            found = await reading(it.equipment, "battery", power_kw=battery_kw)
            assert found["soc"] == approx(it.home.soc, abs=0.006)
            await reading(it.equipment, "grid", power_kw=grid_kw)
            await reading(it.equipment, "roof", power_kw=-it.home.pv_w / 1000)
        assert it.home.writes == []


@each_family
async def test_every_mode_follows_every_other(name):
    expected_kw = ASKED_KW | {"auto": -1.5, "hold": 0}
    async with bench(name, unconfirmed=True) as it:
        for first, second in permutations(expected_kw, 2):
            it.home.soc = 0.5
            assert (first, await it.keep(first)) == (first, expected_kw[first])
            assert (first, second, await it.keep(second)) == (first, second, expected_kw[second])


@each_family
async def test_a_new_power_is_taken_and_pv_charges_in_a_hold(name):
    async with bench(name) as it:
        assert await it.keep("charge", 10) == 3
        assert await it.keep("charge", 10, power_kw=1.2) == 1.2
        it.home.pv_w = 5500
        assert await it.keep("hold", 10) == 4


@each_family
@pytest.mark.parametrize("mode", ["hold", "charge"])
async def test_a_mode_outlasts_the_timers_spares_the_flash_and_is_handed_back(name, mode):
    async with bench(name) as it:
        it.home.soc = 0.1
        await it.keep(mode, 10, power_kw=0.5 * (mode == "charge"))
        before, hours = it.home.flash_writes, 2 if it.guard.settings.revert_after.seconds > 60 else 0.1
        assert await it.keep(mode, round(3600 * hours), power_kw=0.5 * (mode == "charge")) == 0.5 * (mode == "charge")
        assert (it.home.flash_writes - before) / hours <= {"huawei": 24, "solaredge": 6}.get(name, 0) * (mode != "hold")
        await it.guard.driver.hand_back()
        it.home.run(70)
        assert it.home.battery_w == -1500


@each_family
async def test_what_happens_if_gridkeel_dies_is_what_the_profile_says(name):
    lapses = {}
    async with bench(name) as it:
        for mode in ("hold", "charge"):
            await it.keep(mode, 10, power_kw=0.5 * (mode == "charge"))
            it.home.run(3610)
            lapses[mode] = it.home.battery_w == -1500
        assert it.guard.driver.falls_back == all(lapses.values())
    assert lapses["charge"] == (name in ("huawei", "solaredge", "kostal", "fronius"))


@pytest.mark.parametrize("name", ["sma", "fronius"])
def test_an_unconfirmed_mode_is_off_unless_asked_for(name):
    def modes(**keys):
        return (
            gridkeel.load_site(home_data(name, {"host": "127.0.0.1"}, **keys)).assets["battery"].device.available_modes
        )

    assert modes() == ("auto", "hold", "charge")
    assert modes(unconfirmed=True) == ("auto", "hold", "charge", "discharge")
    assert modes(read_only=True) is None


async def test_a_mode_that_a_restart_has_undone_is_entered_again():
    async with bench("sungrow", home := Sungrow()) as it:
        await it.keep("charge", 10)
        home.settings = home.defaults()
        assert await it.keep("charge", 10) == 3


@pytest.mark.parametrize(
    ("name", "found"),
    [("huawei", {47087: 0}), ("huawei", {47087: 1}), ("solaredge", {0xE004: 1, 0xE005: 0, 0xE00A: 0})],
)
async def test_the_owners_settings_are_put_back(name, found):
    home = FAMILIES[name]()
    for address, value in found.items():
        home[address] = value
    async with bench(name, home) as it:
        for mode in ("charge", "hold", "charge"):
            await it.keep(mode, 10)
        await it.guard.driver.hand_back()
    assert {address: home[address] for address in found} == found


async def test_a_refused_step_is_reported_and_the_rest_is_not_sent():
    (home := Huawei()).refuses.add(47247)
    async with bench("huawei", home) as it:
        with pytest.raises(Disobeys, match="register 47247"):
            await it.keep("charge")
        assert home[47100] == 0


async def test_huawei_is_given_its_second_after_connecting():
    (home := Huawei()).starts_s = 0.5
    async with bench("huawei", home) as it:
        assert it.guard.read_fault is None


async def test_a_meter_without_a_value_is_not_taken_for_zero():
    class Unplugged(Sma):
        def memory(self, unit, function):
            return super().memory(unit, function) | {30865: 0x8000, 30866: 0}

    async with bench("sma", Unplugged()) as it:
        await trouble(it.equipment, "grid", "silent", "30865 says that it has no value")


async def test_a_wrong_token_is_named_and_not_shown(monkeypatch):
    monkeypatch.setenv("SONNEN_TOKEN", "hunter2")
    async with Sonnen().serving() as place, watch(gridkeel.load_site(home_data("sonnen", place))) as equipment:
        assert "hunter2" not in await trouble(equipment, "battery", "garbage", "Check the token in SONNEN_TOKEN")


async def test_rtu_over_tcp():
    home = Huawei()
    async with bench("huawei", home, home.talk_rtu, {"rtu_over_tcp": True}) as it:
        assert await it.keep("discharge", 10) == -2


async def test_rtu_over_a_serial_port():
    home, reader, (own, other) = GoodWe(), asyncio.StreamReader(), os.openpty()
    tty.setraw(other)
    asyncio.get_running_loop().add_reader(own, lambda: reader.feed_data(os.read(own, 300)))
    talking = asyncio.create_task(home.talk_rtu(reader, SimpleNamespace(write=lambda frame: os.write(own, frame))))
    try:
        async with watch(gridkeel.load_site(home_data("goodwe", {"serial_port": os.ttyname(other)}))) as equipment:
            await reading(equipment, "grid", power_kw=1.5)
            assert await Bench(home, equipment).keep("charge", 10) == 3
    finally:
        talking.cancel()
        asyncio.get_running_loop().remove_reader(own)
        os.close(own)
        os.close(other)


async def test_a_serial_port_that_is_not_there(tmp_path):
    async with watch(gridkeel.load_site(home_data("goodwe", {"serial_port": str(tmp_path / "tty")}))) as equipment:
        await trouble(equipment, "grid", "silent", "cannot be opened")
