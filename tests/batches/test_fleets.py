import csv
import json
import os
import subprocess
import sys
import time

import pytest
from community_sites import write_community, write_site
from sites import EXAMPLES, START, battery, listed, load

from gridkeel.parallel import workers as clusters
from gridkeel.site.load_community import load_community
from gridkeel.studies.batches import fleet as fleets
from gridkeel.studies.batches.fleet import fleet
from gridkeel.studies.batches.sweep import sweep
from gridkeel.studies.community.plan import plan_community
from gridkeel.studies.sizing.size import size

KEYS = {"tariff": {"import_price_per_kwh": listed(0.1, 0.3)}, "grid": {"max_import_kw": 10}}
SECOND_HOUR = {"start": "2024-06-03T01:00", "end": "2024-06-03T02:00"}


def homes(folder, count):
    """Home n stores n / 10 kWh of the 4 that it needs in the dear hour."""
    for n in range(1, count + 1):
        assets = {"house": load(0, 4), "battery": battery(capacity_kwh=n / 10, final_soc=0)}
        write_site(folder / f"home{n:02}.yaml", 2, assets, **KEYS)
    return folder


def test_plans_add_up_and_a_bad_site_stops_no_other(cli, tmp_path):
    folder = homes(tmp_path / "fleet", 3)
    (folder / "=broken.yaml").write_text("assets: [")
    write_site(folder / "swiss" / "site.yaml", 2, {"house": load(1, 1)}, currency="CHF")
    ran = cli("fleet", folder, "--json", "--csv", tmp_path / "f.csv", "--html", tmp_path / "f.html").json
    assert (ran["sites"], list(ran["failed"])) == (3, ["=broken", "swiss"])
    assert (ran["expected_cost"], *ran["grid_kw"]) == pytest.approx((3 * 1.2 - 0.6 * 0.2, 0.6, 11.4))
    rows = list(csv.DictReader((tmp_path / "f.csv").read_text().splitlines()))
    assert [(row["site"], row["expected_cost"]) for row in rows[:2]] == [("'=broken", ""), ("home01", "1.18")]
    assert "CHF" in rows[-1]["error"]


def test_sites_with_other_steps_and_zones_add_up_by_the_instant(tmp_path):
    write_site(tmp_path / "a.yaml", 1, {"house": load(2)})
    halves = {"type": "load", "forecast_kw": listed(1, 3, 5, 7, start="2024-06-03T02:00")}
    write_site(tmp_path / "b.yaml", 2, {"house": halves}, step="30min", timezone="Europe/Berlin")
    assert fleet(tmp_path, at=f"{START}Z", workers=1).to_json()["grid_kw"] == [3, 5, 5, 7]


def test_offers_add_up_to_one_bid_curve(cli, tmp_path):
    """Beyond the 6 kW that each home has free, its battery gives 2 kW at a cost of 0.1 and of 0.4 a kW."""
    for name, wear in (("a", 0.3), ("b", 0.6)):
        assets = {"house": load(0, 4), "battery": battery(capacity_kwh=2, final_soc=0, wear_cost_per_kwh=wear)}
        write_site(tmp_path / f"{name}.yaml", 2, assets, **KEYS)
    window = ("--at", START, "--from", SECOND_HOUR["start"], "--to", SECOND_HOUR["end"])
    curve = cli("fleet", tmp_path, *window, "--prices", "0.05,0.2,1", "--workers", 1, "--json").json["curve"]
    assert [bid["offer_kw"] for bid in curve] == pytest.approx([12, 14, 16])
    assert [bid["cost_of_keeping"] for bid in curve] == pytest.approx([0, 0.2, 1.0], abs=1e-4)


def test_backtests_add_up(cli, tmp_path):
    ran = cli("fleet", homes(tmp_path, 2), "--from", START, "--to", SECOND_HOUR["end"], "--workers", 1)
    assert "controller cost 2.34 EUR, which saved 0.06 against idle" in ran.out


