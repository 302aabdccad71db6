"""`gridkeel probe` on a battery that takes modes, whose time runs as it is asked."""

import asyncio
import json
import signal
import sys

import pytest
from device_bench import until
from device_families import FAMILIES, GoodWe, Sonnen
from device_home import home_data

pytestmark = pytest.mark.anyio


@pytest.fixture
def probe(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("SONNEN_TOKEN", Sonnen.token)

    async def run(home, *flags, name="goodwe"):
        async def pause(_):
            home.run(2)

        monkeypatch.setattr("gridkeel.live.devices.mode_trials._pause", pause)
        async with home.serving() as place:
            (path := tmp_path / "site.yaml").write_text(json.dumps(home_data(name, place)))
            return await asyncio.to_thread(cli, "probe", path, *flags)

    return run


def results(ran):
    return {trial["mode"]: trial["result"] for trial in json.loads(ran.out)["devices"]["battery"]["trials"]}


@pytest.mark.parametrize("name", FAMILIES)
async def test_each_mode_is_tried_and_the_battery_is_handed_back(probe, name):
    home = FAMILIES[name]()
    ran = await probe(home, "--try-modes", "--json", name=name)
    assert results(ran) == dict.fromkeys(ran.json["devices"]["battery"]["modes"], "followed")
    assert "The meter moved with battery, so both signs are right." in ran.json["notes"]
    home.run(70)
    assert home.battery_w == -1500


async def test_without_the_flag_nothing_is_written(probe):
    ran = await probe(home := GoodWe())
    assert (ran.code, home.writes) == (0, [])
    assert "not tried on hardware" in ran.out and "takes the modes auto, hold, charge, discharge" in ran.out


class Flipped(GoodWe):
    def __init__(self, address):
        self.address = address
        super().__init__()

    def readings(self):
        return {
            at: (format, -value if at == self.address else value) for at, (format, value) in super().readings().items()
        }


class Contrary(GoodWe):
    def wanted_w(self):
        return super().wanted_w() * (-1 if self[47511] > 10 else 1)


@pytest.mark.parametrize(
    ("home", "saying"),
    [
        (Flipped(36025), "the sign of the meter is wrong"),
        (Flipped(35182), "the sign of battery is wrong"),
        (Contrary(), "The sign of its command is wrong"),
    ],
)
async def test_a_wrong_sign_is_found_by_the_trials_and_fails_the_probe(probe, home, saying):
    ran = await probe(home, "--try-modes", "--mode-wait", "6")
    assert (ran.code, saying in ran.out, home[47511]) == (1, True, 1)


async def test_a_wrong_sign_is_found_by_the_balance(probe):
    (home := Flipped(35182)).run(5)
    assert "It would add up with the other sign for battery (+1.50 kW)." in (await probe(home)).out


async def test_what_cannot_be_tried_or_told_is_said(probe):
    home = GoodWe()
    home.soc, home.load_w = 0.97, 0
    ran = await probe(home, "--try-modes", "--json")
    assert results(ran) == {"charge": "skipped", "discharge": "followed", "hold": "inconclusive", "auto": "followed"}


async def test_a_battery_that_cannot_be_handed_back_is_reported(probe):
    class Stuck(GoodWe):
        def take(self, function, address, value):
            self.refuses = {47511}

    ran = await probe(Stuck(), "--try-modes", "--mode-wait", "6")
    assert (ran.code, "COULD NOT BE HANDED BACK" in ran.out, "refuses a write" in ran.out) == (1, True, True)


async def test_a_probe_that_is_ended_hands_back_first(tmp_path):
    async with (home := GoodWe()).serving() as place:
        (path := tmp_path / "site.yaml").write_text(json.dumps(home_data("goodwe", place)))
        command = sys.executable, "-m", "gridkeel", "probe", path, "--try-modes"
        process = await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.PIPE)
        await until(lambda: home[47512], 120)
        process.send_signal(signal.SIGTERM)
        _, said = await process.communicate()
    assert (home[47511], b"Traceback" in said) == (1, False)
