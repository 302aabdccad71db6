"""The fast loop against late and faulty devices: its step response, the same over real protocols, and a faulty month.

python benchmarks/live_control.py [steps] [protocols] [month]
"""

import argparse
import asyncio
import json
import logging
import sys
import time
from contextlib import AsyncExitStack
from datetime import timedelta
from itertools import count, product
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np

import gridkeel
from gridkeel.live.devices.background import running
from gridkeel.live.devices.simulated_plant import Delays, SimulatedPlant
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.startup import Simulation, opened

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests" / "support"))
from device_modbus import battery_704, meter, serving  # noqa: E402
from device_mqtt import Mosquitto  # noqa: E402
from live_plant import benched, home  # noqa: E402

STEP_KW, BAND_KW, SETTLED_S = 2.0, 0.3, 45
MAX_IMPORT_KW, MAX_EXPORT_KW = 6, 3


def response(times_s, errors_kw):
    """Return when the meter last left the band, and its overshoot as a share of the step."""
    late_s = [at_s for at_s, kw in zip(times_s, errors_kw, strict=True) if abs(kw) > BAND_KW]
    return max(late_s, default=0.0), max(-min(errors_kw), 0.0) / STEP_KW


async def steps(folder, options):
    """On the simulated clock. The steps fall at every phase of the rounds and of the reports."""
    folders = (folder / str(number) for number in count())
    for every_s in (5, 1):
        found, site = [], home(live={"control_every": f"{every_s}s"})
        for seed, (obeys_s, meter_s) in enumerate(product((3, 4, 5.5, 7, 8), (1, 2, 4.3, 7, 10))):
            async with benched(next(folders), site, seed=seed, obeys_after_s=obeys_s, meter_every_s=meter_s) as bench:
                await bench.run(60, every_s)
                chance, clock = Random(seed), bench.service.clock
                for extra_kw, sign in ((STEP_KW, 1), (0, -1)) * 2:
                    await loops.settled_round(bench.service)
                    began_s, phase_s = clock.time_s, chance.uniform(0, every_s)
                    bench.plant.run_to(began_s + phase_s)
                    bench.plant.extra_kw, clock.time_s = extra_kw, began_s + every_s
                    errors_kw = [sign * kw for kw in await bench.run(chance.choice([75, 80, 85]), every_s)]
                    found.append(response(np.arange(len(errors_kw)) + 2 + every_s - phase_s, errors_kw))
                assert not bench.alerted
        settled_s, overshoot = np.array(found).T
        print(
            f"steps: a round every {every_s} s, {len(found)} steps: settled after {np.median(settled_s):.0f} s in the "
            f"median and {settled_s.max():.0f} s at most, {np.mean(settled_s <= 20):.0%} within 20 s; "
            f"overshoot at most {overshoot.max():.1%}"
        )
        assert settled_s.max() <= SETTLED_S


async def protocols(folder, options):
    """On the real clock, through mosquitto and a SunSpec server, with the shortest and the longest delays at once."""
    runs = product((over_mqtt, over_modbus), (Delays(3, meter_every_s=1), Delays(8, meter_every_s=10)))
    await asyncio.gather(*(real_step(folder / str(number), *each) for number, each in enumerate(runs)))


async def real_step(folder, wire, delays):
    folder.mkdir()
    physics, now_s = gridkeel.load_site(home()), time.time()
    plant = SimulatedPlant(
        physics, physics.initial_state(physics.timeline.step_holding(now_s)), now_s, delays, Random(0)
    )
    async with AsyncExitStack() as stack:
        described, exchange = await wire(stack, folder, plant)
        service = await stack.enter_async_context(opened(gridkeel.load_site(described), folder / "data"))
        alerts, found = [], []
        service.alerts.listeners.append(lambda key, text: alerts.append(text))
        await stack.enter_async_context(running("control", lambda: loops.in_real_time(service), service.alerts.set))
        for plant.extra_kw, sign in ((0, 0), (STEP_KW, 1), (0, -1)):
            began_s, times_s, errors_kw = time.time(), [], []
            while time.time() < began_s + 77:
                plant.run_to(time.time())
                await exchange()
                times_s.append(plant.time_s - began_s)
                errors_kw.append(sign * plant.grid_kw)
                await asyncio.sleep(0.2)
            found.append(response(times_s, errors_kw))
        settled_s, overshoot = np.max(found, axis=0)
        print(
            f"protocols: {wire.__name__[5:]}, delay {delays.obeys_after_s} s, meter every {delays.meter_every_s} s: "
            f"settled after {settled_s:.0f} s, overshoot {overshoot:.1%}, alerts {alerts}"
        )
        assert settled_s <= SETTLED_S and not alerts


async def over_mqtt(stack, folder, plant):
    (broker := Mosquitto(folder)).start()
    stack.callback(broker.stop)
    client, said_s = await stack.enter_async_context(broker.client()), {}

    async def exchange():
        for payload in client.on("set"):
            plant.command("battery", None if payload == "auto" else float(payload))
        client.heard.clear()
        for name in ("grid", "battery"):
            if said_s.get(name) != (unit := plant.units[name]).reported_s:
                said_s[name] = unit.reported_s
                await client.say(name, json.dumps(unit.values))

    def reading(topic, *fields):
        return {"type": "mqtt", "read": {field: {"topic": topic, "field": field} for field in fields}}

    commands = {"setpoint": {"topic": "set"}, "hand_back": [{"topic": "set", "payload": "auto"}]}
    store = {"device": reading("battery", "power_kw", "soc") | commands}
    return home(store=store, grid={"device": reading("grid", "power_kw")}, live={"mqtt": broker.settings}), exchange


