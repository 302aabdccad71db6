"""`gridkeel run` and `gridkeel export`, and quick forms of the figures in benchmarks/live.py."""

import asyncio
import gc
import json
import socket
import subprocess
import sys

import pytest
from live_rig import rigged, shop
from pytest import approx
from sites import DEMO, EXAMPLES

import gridkeel
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.startup import Simulation, opened

QUICK = ("--simulate", "--speed=max", "--port=0", "--set=planning.method=deterministic")
ONE_STEP = (*QUICK, "--to=2024-05-01T00:30")


@pytest.mark.parametrize(
    ("example", "start", "end"),
    [
        ("demo", "2024-05-31T12:00", "2024-06-01T12:00"),
        ("home", "2024-02-27T16:00", "2024-02-27T21:00"),
        ("island", "2024-02-27T00:00", "2024-02-27T08:00"),
        ("district_heating", "2024-02-27T00:00", "2024-02-27T08:00"),
        ("reserve_battery", "2024-09-12T18:00", "2024-09-14T02:00"),
    ],
)
def test_the_live_bill_is_the_backtests(tmp_path, example, start, end):
    simple = {} if example == "demo" else {"planning.method": "deterministic", "horizon": "6h"}
    site = gridkeel.load_site(EXAMPLES / example / "site.yaml", simple)

    async def live():
        async with opened(site, tmp_path, Simulation(start=start)) as service:
            await loops.simulated(service, float("inf"), site.timeline.step_at(end), site.timeline.step_s / 2)
            assert not service.alerts.active
            state = service.ledger.state
        async with opened(site, tmp_path, Simulation()) as service:
            assert service.ledger.state == state
            return service.ledger.totals["total"].cost

    assert asyncio.run(live()) == approx(gridkeel.backtest(site, start, end, "controller").costs["controller"], 1e-3)


def test_a_home_with_a_car_and_heat_runs_on_realistic_devices_without_an_alert(cli):
    times = "--from=2024-02-27T17:45", "--to=2024-02-27T18:30", "--set=horizon=4h"
    ran = cli("run", EXAMPLES / "home" / "site.yaml", *QUICK, *times, "--devices=realistic")
    assert (ran.code, "Cost so far" in ran.out, "WARNING" in ran.err) == (0, True, False), ran.err


def test_kills_lose_nothing():
    benchmark = [sys.executable, EXAMPLES.parent / "benchmarks" / "live.py", "kills", "--kills=2"]
    ran = subprocess.run(benchmark, capture_output=True, text=True)
    assert "2 kills" in ran.stdout, ran.stderr


@pytest.mark.anyio
async def test_nothing_piles_up_from_step_to_step(tmp_path):
    def objects():
        gc.collect()
        return len(gc.get_objects())

    async with rigged(tmp_path, shop(step="5min", horizon="1h")) as rig:
        await rig.run(150)
        before = objects()
        await rig.run(500)
        assert objects() - before < 100


def test_an_export_backtests_to_the_live_bill_wherever_it_is_moved(cli, tmp_path):
    (site := tmp_path / "site.yaml").write_text(
        DEMO.read_text().replace("synthetic.csv", f"{DEMO.parent}/synthetic.csv")
    )
    ran = cli("run", site, *QUICK, "--to=2024-05-02", "--data", tmp_path / "site.data")
    assert cli("export", site, "--out", tmp_path / "out", "--json").json["to"] == "2024-05-02T00:00:00+02:00"
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    backtest = cli("backtest", moved / "site.yaml", "--policies=self_consumption", "--json").json
    assert f"simple rule: {backtest['policies']['self_consumption']['cost']:,.2f} EUR" in ran.out
    assert len((moved / "ledger.csv").read_text().splitlines()) == 49
    assert cli("export", site, "--data", moved, "--out", tmp_path / "again").code == 0
    assert "would be lost" in cli("export", site, "--out", tmp_path).err


@pytest.mark.anyio
async def test_a_running_site_that_began_with_a_guess_exports_what_it_measured(cli, tmp_path):
    (site := tmp_path / "site.yaml").write_text(json.dumps(shop()))
    async with rigged(tmp_path / "site.data") as rig:
        rig.plant.load_kw = 6
        await rig.round()
        await rig.run(60)
        assert cli("export", site, "--out", tmp_path / "out").code == 0
    idle = cli("backtest", tmp_path / "out" / "site.yaml", "--policies=idle", "--json").json["policies"]["idle"]
    assert idle["cost"] == approx(6 * 0.1)


def test_a_token_is_made_once_kept_private_and_shown_once(cli, tmp_path, monkeypatch):
    first, second = (cli("run", DEMO, *ONE_STEP, "--data", tmp_path) for _ in range(2))
    token = (tmp_path / "token").read_text().strip()
    assert token in first.out and token not in first.err + second.out + second.err
    assert (tmp_path / "token").stat().st_mode & 0o777 == 0o600
    assert "http://127.0.0.1:" in first.out and "from 2024-05-01T00:00" in first.out
    monkeypatch.setenv("JOURNAL_STREAM", "8:1")
    assert "Token:" not in cli("run", DEMO, *ONE_STEP).out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "names no device"),
        (("--speed=2",), "Add --simulate"),
        (("--simulate", "--devices=real"), "must be ideal, realistic or faulty"),
        (("--simulate", "--speed=0"), "above 0"),
        (("--simulate", "--from=2030-01-01"), "covers 2024-04-01"),
        (("--simulate", "--set=live.webhook={url_env: NOT_SET_ANYWHERE}"), "NOT_SET_ANYWHERE is not set"),
        (("--set=grid.device={type: sunspec_meter, host: 127.0.0.1}",), "assets.battery: has no `device`"),
    ],
)
def test_what_cannot_run_says_why(cli, tmp_path, flags, words):
    ran = cli("run", DEMO, "--data", tmp_path, *flags)
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_a_taken_port_is_bad_input(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = cli("run", DEMO, *ONE_STEP, "--port", taken.getsockname()[1])
    assert (ran.code, "cannot listen" in ran.err) == (2, True)


def test_without_the_extra_it_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setattr("gridkeel.cli.commands.run.find_spec", lambda name: None)
    assert "pip install 'gridkeel[live]'" in cli("run", DEMO).err
