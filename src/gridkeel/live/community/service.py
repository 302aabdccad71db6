"""`gridkeel run` for a community: a service on the shared meter, whose devices are the members."""

import asyncio
import hmac
import json
import os
import sys
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from urllib.parse import quote

from gridkeel.errors import InputError
from gridkeel.live.community.coordinator import CoordinatorController
from gridkeel.live.community.equipment import MemberEquipment
from gridkeel.live.community.hub import Hub
from gridkeel.live.community.remote_member import coordinator_site
from gridkeel.live.devices.simulated import replayed
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.alerts import log
from gridkeel.live.runtime.clock import SimulatedClock
from gridkeel.live.runtime.service import Service
from gridkeel.live.runtime.startup import Simulation, opened
from gridkeel.model.devices.fields import secret
from gridkeel.site.community import LiveCommunity

_TOKEN_ENV = "GRIDKEEL_MEMBER_TOKEN"
_STOP_WITHIN_S = 30.0


class RunningCommunity:
    """A coordinator, and the members that it starts itself."""

    def __init__(self, community: LiveCommunity) -> None:
        _refuse_what_cannot_run(community)
        self.community = community
        self.hub = Hub(community.listings, community.sharing.silent_after.total_seconds())
        self.site = coordinator_site(community, {name: seat.reported for name, seat in self.hub.seats.items()})
        self._started: dict[str, asyncio.subprocess.Process] = {}

    def with_start(self, simulation: Simulation) -> Simulation:
        """Return a simulation that starts at one time for all: by default, the latest of the members' own starts."""
        if simulation.start:
            return simulation
        if not (sites := self.community.started.values()):
            raise InputError("--from is missing. Give the time at which the members' simulations start.")
        return replace(simulation, start=self.site.timeline.iso(max(replayed(site).start for site in sites)))

    def tokens(self, own_token: str) -> dict[str, str]:
        """Return each member's token. That of a member which is started here follows from the community's own."""
        tokens = {
            name: secret(each.token_env).strip()
            if each.token_env
            else hmac.digest(own_token.encode(), f"member/{name}".encode(), "sha256").hex()
            for name, each in self.community.listings.items()
        }
        if len({own_token, "", *tokens.values()}) < len(tokens) + 2:
            text = "must each have a token of their own, which is not the community's. Change those that are the same."
            raise InputError(self.site.document.describe(("members",), text))
        return tokens

    @asynccontextmanager
    async def opened(
        self, folder: Path, simulation: Simulation | None, renames: Mapping[str, str] = {}
    ) -> AsyncIterator[Service]:
        ideal = simulation and replace(simulation, devices="ideal")
        async with opened(self.site, folder, ideal, renames=renames, members=list(self.hub.seats)) as service:
            service.planning.controller = CoordinatorController(service.site, self.community, self.hub)
            service.attach(MemberEquipment(service, self.hub, service.equipment))
            try:
                yield service
            finally:
                self.hub.close()
                await service.planning.finished()

    @asynccontextmanager
    async def members(
        self, address: str, tokens: Mapping[str, str], folder: Path, simulation: Simulation | None
    ) -> AsyncIterator[None]:
        """Run each member without `token_env` as a process of its own, while the block lasts."""
        async with AsyncExitStack() as stack:
            stack.callback(self.hub.close)
            for name, listing in self.community.listings.items():
                if listing.token_env or not listing.site:
                    continue
                link = {"url": address.replace("//0.0.0.0:", "//127.0.0.1:"), "token_env": _TOKEN_ENV}
                changes = {**listing.set, "name": name, "live.community": link}
                self._started[name] = process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-m", "gridkeel", "run", "--port=0", *_flags(simulation)),
                    f"--data={folder / 'members' / quote(name, safe='')}",
                    *(f"--set={key}={json.dumps(value, default=str)}" for key, value in changes.items()),
                    (self.site.document.folder / listing.site).absolute(),
                    env=self._environment() | {_TOKEN_ENV: tokens[name]},
                )
                stack.push_async_callback(_stop, process)
            yield

    def _environment(self) -> dict[str, str]:
        kept_back = {"GRIDKEEL_TOKEN", *(each.token_env for each in self.community.listings.values())}
        return {key: value for key, value in os.environ.items() if key not in kept_back}

    async def keep_going(self, service: Service, simulation: Simulation | None) -> None:
        """The fast loop. In a simulation the members' clocks set the pace, and all wait for the one that is last."""
        if simulation is None:
            return await loops.in_real_time(service)
        hub, timeline = self.hub, service.site.timeline
        end_s = timeline.seconds(timeline.step_at(simulation.end)) if simulation.end else inf
        hub.time_s, service.hold_s = service.clock.now_s(), timeline.step_s
        log.info("Waiting for %s.", ", ".join(hub.seats))
        await hub.until(
            lambda: all(seat.waiting or seat.heard_s > 0 or self._has_ended(name) for name, seat in hub.seats.items())
        )
        while True:
            due = await hub.gathered()
            if not due:
                await hub.until(hub.has_calls_waiting, hub.silent_after_s if simulation.end else inf)
                if hub.has_calls_waiting():
                    continue
                log.warning("No member is left, so the simulation ends here.")
                break
            await self._simulated_round(service, min(hub.time_s, end_s))
            is_agreed = all(seat.waiting and seat.waiting.negotiation == hub.concluded for seat in due)
            hub.release(due)
            if hub.time_s > end_s or (hub.time_s == end_s and is_agreed and hub.planned_s >= end_s):
                break
        with suppress(TimeoutError):
            async with asyncio.timeout(_STOP_WITHIN_S):
                await asyncio.gather(*(process.wait() for process in self._started.values()))
        return None

    def _has_ended(self, name: str) -> bool:
        return name in self._started and self._started[name].returncode is not None

    async def _simulated_round(self, service: Service, time_s: float) -> None:
        """Run a round, and another under the plan that it asks for, unless that plan is waiting for the members."""
        hub = self.hub
        assert isinstance(service.clock, SimulatedClock)
        service.clock.time_s = time_s
        await loops.guarded_round(service)
        planned = asyncio.create_task(service.planning.finished())
        planned.add_done_callback(lambda _: hub.notify())
        try:
            await hub.until(lambda: planned.done() or hub.negotiation)
            if planned.done():
                hub.planned_s = service.site.timeline.seconds(service.ledger.step)
        finally:
            planned.cancel()
        if service.planning.decided.is_set():
            service.planning.decided.clear()
            await loops.guarded_round(service)
        await service.sense()


def _flags(simulation: Simulation | None) -> list[str]:
    if simulation is None:
        return []
    given = {"speed": simulation.speed, "devices": simulation.devices, "from": simulation.start, "to": simulation.end}
    return ["--simulate", *(f"--{flag}={value}" for flag, value in given.items() if value)]


async def _stop(process: asyncio.subprocess.Process) -> None:
    with suppress(ProcessLookupError):
        process.terminate()
    await process.wait()


def _refuse_what_cannot_run(community: LiveCommunity) -> None:
    describe, sharing, markets = community.shared.document.describe, community.sharing, community.shared.markets
    problems = []
    if "islanding" in markets:
        problems.append(describe(("islanding",), "needs one plan for all, which `run` does not make. Leave it out."))
    if sharing.coordination in ("selfish", "alone"):
        problems.append(describe(("sharing", "coordination"), "is for studies. To run a community, use `distributed`."))
    if sharing.billing == "shapley":
        text = "needs each member's cost alone, which a running community lacks. Use `mid_market` or `pro_rata`."
        problems.append(describe(("sharing", "billing"), text))
    if problems:
        raise InputError(*problems)