async def over_modbus(stack, folder, plant):
    grid, store, told_kw = meter(0), battery_704(given_w=0), [None]
    place = await stack.enter_async_context(serving(grid, store))

    async def exchange():
        setpoint_kw = -store.point(704, 24, "i") / 100 if store.point(704, 22) else None
        if setpoint_kw != told_kw[-1]:
            told_kw.append(setpoint_kw)
            plant.command("battery", setpoint_kw)
        grid.set(203, 18, round(100 * plant.units["grid"].values["power_kw"]))
        store.set(701, 10, round(-1000 * plant.units["battery"].values["power_kw"]))

    device = {"type": "sunspec_battery", "unit": 2} | place
    return home(store={"device": device}, grid={"device": {"type": "sunspec_meter"} | place}), exchange


def month_site(every_s):
    """The demo's data at the size of a home, with limits that bind."""

    def column(name, **keys):
        return {"file": str(ROOT / "examples" / "demo" / "synthetic.csv"), "column": name} | keys

    assets = {
        "house": {"type": "load", "measured_kw": column("load_kw", scale=0.05)},
        "roof": {"type": "pv", "measured_kw": column("pv_kw", scale=0.08), "curtailable": True},
        "battery": {"type": "battery", "capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5},
    }
    prices = {"import_price_per_kwh": column("spot_eur_per_mwh", add=0.12), "export_price_per_kwh": 0.04}
    return gridkeel.load_site(
        {"timezone": "Europe/Zurich", "step": "30min", "assets": assets, "tariff": prices}
        | {"grid": {"max_import_kw": MAX_IMPORT_KW, "max_export_kw": MAX_EXPORT_KW}}
        | {"live": {"control_every": f"{every_s}s"}}
    )


async def month_run(folder, site, devices, options):
    """Return the true cost by step, the steps in which the battery was handed back, and the alerts."""
    start, chance = site.timeline.instant("2024-05-01"), Random(options.seed)
    simulation = Simulation(start=start, end=start + timedelta(options.days), devices=devices, seed=options.seed)
    entries, handed_back, uncurtailed, alerts, beyond_s, longest_s = {}, set(), set(), [], 0, 0
    async with opened(site, folder, simulation) as service:
        plant, clock, battery = service.equipment.plant, service.clock, service.equipment.guards["battery"]
        service.hold_s, service.planning.publish_every_s, faults = np.inf, np.inf, len(plant.outages)
        service.database.connection.execute("PRAGMA synchronous = OFF")
        service.alerts.listeners.append(lambda key, text: text and alerts.append(key))
        while clock.time_s <= simulation.end.timestamp():
            if chance.random() < options.every / (120 if plant.extra_kw else 3600):  # a kettle, about once an hour
                plant.extra_kw = STEP_KW - plant.extra_kw
            await loops.settled_round(service)
            is_commanded = battery.state().sent_kw is not None
            if not is_commanded:
                handed_back.add(service.ledger.step)
            if plant.fault("roof"):
                uncurtailed.add(service.ledger.step)
            is_pushed = is_commanded and plant.units["battery"].power_kw * np.sign(plant.grid_kw) > BAND_KW
            beyond_s = (beyond_s + options.every) * (is_pushed and excess_kw(plant.grid_kw) > BAND_KW)
            longest_s = max(longest_s, beyond_s)
            entries.update([plant.settled] if plant.settled else [])
            clock.time_s += options.every
    worst_kw = max(excess_kw(entries[step].log["grid_kw"]) for step in entries.keys() - handed_back - uncurtailed)
    print(
        f"month: {devices}: {faults} faults, {len(alerts)} alerts, {len(handed_back) * site.timeline.hours:.0f} h "
        f"handed back, {battery.writes.changes / options.days:.0f} writes to the battery a day. Under control, a "
        f"step's mean was at most {worst_kw:.3f} kW beyond a limit. The battery pushed the meter beyond one for at "
        f"most {longest_s} s."
    )
    return {step: sum(entry.costs.values()) for step, entry in entries.items()}, handed_back, alerts


def excess_kw(grid_kw):
    return max(grid_kw - MAX_IMPORT_KW, -MAX_EXPORT_KW - grid_kw, 0.0)


async def month(folder, options):
    site = month_site(options.every)
    clean, _, false_alerts = await month_run(folder / "clean", site, "realistic", options)
    faulty, handed_back, _ = await month_run(folder / "faulty", site, "faulty", options)
    start = site.timeline.instant("2024-05-01")
    idle = gridkeel.backtest(site, start, start + timedelta(options.days), ["idle"], workers=1).to_json()["policies"]
    more = sum(faulty[step] - clean[step] for step in clean.keys() - handed_back)
    share, whole = (
        each / idle["idle"]["costs"]["import"] for each in (more, sum(faulty.values()) - sum(clean.values()))
    )
    print(f"month: the faults cost {share:+.2%} of the idle import cost, or {whole:+.2%} with the hours handed back")
    assert abs(share) < 0.02 and not false_alerts, false_alerts


if __name__ == "__main__":
    figures = {figure.__name__: figure for figure in (steps, protocols, month)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", default=list(figures))
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--every", type=int, default=15, help="seconds between the month's rounds")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("gridkeel").setLevel(logging.ERROR)
    for name in options.figures:
        with TemporaryDirectory() as folder:
            asyncio.run(figures[name](Path(folder), options))
