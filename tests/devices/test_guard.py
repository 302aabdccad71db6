"""The rules in time, on a clock that the test moves."""

from math import inf, nan

import pytest

from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.devices.driver import DeviceSample, Disobeys, Driver, Silent
from gridkeel.live.devices.guard import Guard
from gridkeel.model.devices.kinds import SunspecBattery

pytestmark = pytest.mark.anyio


class Toy(Driver):
    falls_back = True

    def __init__(self, rated_kw=(-6, 8)):
        self.now_s, self.values, self.fault, self.refusal, self.told = 0.0, {"power_kw": 0.0}, None, None, []
        settings = SunspecBattery(type="sunspec_battery", host="127.0.0.1")
        self.guard = Guard(self, settings, rated_kw, lambda: self.now_s)

    async def read(self):
        if self.fault:
            raise self.fault
        return DeviceSample(self.values, self.now_s)

    async def write(self, power_kw):
        self.told.append((self.now_s, power_kw))
        if self.refusal:
            raise self.refusal

    async def set_mode(self, command):
        await self.write(command.mode)

    async def hand_back(self):
        self.told.append((self.now_s, None))

    async def run(self, seconds, power_kw):
        """Rounds of five seconds."""
        for _ in range(seconds // 5):
            await self.guard.poll()
            await self.guard.command(power_kw)
            self.now_s += 5
        return self.guard.health().status


async def test_a_steady_command_is_renewed_well_before_the_timer_and_a_new_one_goes_at_once():
    toy = Toy()
    await toy.run(45, 3)
    await toy.run(5, 3.001)
    await toy.run(5, 4)
    assert toy.told == [(0, 3), (20, 3), (40, 3), (50, 4)]


async def test_a_change_within_the_dead_band_waits_unless_it_is_urgent_or_a_stop():
    toy = Toy()
    for power_kw in (3, 3.05, 2.92, 3.09, 3.09):
        await toy.run(5, power_kw)
    await toy.guard.command(3.05, is_urgent=True)
    for power_kw in (0.06, 0, 0.06):
        await toy.run(5, power_kw)
    assert toy.told == [(0, 3), (20, 3), (25, 3.05), (25, 0.06), (30, 0)]
    assert (toy.guard.writes.changes, toy.guard.writes.renewals) == (4, 1)


async def test_a_device_without_a_timer_is_written_to_again_only_rarely_or_when_it_strays():
    toy = Toy()
    toy.falls_back, toy.values = False, {"power_kw": 3.0}
    await toy.run(1000, 3)
    toy.values = {"power_kw": 0.0}
    await toy.run(60, 3)
    assert toy.told == [(0, 3), (900, 3), (1045, 3)]


async def test_a_full_battery_that_does_not_charge_is_no_fault():
    toy = Toy()
    toy.values = {"power_kw": 0.0, "soc": 0.99}
    assert await toy.run(400, 4) == "ok"


async def test_a_lost_answer_is_no_fault_but_silence_is():
    toy = Toy()
    await toy.run(5, 0)
    first = toy.guard.reading
    toy.fault = Silent("No answer.")
    assert await toy.run(10, 0) == "ok"
    assert toy.guard.reading is first
    assert await toy.run(30, 0) == "silent"
    assert (toy.guard.reading, toy.told) == (None, [(0, 0), (20, None)])
    toy.fault = None
    assert await toy.run(5, 0) == "ok"
    assert toy.told[-1] == (45, 0)


@pytest.mark.parametrize(
    "values",
    [{"power_kw": nan}, {"power_kw": inf}, {"power_kw": 18}, {"power_kw": -18}, {"soc": 55}, {"soc": -0.5},
     {"temperature_c": 850}, {"plugged": 2}, {"own": nan}],
)  # fmt: skip
async def test_an_impossible_reading_ends_control_at_once(values):
    toy = Toy()
    await toy.run(5, 1)
    toy.values = values
    assert await toy.run(5, 1) == "garbage"
    assert toy.told == [(0, 1), (5, None)]


async def test_a_state_of_charge_just_above_full_is_full():
    toy = Toy()
    toy.values = {"soc": 1.01}
    await toy.guard.poll()
    assert toy.guard.reading.values == {"soc": 1}


async def test_a_crash_in_a_driver_is_that_devices_fault_alone():
    toy = Toy()
    toy.fault = KeyError("secret")
    assert await toy.run(5, 1) == "garbage"
    assert "secret" not in toy.guard.health().detail


@pytest.mark.parametrize(
    ("means", "measured_kw", "status"),
    [("setpoint", 4.2, "ok"), ("setpoint", 2, "ok"), ("setpoint", -4, "disobeys"), ("setpoint", 0, "disobeys"),
     ("limit", 0, "ok"), ("limit", 7, "disobeys"), ("switch", 7, "ok")],
)  # fmt: skip
@pytest.mark.parametrize(("rated_kw", "patience_s"), [((-6, 8), 90), ((0, 8), 300)])
async def test_a_storage_has_less_time_to_follow_than_others(means, measured_kw, status, rated_kw, patience_s):
    toy = Toy(rated_kw)
    toy.means, toy.values = means, {"power_kw": measured_kw}
    assert await toy.run(patience_s - 10, 4) == "ok"
    assert await toy.run(30, 4) == status


async def test_a_refused_command_is_tried_again_but_not_in_every_round():
    toy = Toy()
    toy.refusal = Disobeys("No.")
    assert await toy.run(15, 1) == "disobeys"
    toy.refusal = None
    assert await toy.run(10, 1) == "ok"
    assert toy.told == [(0, 1), (10, 1), (20, 1)]


@pytest.mark.parametrize("power_kw", [nan, -inf])
async def test_a_command_that_is_no_number_hands_back(power_kw):
    toy = Toy(rated_kw=(-inf, inf))
    await toy.run(5, -1)
    await toy.run(15, power_kw)
    assert toy.told == [(0, -1), (5, None)]


@pytest.mark.parametrize(("falls_back", "told"), [(True, []), (False, [(0, None)])])
async def test_what_a_killed_run_left_in_a_device_without_a_timer_is_cleared(falls_back, told):
    toy = Toy()
    toy.falls_back = falls_back
    await toy.run(15, None)
    assert toy.told == told


async def test_in_auto_and_hold_only_renewals_are_written_whatever_the_load():
    toy = Toy()
    for mode in ("auto", "hold"):
        for expected_kw in range(6):
            await toy.run(5, ModeCommand(mode, expected_kw))
    assert toy.told == [(0, "auto"), (20, "auto"), (30, "hold"), (50, "hold")]


async def test_a_refused_mode_is_undone_and_tried_ever_less_often_but_another_goes_at_once():
    toy = Toy()
    toy.refusal = Disobeys("No.")
    assert await toy.run(100, ModeCommand("charge", 3)) == "disobeys"
    assert toy.told == [(time_s, told) for time_s in (0, 10, 30, 70) for told in ("charge", None)]
    toy.refusal = None
    await toy.run(5, ModeCommand("hold"))
    assert toy.told[-1] == (100, "hold")
