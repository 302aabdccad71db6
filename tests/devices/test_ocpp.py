import logging
import time
from datetime import UTC, datetime

import pytest
from device_bench import reading, trouble, until
from device_ocpp import PASSWORD, Garage, Wallbox, power
from ocpp.v16 import call
from websockets.exceptions import InvalidStatus

pytestmark = pytest.mark.anyio


@pytest.fixture
def garage(monkeypatch):
    monkeypatch.setenv("CP1_PASSWORD", PASSWORD)
    monkeypatch.setattr("gridkeel.live.devices.ocpp_listener.BOOT_S", 0.01)
    return Garage()


async def test_a_visit(garage):
    async with garage.service() as links, garage.wallbox() as box:
        equipment = links.equipment
        await box.measure(power(7200), power(2400, phase="L1"), {"measurand": "SoC", "value": "42"})
        await reading(equipment, "car", power_kw=7.2, plugged=1, soc=0.42)
        await box.measure(*(power(1.5, phase=phase, unit="kW") for phase in ("L1", "L2", "L3")))
        await reading(equipment, "car", power_kw=4.5)
        await box.measure(power(11_000), at_s=time.time() - 7200)  # queued while it was offline
        await reading(equipment, "car", power_kw=4.5)
        await box.report("SuspendedEV")
        await reading(equipment, "car", power_kw=0, plugged=1)
        await box.report("Available")
        assert await reading(equipment, "car") == {"power_kw": 0, "plugged": 0}
        await box.report("Faulted", "GroundFailure")
        await trouble(equipment, "car", "garbage", "GroundFailure")
        await until(lambda: len(box.changed) == 2)
        assert box.changed["MeterValuesSampledData"] == "Energy.Active.Import.Register,Power.Active.Import"


async def test_power_follows_from_the_energy_counter(garage):
    async with garage.service() as links, garage.wallbox() as box:
        now_s = int(time.time())
        await box.measure({"value": "1000"}, at_s=now_s - 60)
        await box.measure({"value": "1100"}, at_s=now_s)
        assert (await reading(links.equipment, "car"))["power_kw"] == pytest.approx(6)


async def test_profiles_are_in_tenths_of_an_ampere_and_run_out(garage):
    async with garage.service() as links, garage.wallbox() as box:
        await reading(links.equipment, "car")
        for power_kw, amperes in [(5.037, 7.3), (5.1, 7.3), (4.14, 6), (4, 0), (50, 15.9), (-3, 0)]:
            await links.equipment.write({"car": power_kw})
            await until(lambda: box.limits()[-1:] == [amperes])  # noqa: B023
        assert box.limits() == [7.3, 6, 0, 15.9, 0]
        profile = box.profiles[-1]
        assert (profile["connector"], profile["stack_level"]) == (1, 8)
        assert 240 < datetime.fromisoformat(profile["valid_to"]).timestamp() - time.time() <= 300
        await links.equipment.hand_back()
        await until(lambda: len(box.cleared) == 2)
        assert box.cleared == [each["charging_profile_id"] for each in (profile, box.session_profiles[-1])]


async def test_a_charger_that_counts_in_watts(garage, monkeypatch):
    monkeypatch.setattr(Wallbox, "units", "Power")
    async with garage.service(phases=1) as links, garage.wallbox() as box:
        await reading(links.equipment, "car")
        await links.equipment.write({"car": 2.3})
        assert await until(box.limits) == [2300]
        assert box.profiles[0]["charging_schedule"]["charging_rate_unit"] == "W"


async def test_a_rejected_profile_is_reported(garage):
    async with garage.service() as links, garage.wallbox() as box:
        box.verdict = "NotSupported"
        await reading(links.equipment, "car")
        await links.equipment.write({"car": 5})
        await trouble(links.equipment, "car", "disobeys", "NotSupported")


async def test_a_dry_run_lets_cars_charge_and_changes_nothing(garage):
    async with garage.service(dry_run=True, cards=["AB12"]) as links, garage.wallbox() as box:
        await reading(links.equipment, "car")
        await links.equipment.write({"car": 5})
        await links.equipment.hand_back()
        assert (await box.call(call.Authorize("other"))).id_tag_info["status"] == "Invalid"
        started = await box.call(call.StartTransaction(1, "ab12", 0, datetime.now(UTC).isoformat()))
        assert started.id_tag_info["status"] == "Accepted"
        assert (box.profiles, box.changed, box.cleared) == ([], {}, [])


@pytest.mark.parametrize(("path", "login"), [("CP1", b"CP1:wrong"), ("CP1", None), ("CP2", f"CP2:{PASSWORD}".encode())])
async def test_a_charger_needs_its_own_password(garage, path, login):
    async with garage.service() as links:
        with pytest.raises(InvalidStatus, match="401"):
            async with garage.wallbox(path, login):
                pass
        await trouble(links.equipment, "car", "silent", "CP1_PASSWORD" if path == "CP1" else "ws://127.0.0.1:")


async def test_a_charger_may_dial_again_and_no_password_is_logged(garage, caplog):
    caplog.set_level(logging.DEBUG)
    async with garage.service() as links, garage.wallbox():
        await reading(links.equipment, "car")
        async with garage.wallbox(login=b"CP1:" + bytes.fromhex(PASSWORD), reports=False) as again:
            await again.measure(power(3000))
            await reading(links.equipment, "car", power_kw=3)
    assert PASSWORD not in caplog.text
    assert "Basic" not in caplog.text


async def test_a_low_power_goes_on_one_phase(garage):
    async with garage.service(switches_phases=True) as links, garage.wallbox() as box:
        await reading(links.equipment, "car")
        for count, power_kw in enumerate((2.3, 6.9, 0), 1):
            await links.equipment.write({"car": power_kw})
            await until(lambda: len(box.profiles) == count)  # noqa: B023
        periods = [each["charging_schedule"]["charging_schedule_period"][0] for each in box.profiles]
        assert [(float(each["limit"]), each["number_phases"]) for each in periods] == [(10, 1), (10, 3), (0, 3)]
