"""Three members and their coordinator as processes on loopback, against the central plan in a backtest.

    python benchmarks/live_community.py [--hours 168] [--kill-after 60]

The cost is worked out here, from each member's own ledger. Energy that is left is valued as in the backtest.
"""

import argparse
import json
import os
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np

import gridkeel
from gridkeel.community.valuation import CommunityValuation
from gridkeel.model.operation import State, StepContext
from gridkeel.simulation.plant import Actuals
from gridkeel.simulation.valuation import leftovers

EXAMPLE = Path(__file__).parents[1] / "examples" / "community"
PRICES = {"00:00": 0.22, "06:00": 0.30, "17:00": 0.38, "22:00": 0.22}
EXPORT_PRICE, FEE, LIMIT_KW = 0.06, 0.03, 10.0
TARIFF = {"import_price_per_kwh": {"daily": PRICES}, "export_price_per_kwh": EXPORT_PRICE}
SOUTH = {"assets.house.measured_kw.column": "south_kw", "assets.roof.measured_kw.scale": 8}
MEMBERS = {"north": ("home.yaml", {}), "south": ("home.yaml", SOUTH), "bakery": ("bakery.yaml", {})}
KILLED, DOWN_HOURS = "north", 2


def community_file(horizon: str, silent_after: str) -> dict:
    members = {
        name: {"site": str(EXAMPLE / file), "set": changes, "token_env": f"{name.upper()}_TOKEN"}
        for name, (file, changes) in MEMBERS.items()
    }
    shared = {"grid": {"max_import_kw": LIMIT_KW}, "tariff": TARIFF}
    head = {"timezone": "Europe/Vienna", "step": "1h", "horizon": horizon}
    return head | shared | {"members": members, "sharing": {"fee_per_kwh": FEE, "silent_after": silent_after}}


def ledger(folder: Path) -> list[dict]:
    with closing(sqlite3.connect(next(folder.glob("*.db")))) as database:
        return [json.loads(body) for (body,) in database.execute("SELECT body FROM ledger ORDER BY step")]


def run_live(written: dict, folder: Path, times: list[str], kill_after: int | None) -> None:
    """Run all four to their end. The member that is killed starts again once the others have gone on without it."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        url = f"http://127.0.0.1:{(port := free.getsockname()[1])}"
    (folder / "community.yaml").write_text(json.dumps(written))
    with ExitStack() as stack:

        def start(name: str, file: Path, port: int, changes: dict, tokens: dict) -> subprocess.Popen:
            flags = [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]
            flags += ["--simulate", "--speed=max", *times, f"--port={port}", f"--data={folder / name}"]
            command = [sys.executable, "-m", "gridkeel", "run", file, *flags]
            process = stack.enter_context(subprocess.Popen(command, env=os.environ | tokens, stdout=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        def member(name: str) -> subprocess.Popen:
            file, changes = MEMBERS[name]
            changes = changes | {"tariff": TARIFF, "live.community": {"url": url, "token_env": "TOKEN"}}
            return start(name, EXAMPLE / file, 0, changes | {"horizon": written["horizon"]}, {"TOKEN": f"of-{name}"})

        def wait_for(steps: int) -> None:
            while coordinator.poll() is None:
                with suppress(httpx.TransportError):
                    if len(http.get("/api/v1/ledger", params={"count": steps or 1}).json()["steps"]) >= steps:
                        return
                time.sleep(0.05 + steps / 200)

        tokens = {f"{name.upper()}_TOKEN": f"of-{name}" for name in MEMBERS} | {"GRIDKEEL_TOKEN": "operator"}
        coordinator = start("coordinator", folder / "community.yaml", port, {}, tokens)
        http = httpx.Client(base_url=url, headers={"Authorization": "Bearer operator"}, timeout=60, trust_env=False)
        stack.enter_context(http)
        wait_for(0)
        members = {name: member(name) for name in MEMBERS}
        if kill_after is not None:
            wait_for(kill_after)
            members[KILLED].kill()
            wait_for(kill_after + 1 + DOWN_HOURS)
            members[KILLED] = member(KILLED)
        if any(codes := [process.wait() for process in (coordinator, *members.values())]):
            sys.exit(f"exit codes: {codes}")


def figures(community, span, folder: Path) -> dict:
    rows, valuation = {name: ledger(folder / name) for name in MEMBERS}, CommunityValuation(community, span)
    own_kw = np.array([[row["log"]["grid_kw"] for row in each] for each in rows.values()])
    taken_kw, given_kw = np.maximum(own_kw.sum(axis=0), 0), np.maximum(-own_kw.sum(axis=0), 0)
    prices = [PRICES[max(key for key in PRICES if key <= each[11:16])] for each in span.iso()]
    bill = taken_kw @ prices - given_kw.sum() * EXPORT_PRICE + FEE * (np.maximum(own_kw, 0).sum() - taken_kw.sum())
    beyond_kwh = float(np.maximum(taken_kw - LIMIT_KW, 0).sum())
    cost = bill + beyond_kwh * valuation.common.unserved_per_kwh
    for name in ("north", "south"):
        site = community.members[name].joined
        first, now = site.opening_state(span.start), StepContext(site.timeline, span.start, Actuals(site.archive))
        soc = rows[name][-1]["log"]["battery_soc"]
        last = State(
            {**first.assets, "battery": site.assets["battery"].observed(first.assets["battery"], {"soc": soc}, now)}, {}
        )
        cost += sum(
            valuation.members[name].of_leftovers(leftovers(site, first, now), leftovers(site, last, now)).values()
        )
        cost += sum(row["costs"].get("wear", 0.0) for row in rows[name])
    booked = ledger(folder / "coordinator")
    return {
        "live": float(cost),
        "bill": float(bill),
        "booked_bill": sum(sum(row["costs"].values()) for row in booked),
        "booked_steps": len(booked),
        "beyond_kwh": beyond_kwh,
        "silent_steps": {name: int(sum(row["log"][f"{name}_silent"] for row in booked)) for name in MEMBERS},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--start", default="2024-04-28T00:00")
    parser.add_argument("--hours", type=int, default=168)
    parser.add_argument("--horizon", default="24h")
    parser.add_argument("--kill-after", type=int, metavar="HOURS")
    parser.add_argument("--silent-after", default="10s")
    parser.add_argument("--policies", default="controller,alone")
    asked = parser.parse_args()
    written = community_file(asked.horizon, asked.silent_after)
    community = gridkeel.load_community(written)
    first = community.shared.timeline.step_at(asked.start)
    span = community.shared.timeline.span(first, first + asked.hours)
    start, end = (span.timeline.iso(step) for step in (span.start, span.stop))
    with TemporaryDirectory() as folder:
        run_live(written, Path(folder), [f"--from={start}", f"--to={end}"], asked.kill_after)
        found = figures(community, span, Path(folder)) | {"processor_s": round(os.times().children_user)}
    costs = gridkeel.backtest_community(community, start, end, asked.policies.split(","), workers=1).comparable_costs
    print(json.dumps(found | costs | {"above_central": found["live"] / costs["controller"] - 1}, indent=1))


if __name__ == "__main__":
    main()
