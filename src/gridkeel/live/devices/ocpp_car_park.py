"""Many OCPP chargers behind one limit, as one device.

A current is granted only if it fits beside all that the other chargers could draw while it lasts, whether or not they
hear from gridkeel again. A profile pauses between its grant and its fall-back current, so that no charger rises to the
second while another still has the first. The limit therefore holds whenever gridkeel, or any line, fails.
"""

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence

from gridkeel.live.devices import ocpp_bay
from gridkeel.live.devices.driver import DeviceSample, Driver, Silent
from gridkeel.live.devices.fair_share import LEAST_A, PossibleDraw, equal_shares, tenths
from gridkeel.live.devices.ocpp_bay import Bay, Grant
from gridkeel.live.devices.ocpp_charger import STEP_A
from gridkeel.model.devices.car_park_readings import ReportedCar, as_readings
from gridkeel.model.devices.kinds import OcppCarPark

TURN_KWH = 1.5  # a car that charges gives way once it has had this much more than one that waits
_DIALLING_S = 120.0  # after the start, before a charger that has not called is reported


class CarParkChargers(Driver):
    means = "limit"
    falls_back = True

    def __init__(
        self, bays: Sequence[Bay], settings: OcppCarPark, limit_kw: float, alert: Callable[[str | None], None]
    ) -> None:
        self._bays, self._alert, self._kw_per_a = bays, alert, settings.voltage_v * settings.phases / 1000
        limit_kw = min(limit_kw, len(bays) * settings.connector_max_a * self._kw_per_a)
        self._limit_a, self._hold_s = limit_kw / self._kw_per_a, settings.revert_after.total_seconds()
        fall_back_kw = limit_kw if settings.fall_back_kw is None else min(settings.fall_back_kw, limit_kw)
        shares_a = equal_shares(fall_back_kw / self._kw_per_a, [bay.most_a for bay in bays])
        for bay, share_a in zip(bays, shares_a, strict=True):
            bay.fall_back_a = share_a
        self._started_s, self._lock = time.monotonic(), asyncio.Lock()
        self._commanded_a: float | None = None
        self._is_resumed, self._events = False, 0
        self._cars: dict[int, ReportedCar] = {}
        self.about = f"{len(bays)} OCPP connectors behind {self._limit_a:.0f} A"

    async def read(self) -> DeviceSample:
        for bay in self._bays:
            await bay.observe()
        cars = {
            number: ReportedCar(bay.taken_kwh, bay.is_full or not bay.is_reachable)
            for number, bay in enumerate(self._bays, 1)
            if bay.has_car
        }
        before, after = ({number: car.is_full for number, car in each.items()} for each in (self._cars, cars))
        self._cars, self._events = cars, self._events + (before != after)
        faults = [f"{bay.name}: {fault}" for bay in self._bays if (fault := bay.write_fault or bay.read_fault)]
        self.doubt = f"has {len(faults)} of {len(self._bays)} connectors at fault. {faults[0]}" if faults else ""
        if time.monotonic() - self._started_s > _DIALLING_S:
            self._alert(f"{self.doubt} What they might draw is withheld from the others." if faults else None)
        if all(bay.read_fault and not bay.is_reachable for bay in self._bays):
            raise Silent(f"It {self.doubt}")
        power_kw = sum(bay.power_kw for bay in self._bays)
        return DeviceSample({"power_kw": power_kw, **as_readings(cars, self._events)}, time.monotonic())

    @property
    def is_due(self) -> bool:
        return self._commanded_a is not None  # cars come, leave and take turns while the command stands

    async def write(self, power_kw: float) -> None:
        self._commanded_a = power_kw / self._kw_per_a
        async with self._lock:
            self._resume()
            await self._grant(self._shares_a(self._commanded_a))

    async def hand_back(self) -> None:
        """Bring each charger down to its fall-back current, and let the others rise to theirs once that is safe."""
        self._commanded_a = None
        async with self._lock:
            self._resume()
            await self._grant({bay: min(bay.amperes, bay.fall_back_a) for bay in self._bays if bay.is_reachable})
            now_s, reached = time.monotonic(), [bay for bay in self._bays if bay.is_reachable]
            raised_s = max(bay.possible.raised_until_s() for bay in self._bays) - now_s
            wait_s = max(raised_s, 0.0) + ocpp_bay.CLOCK_ERROR_S
            await self._send({bay: Grant(bay.amperes, 0.0, wait_s) for bay in reached}, now_s)

    def _resume(self) -> None:
        """A charger that took a fall-back current in an earlier run is back at it once that run's grant has ended."""
        if not self._is_resumed:
            self._is_resumed, end_s = True, self._started_s + self._hold_s + ocpp_bay.CLOCK_ERROR_S + ocpp_bay.SETTLE_S
            for bay in self._bays:
                if bay.name in self.found:
                    bay.possible = PossibleDraw(self.found[bay.name], granted=[(bay.most_a, end_s)])

    def _shares_a(self, commanded_a: float) -> dict[Bay, float]:
        """Return equal shares for the cars that want current. If they are too many, those that had least go first."""
        now_s = time.monotonic()
        lost = [bay for bay in self._bays if bay.write_fault or not bay.is_reachable]
        steered = [bay for bay in self._bays if bay not in lost and bay.usable_a == bay.most_a]
        fixed_a = {bay: bay.usable_a for bay in self._bays if bay not in lost and bay not in steered}
        free_a = self._limit_a - sum(bay.possible.most_a(now_s, math.inf) for bay in lost)
        free_a -= sum(fixed_a.values())
        commanded_a -= sum(amperes for bay, amperes in fixed_a.items() if bay.wants_current)
        queue = [bay for bay in steered if bay.wants_current]
        queue.sort(key=lambda bay: bay.taken_kwh - TURN_KWH * (bay.amperes > 0))
        shares_a = equal_shares(min(commanded_a, free_a), [bay.most_a for bay in queue])
        # A car shows that it wants current only while it is offered some, so these get what is left of the limit.
        resting = [bay for bay in steered if bay.is_full or bay.is_waiting]
        offered_a = equal_shares(free_a - sum(shares_a), [LEAST_A] * len(resting))
        reached = [bay for bay in self._bays if bay.is_reachable]
        return dict.fromkeys(reached, 0.0) | fixed_a | dict(zip(queue + resting, shares_a + offered_a, strict=True))

    async def _grant(self, shares_a: Mapping[Bay, float]) -> None:
        """Send each share as far as it fits now. The rest follows in a later round, when others have come down."""
        now_s, grants, late_s = time.monotonic(), {}, ocpp_bay.CLOCK_ERROR_S + ocpp_bay.SETTLE_S
        counted_a = {bay: bay.possible.most_a(now_s, now_s + self._hold_s + late_s) for bay in self._bays}
        pause_s = self._hold_s / 2 + late_s + ocpp_bay.CLOCK_ERROR_S  # so that one renewal may be lost
        for bay, share_a in shares_a.items():
            amperes = tenths(min(share_a, self._limit_a - sum(counted_a.values()) + counted_a[bay]))
            if bay.needs_renewal or not 0 <= amperes - bay.amperes < STEP_A:
                grants[bay] = Grant(amperes, self._hold_s, self._hold_s + pause_s)
                counted_a[bay] = max(counted_a[bay], amperes)
        await self._send(grants, now_s)

    async def _send(self, grants: Mapping[Bay, Grant], now_s: float) -> None:
        for bay, grant in grants.items():
            bay.count(grant, now_s)
        await asyncio.gather(*(bay.send() for bay in grants))
        self.found = {**self.found, **{bay.name: bay.fall_back_a for bay in grants if not bay.write_fault}}
