"""The members as the coordinator's devices, beside those of the common assets."""

from collections.abc import Collection, Mapping

from gridkeel.live.community.hub import Hub
from gridkeel.live.devices.contract import GRID, DeviceState, Equipment, Health, ModeCommand, Reading
from gridkeel.live.runtime.service import Service

_SILENT = "It does not answer, and is counted at its last plan."


class MemberEquipment:
    """Reads the members' latest calls, and leaves each its share. A silent member reads as its last schedule."""

    def __init__(self, service: Service, hub: Hub, common: Equipment) -> None:
        self._service, self._hub, self._common = service, hub, common
        self._step = self._reads = 0
        self._unused = {GRID} if service.is_simulated else set()  # a simulated meter is the sum of the readings
        self.names = [*hub.seats, *(name for name in common.names if name not in {*hub.seats, *self._unused})]
        self.commanded = list(dict.fromkeys([*hub.seats, *common.commanded]))

    async def read(self) -> Mapping[str, Reading]:
        readings = {name: each for name, each in (await self._common.read()).items() if name not in self._unused}
        now, now_s = self._service.ledger.now(), self._service.clock.now_s()
        self._step, self._reads = now.step, 1 + self._reads * (now.step == self._step)
        for name, seat in self._hub.seats.items():
            exchange, reported = seat.reported.exchange, seat.reported
            if exchange and not (self._hub.is_present(seat) and now_s - exchange.time_s < self._hub.silent_after_s):
                exchange = reported.exchange = seat.share_kw = None
            if exchange and reported.is_silent and not self._service.is_simulated:
                self._service.replan()
            power_kw = exchange.power_kw if exchange else reported.expected_kw(now)
            reported.rule_kw += ((exchange.rule_kw if exchange else power_kw) - reported.rule_kw) / self._reads
            reported.is_silent = exchange is None
            if exchange and self._service.is_simulated and seat.share_kw is not None:
                power_kw = seat.share_kw  # it obeys before the clock moves on
            readings[name] = Reading({"power_kw": power_kw}, now_s)
        return readings

    async def write(self, commands: Mapping[str, float | ModeCommand], *, is_urgent: bool = False) -> None:
        for name, seat in self._hub.seats.items():
            share_kw = commands.get(name) if seat.reported.exchange and self._service.command.is_planned else None
            seat.share_kw = None if isinstance(share_kw, ModeCommand) else share_kw
        own = {name: each for name, each in commands.items() if name in self._common.commanded}
        await self._common.write(own, is_urgent=is_urgent)

    async def hand_back(self, names: Collection[str] | None = None) -> None:
        for name, seat in self._hub.seats.items():
            if names is None or name in names:
                seat.share_kw = None
        await self._common.hand_back(names and [name for name in names if name in self._common.commanded])

    def health(self) -> Mapping[str, Health]:
        common = {name: each for name, each in self._common.health().items() if name not in self._unused}
        is_early = self._service.health.is_starting(self._service.clock.steady_s())
        absent = Health("connecting" if is_early else "silent", _SILENT)
        return common | {
            name: Health("ok") if seat.reported.exchange else absent for name, seat in self._hub.seats.items()
        }

    def states(self) -> Mapping[str, DeviceState]:
        return self._common.states()

    def resume(self, name: str, writes_today: int, found: Mapping[str, float]) -> None:
        self._common.resume(name, writes_today, found)
