"""Puts a service together, runs it, and takes it apart again."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from random import Random
from typing import Any, Literal

from gridkeel.errors import InputError
from gridkeel.live.community.membership import Membership
from gridkeel.live.devices.background import running
from gridkeel.live.devices.connect import connect
from gridkeel.live.devices.contract import GRID, Equipment
from gridkeel.live.devices.realistic import RealisticDevices
from gridkeel.live.devices.simulated import SimulatedDevices, replayed
from gridkeel.live.devices.simulated_plant import Delays, SimulatedPlant, random_outages
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.alerts import Messenger, log
from gridkeel.live.runtime.clock import Clock, SimulatedClock
from gridkeel.live.runtime.gateway import ServiceGateway
from gridkeel.live.runtime.service import Service, device_names
from gridkeel.live.runtime.state_estimator import given_series
from gridkeel.live.storage.database import Database
from gridkeel.live.storage.renaming import LEDGER_KEY, rename
from gridkeel.model.operation import ELECTRICITY
from gridkeel.site.coverage import When, period
from gridkeel.site.site import Site

_MOST_FAULTY_DAYS = 400


@dataclass(frozen=True)
class Simulation:
    speed: float = 60.0
    start: When = None
    end: When = None
    devices: Literal["ideal", "realistic", "faulty"] = "ideal"
    delays: Delays | None = None  # by default, drawn
    seed: int = 0

    def device_names(self, site: Site) -> list[str]:
        """As at a real site, the first load has no device of its own, unless the devices are ideal."""
        loads = [name for name, each in given_series(site).items() if each.sign > 0 and self.devices != "ideal"]
        rest = next((name for name in loads if site.assets[name].carrier == ELECTRICITY), None)
        return [name for name in (GRID, *site.assets) if name != rest]

    def equipment(self, service: Service) -> Equipment:
        site, now_s, chance = service.site, service.clock.now_s(), Random(self.seed)
        if self.devices == "ideal":
            return SimulatedDevices(site, service.ledger)
        plant = SimulatedPlant(site, service.ledger.state, now_s, self.delays or Delays.drawn(chance), chance)
        if self.devices == "faulty":
            stop = replayed(site).stop if self.end is None else site.timeline.step_at(self.end)
            days = min(max((stop - service.ledger.step) // site.timeline.steps_per_day, 1), _MOST_FAULTY_DAYS)
            plant.outages = random_outages(site, now_s, days, Random(self.seed))
        return RealisticDevices(plant, self.device_names(site), service.clock.now_s)


@asynccontextmanager
async def opened(
    site: Site,
    folder: Path,
    simulation: Simulation | None = None,
    *,
    dry_run: bool = False,
    clock: Clock | None = None,
    renames: Mapping[str, str] = {},
    members: Sequence[str] = (),
) -> AsyncIterator[Service]:
    """A service with everything running but its fast loop and its pages. Leaving hands control back.

    `members` names the assets that stand for the members of a community, and report by themselves.
    """
    if simulation is None:
        _check_devices(site, members)
    elif simulation.start is not None or simulation.end is not None:
        first = site.timeline.time(replayed(site, simulation.start).start)
        period(site, first, simulation.end or site.timeline.time(site.timeline.step_at(first) + 1))
    async with AsyncExitStack() as stack:
        database = Database(folder)
        stack.callback(database.close)
        for old, new in renames.items():
            rename(site, database, old, new)
        if simulation:
            stored = database.document(LEDGER_KEY)
            start_s = site.timeline.seconds(replayed(site, simulation.start).start)
            clock = SimulatedClock(stored["time_s"] if stored else float(start_s))
        devices = simulation.device_names(site) if simulation else [*device_names(site), *members]
        devices = [name for name in devices if not (members and simulation and name == GRID)]
        service = Service(site, database, clock or Clock(), dry_run=dry_run, devices=devices)
        stack.callback(_close, service)
        if site.live.community and not dry_run:
            stack.push_async_callback(Membership(service, site.live.community).aclose)
        await _connect(service, stack, simulation)
        yield service


async def _connect(service: Service, stack: AsyncExitStack, simulation: Simulation | None) -> None:
    site, alerts = service.site, service.alerts
    jobs: dict[str, Callable[[], Coroutine[Any, Any, None]]] = {
        "Planning": partial(service.planning.run, service.offers.answer)
    }
    listeners: list[Callable[[str, str | None], None]] = []
    if site.live.webhook:
        messenger = Messenger(site.live.webhook, site.name, alerts)
        listeners.append(messenger.announce)
        jobs["The webhook"] = messenger.run
    if not service.is_simulated:
        service.feeds.check_secrets()
        jobs["Fetching series"] = service.feeds.run
    links = await stack.enter_async_context(
        connect(site, ServiceGateway(service), dry_run=service.dry_run, devices=not service.is_simulated)
    )
    listeners.append(links.announce)
    alerts.listeners = listeners
    for alert, announce in product(alerts.active.values(), listeners):
        announce(alert.key, alert.text)
    service.attach(simulation.equipment(service) if simulation else links.equipment)
    for name, job in jobs.items():
        await stack.enter_async_context(running(name, job, alerts.set))


def _close(service: Service) -> None:
    service.ledger.save()
    if hasattr(service, "equipment"):  # a start may fail before it has any
        service.device_records.save()
    service.database.commit()
    service.planning.worker.close()


async def keep_going(service: Service, simulation: Simulation | None) -> None:
    """The fast loop. Only a simulation that was given an end ever returns."""
    if simulation is None:
        return await loops.in_real_time(service)
    service.planning.publish_every_s = 1.0
    if simulation.end is not None:
        return await loops.simulated(service, simulation.speed, service.site.timeline.step_at(simulation.end))
    await loops.simulated(service, simulation.speed, replayed(service.site).stop)
    service.alerts.set("simulation", "The site's data ends here, so the simulated clock has stopped.")
    while True:
        await service.planning.decided.wait()
        await loops.settled_round(service)


async def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    task, loop = asyncio.create_task(work), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError, RuntimeError):  # on Windows, or off the main thread
            loop.add_signal_handler(number, task.cancel)
    await asyncio.wait([task])
    if task.cancelled():
        log.info("Stopping, and handing control back to the devices.")
    else:
        task.result()


def _check_devices(site: Site, members: Sequence[str]) -> None:
    names, given = [*device_names(site), *members], given_series(site)
    if not names:
        raise InputError(
            f"{site.document.origin}: names no device. Add a `device` to `grid` and to the assets, or use --simulate."
        )
    text = "has no `device`, so it can be neither read nor commanded. Add one, or remove the asset."
    if problems := [
        site.document.describe(("assets", name), text)
        for name, asset in site.assets.items()
        if name not in names and name not in given and asset.carrier == ELECTRICITY
    ]:
        raise InputError(*problems)
