"""All devices of a site, each at its own pace: a slow one holds up no other."""

import asyncio
from collections.abc import Collection, Mapping

from gridkeel.live.devices.contract import GRID, DeviceState, Health, ModeCommand, Reading
from gridkeel.live.devices.guard import Guard
from gridkeel.live.devices.reactive import ReactiveControl

_WAIT_S = 2.0
_LAST_WAIT_S = 10.0


class Devices:
    """The Equipment of a real site. Under `dry_run`, no command ever reaches a driver."""

    def __init__(self, guards: Mapping[str, Guard], *, dry_run: bool) -> None:
        self.guards, self.names = guards, tuple(guards)
        self.commanded = tuple(name for name, guard in guards.items() if guard.settings.takes_commands)
        self._writable = () if dry_run else self.commanded
        self._polls: dict[str, asyncio.Task[None]] = {}
        self._writes: dict[str, asyncio.Task[None]] = {}
        self._wanted: dict[str, float | ModeCommand | None] = {}  # the latest that each device has yet to get
        self._released: set[str] = set()
        self._is_urgent = False
        self.reactive_kvar: dict[str, float] = {}  # goes out with each write, and ends when a device is handed back
        self._reactive = {
            name: ReactiveControl(each.driver, each.settings, each.writes) for name, each in guards.items()
        }

    async def read(self) -> dict[str, Reading]:
        awaited = []
        for name, guard in self.guards.items():
            is_first = name not in self._polls
            if is_first or self._polls[name].done():
                self._polls[name] = asyncio.create_task(guard.poll())
                if is_first or not guard.read_fault:
                    awaited.append(self._polls[name])
        await _wait(awaited, _WAIT_S)
        self._send(dict.fromkeys(self._released))  # again, for any that was away when it was handed back
        return {name: reading for name, guard in self.guards.items() if (reading := guard.reading)}

    async def write(self, commands: Mapping[str, float | ModeCommand], *, is_urgent: bool = False) -> None:
        self._is_urgent = is_urgent
        self._released -= commands.keys()
        await _wait(self._send(commands), _WAIT_S)

    async def hand_back(self, names: Collection[str] | None = None, wait_s: float = _WAIT_S) -> None:
        names = self.names if names is None else names
        self._released.update(names)
        self._send(dict.fromkeys(names))
        await _wait([self._writes[name] for name in names if name in self._writes], wait_s)

    def health(self) -> dict[str, Health]:
        health = {name: guard.health() for name, guard in self.guards.items()}
        faults = {name: each.fault for name, each in self._reactive.items() if health[name].status == "ok"}
        return health | {name: Health("disobeys", fault) for name, fault in faults.items() if fault}

    def states(self) -> dict[str, DeviceState]:
        return {name: guard.state(is_meter=name == GRID) for name, guard in self.guards.items()}

    def resume(self, name: str, writes_today: int, found: Mapping[str, float]) -> None:
        self.guards[name].writes.today, self.guards[name].driver.found = writes_today, found

    async def close(self) -> None:
        await self.hand_back(wait_s=_LAST_WAIT_S)
        tasks = [*self._polls.values(), *self._writes.values()]
        for task in tasks:
            task.cancel()
        await _wait(tasks, None)

    def _send(self, commands: Mapping[str, float | ModeCommand | None]) -> list[asyncio.Task[None]]:
        """Gives the tasks that are worth waiting for."""
        started = []
        for name in commands.keys() & self._writable:
            self._wanted[name] = commands[name]
            if name not in self._writes or self._writes[name].done():
                self._writes[name] = asyncio.create_task(self._deliver(name))
                if not self.guards[name].read_fault:
                    started.append(self._writes[name])
        return started

    async def _deliver(self, name: str) -> None:
        while name in self._wanted:
            await self.guards[name].command(self._wanted.pop(name), is_urgent=self._is_urgent)
            if self.guards[name].reading:
                await self._reactive[name].command(0.0 if name in self._released else self.reactive_kvar.get(name, 0.0))


async def _wait(tasks: list[asyncio.Task[None]], most_s: float | None) -> None:
    if tasks:
        await asyncio.wait(tasks, timeout=most_s)