def test_an_interrupted_run_resumes_where_it_stopped(tmp_path, monkeypatch):
    folder, options = homes(tmp_path / "fleet", 5), {"at": START, "out": tmp_path / "out", "workers": 1}

    def interrupt(name, answer):
        if name == "home03":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fleet(folder, each_site=interrupt, **options)
    assert json.loads((tmp_path / "out" / "home03.json").read_text())["result"]["expected_cost"] == pytest.approx(1.14)
    (tmp_path / "out" / "home01.json").write_text('{"version": 1, "ask')
    write_site(folder / "home02.yaml", 2, {"house": load(1, 1)}, **KEYS)
    loaded, load_site = [], fleets._Job.load
    monkeypatch.setattr(fleets._Job, "load", lambda job, path: loaded.append(path.stem) or load_site(job, path))
    resumed = fleet(folder, **options).to_json()
    assert loaded == ["home01", "home02", "home04", "home05"]
    assert resumed == fleet(folder, at=START, workers=1).to_json()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--run", "offer"], "--prices"),
        (["--prices", "1,x"], "no list of numbers"),
        (["--prices", "1"], "Give --from and --to"),
        (["--set", "horizon=soon"], "home01: "),
        (["--out", __file__], "cannot be written"),
        (["--cluster", " "], "is empty"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, arguments, words):
    ran = cli("fleet", homes(tmp_path, 1), *arguments)
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_an_empty_folder_is_refused(cli, tmp_path):
    assert "holds no site file" in cli("fleet", tmp_path).err


CRASHES = """
import os
from gridkeel.parallel.workers import open_workers
def work(n):
    return os._exit(1) if n == 3 else 12 // n
with open_workers(2) as workers:
    print(sorted((n, getattr(done, "reason", str(done))[:16]) for n, done in workers.each(work, enumerate(range(7)))))
"""


def test_a_local_worker_that_dies_loses_only_its_own_case():
    """In a process of its own, which has no threads and so may fork."""
    out = subprocess.run([sys.executable, "-c", CRASHES], capture_output=True, text=True, check=True).stdout
    expected = ["ZeroDivisionErro", "12", "6", "its worker ended", "3", "2", "2"]
    assert out.strip() == str(list(enumerate(expected)))


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """A scheduler and two workers on loopback, each a process of its own, in a folder without the sites."""
    monkeypatch.setattr(clusters, "CONNECT_S", 300)
    (folder := tmp_path / "elsewhere").mkdir()
    quiet = {"cwd": folder, "stderr": subprocess.DEVNULL, "env": os.environ | {"OPENBLAS_NUM_THREADS": "1"}}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    card = folder / "scheduler.json"
    scheduler = ["distributed.cli.dask_scheduler", "--port", "0", "--scheduler-file", card]
    worker = ["distributed.cli.dask_worker", "--scheduler-file", card, "--nthreads", "1", "--no-nanny"]
    started = [subprocess.Popen([sys.executable, "-m", *each, *local], **quiet) for each in (scheduler, worker, worker)]
    try:
        from distributed import Client

        while not (card.exists() and card.read_text().endswith("}")):
            assert started[0].poll() is None
            time.sleep(0.1)
        address = json.loads(card.read_text())["address"]
        with Client(address, timeout=300, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(dask, tmp_path, monkeypatch):
    address, workers = dask
    monkeypatch.chdir(tmp_path)  # paths that mean nothing to the workers
    folder = homes(tmp_path / "fleet", 30).relative_to(tmp_path)
    (folder / "home15.yaml").write_text("timezone: Mars")
    stores = {name: {"house": load(0, 4), "battery": battery(final_soc=0)} for name in "abc"}
    shared = load_community(write_community(tmp_path, 2, stores, sharing={"coordination": "distributed"}, **KEYS))
    vary, seen = {"assets.battery.capacity_kwh": [1, 2, -1]}, {}

    def end_a_worker(name, answer):
        seen[name] = answer
        if name == "home08":
            workers[0].kill()

    assert (
        sweep(folder / "home01.yaml", vary, cluster=address).cases
        == sweep(folder / "home01.yaml", vary, workers=1).cases
    )
    purchase = EXAMPLES / "sizing" / "site.yaml"
    here, there = (
        size(purchase, "perfect", start="2023-04-01", end="2023-04-02", max_backtests=3, **where).to_json()
        for where in ({"workers": 1}, {"cluster": address})
    )
    assert here == there
    remote, local = (plan_community(shared, START, **where) for where in ({"cluster": address}, {"workers": 1}))
    assert remote.report["rounds"] == local.report["rounds"] > 1
    assert remote.to_frame().to_numpy() == pytest.approx(local.to_frame().to_numpy(), abs=1e-6)
    summed, expected = fleet(folder, at=START, cluster=address, workers=1, each_site=end_a_worker), {}
    assert summed.to_json() == fleet(folder, at=START, workers=1, each_site=expected.__setitem__).to_json()
    assert (seen, summed.sites) == (expected, 29)
    assert (workers[0].wait() < 0, workers[1].poll()) == (True, None)
