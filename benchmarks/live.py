"""The live service's figures: its bill against the backtest's, kills at random moments, and memory over 90 days.

python benchmarks/live.py [week] [kills] [memory]
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import random
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

import gridkeel
from gridkeel.cli import main as command_line

DEMO = Path(__file__).parents[1] / "examples" / "demo"
TOKEN = "benchmark"


def week(folder, options):
    from gridkeel.live.runtime import loops
    from gridkeel.live.runtime.startup import Simulation, opened

    site = gridkeel.load_site(options.site)
    end = site.timeline.instant(options.start) + timedelta(days=7)

    async def live():
        async with opened(site, folder, Simulation(start=options.start)) as service:
            await loops.simulated(service, float("inf"), site.timeline.step_at(end), stride_s=60)
            return service.ledger.totals["total"].cost

    bill = asyncio.run(live())
    runs = gridkeel.backtest(site, options.start, end, ["controller", "idle"], workers=1).to_json()["policies"]
    share = abs(bill - runs["controller"]["cost"]) / runs["idle"]["costs"]["import"]
    print(f"week: live {bill:.4f}, backtest {runs['controller']['cost']:.4f}: {share:.4%} of the idle import cost")
    assert share < 0.005


def kills(folder, options):
    """SIGKILL while an operator keeps ordering, then audit the database against all that was acknowledged."""
    processes, chance = multiprocessing.get_context("forkserver"), random.Random(1)
    processes.set_forkserver_preload(["gridkeel.live.main", "gridkeel.site.load", "pandas", "scipy.stats"])
    port, operator = free_port(), Operator()
    arguments = ["run", str(long_site(folder)), "--simulate", "--speed=20000", f"--port={port}", f"--data={folder}"]
    arguments += ["--set=step=1h", "--set=horizon=8h", "--set=planning.scenarios=4", "--set=live.offers=automatic"]
    for count in range(options.kills):
        (service := processes.Process(target=quietly, args=[arguments])).start()
        try:
            with client(port) as api, suppress(httpx.TransportError):
                if count % 10 != 9:  # the tenth falls into the start-up
                    wait_for_plan(api, service.is_alive)
                    operator.trade(api, until=len(operator.orders) + 1)
                threading.Timer(chance.uniform(0, 1), service.kill).start()
                operator.trade(api)
            service.join(5)
        finally:
            service.kill()
            service.join()
        assert service.exitcode == -9, "the service stopped by itself"
    steps = audit(folder, operator)
    print(
        f"kills: {options.kills} kills in {steps} steps lost none of {len(operator.orders)} orders and "
        f"{len(operator.measurements)} measurements, and counted nothing twice"
    )


def quietly(arguments):
    sys.stdout = None
    command_line(arguments)


class Operator:
    """Orders what it can, and notes all that the service has said it holds."""

    def __init__(self):
        self.asked, self.orders, self.steps, self.measurements = 0, set(), {}, {}

    def trade(self, api, until=float("inf")):
        while len(self.orders) < until:
            self.asked += 1
            now = datetime.fromisoformat(api.get("/api/v1/status").json()["time"]).replace(minute=0, second=0)
            window = {key: (now + timedelta(hours=hours)).isoformat() for key, hours in (("from", 5), ("to", 7))}
            offer = api.post("/api/v1/offers", json={"id": f"r{self.asked}", "price_per_kw": 0.5, **window}).json()
            while offer.get("status") == "requested":
                time.sleep(0.02)
                offer = api.get(f"/api/v1/offers/r{self.asked}").json()
            if api.post(f"/api/v1/offers/r{self.asked}/order").status_code == 200:
                self.orders.add(f"r{self.asked}")
            for step in api.get("/api/v1/ledger?count=20").json()["steps"]:
                assert self.steps.setdefault(step["time"], step["log"]) == step["log"], "a settled step changed"
            for row in api.get("/api/v1/log/measurements?count=20").json()["measurements"]:
                self.measurements[datetime.fromisoformat(row["time"]).timestamp()] = row["devices"]


def audit(folder, operator):
    with closing(sqlite3.connect(folder / "gridkeel.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        ledger, offers, measurements, documents = (
            {key: json.loads(body) for key, body in database.execute(f"SELECT {key}, body FROM {table}")}
            for key, table in [("step", "ledger"), ("id", "offers"), ("time_s", "measurements"), ("key", "documents")]
        )
    stored, rows = documents["books"], list(ledger.values())
    assert list(ledger) == list(range(min(ledger), stored["step"])), "a step is missing"
    assert all(
        ledger[datetime.fromisoformat(at).timestamp() // 3600]["log"] == log for at, log in operator.steps.items()
    )
    assert all(measurements[at] == devices for at, devices in operator.measurements.items())

    book = stored["state"]["markets"]["flexibility"][1]
    bound = [order["request"]["id"] for order in book["orders"]]
    bound += [id for id, deal in offers.items() if deal["status"] == "settled"]
    assert operator.orders <= set(bound) and len(bound) == len(set(bound)), "an order was lost or doubled"

    def summed(name):
        return sum(row["costs"].get(name, 0.0) for row in rows)

    orders = book["orders"] + [deal["order"] for deal in offers.values() if deal["status"] == "settled"]
    earned = sum(order["offer_kw"][0] * 0.5 * len(order["metered_kw"]) / 2 for order in orders)
    stored_kwh = 50 + sum(kw * 0.95 if kw > 0 else kw / 0.95 for kw in (row["log"]["battery_kw"] for row in rows))
    pairs = [(cost, summed(name)) for name, cost in stored["totals"]["total"]["costs"].items()]
    pairs += [(earned, -summed("flexibility")), (stored_kwh, stored["state"]["assets"]["battery"][1]["energy_kwh"])]
    assert all(abs(first - second) < 1e-6 for first, second in pairs), pairs
    return len(ledger)


def memory(folder, options):
    """With the default controller, and a client that reads what the dashboard reads."""
    port, start = free_port(), datetime.fromisoformat("2024-05-01T00:00+02:00")
    arguments = ["run", long_site(folder), "--simulate", "--speed=max", f"--port={port}", f"--data={folder}"]
    service, resident_mb = (
        subprocess.Popen([sys.executable, "-m", "gridkeel", *arguments], stdout=subprocess.DEVNULL),
        {},
    )
    try:
        with client(port) as api:
            wait_for_plan(api, lambda: service.poll() is None)
            while max(resident_mb, default=0) < options.days:
                status, *_ = (api.get(f"/api/v1/{route}").json() for route in ("status", "plan", "ledger", "offers"))
                assert not status["alerts"], status["alerts"]
                pages = int(Path(f"/proc/{service.pid}/statm").read_text().split()[1])
                resident_mb[(datetime.fromisoformat(status["time"]) - start).days] = pages * 4096 / 1e6
                time.sleep(0.5)
    finally:
        service.terminate()
        service.wait()
    marks = [min(day for day in resident_mb if day >= mark) for mark in range(0, options.days + 1, 10)]
    print("memory:", ", ".join(f"day {day}: {resident_mb[day]:.1f} MB" for day in marks))
    database_mb = (folder / "gridkeel.db").stat().st_size / 1e6
    print(f"memory: at most {max(resident_mb.values()):.1f} MB; database {database_mb:.1f} MB")


def long_site(folder):
    """The demo site, with its ten weeks of data three times over."""
    header, *lines = (DEMO / "synthetic.csv").read_text().splitlines()
    rows = [line.split(",", 1) for line in lines]
    repeated = [
        f"{(datetime.fromisoformat(at) + timedelta(weeks=weeks)).isoformat()},{values}"
        for weeks in (0, 10, 20)
        for at, values in rows
    ]
    (folder / "synthetic.csv").write_text("\n".join([header, *repeated]))
    (folder / "site.yaml").write_text((DEMO / "site.yaml").read_text())
    return folder / "site.yaml"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def client(port):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=120, trust_env=False)


def wait_for_plan(api, is_alive):
    while is_alive():
        with suppress(httpx.TransportError):
            if api.get("/healthz").status_code == 200:
                return
        time.sleep(0.05)
    raise RuntimeError("the service stopped before it had a plan")


if __name__ == "__main__":
    figures = {figure.__name__: figure for figure in (week, kills, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", default=list(figures))
    parser.add_argument("--site", default=DEMO / "site.yaml", help="for the week")
    parser.add_argument("--start", default="2024-05-06", help="of the week")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--days", type=int, default=90)
    options = parser.parse_args()
    os.environ["GRIDKEEL_TOKEN"] = TOKEN
    for name in options.figures:
        with TemporaryDirectory() as folder:
            figures[name](Path(folder), options)
