"""One connector of a car park: its car, and a charging profile that ends in a fall-back current."""

import math
import time
from typing import Any, NamedTuple

from ocpp.v16 import call

from gridkeel.live.devices.driver import Disobeys, Fault, Garbage, Silent
from gridkeel.live.devices.fair_share import PossibleDraw
from gridkeel.live.devices.ocpp_charger import DEFAULT, SESSION, Charger, Sent
from gridkeel.live.devices.ocpp_connector import IN_SESSION, Connector
from gridkeel.live.devices.ocpp_listener import Chargers
from gridkeel.live.devices.ocpp_station import Station, timestamp
from gridkeel.model.devices.kinds import OcppCharger
from gridkeel.timeseries.timeline import DAY_S

CLOCK_ERROR_S = 30.0  # by which a charger may change its current sooner or later than it was told
SETTLE_S = 10.0  # IEC 61851-1 gives a car 5 s to follow a lower current, and the charger needs time too
FULL_AFTER_S = 60.0  # of taking nothing of a current that is offered
RETRY_S = 30.0
_LONGEST_READ_GAP_S = 300.0


class Grant(NamedTuple):
    """A current for some seconds; then, until `fall_back_after_s`, no more than the fall-back current; then that."""

    amperes: float
    hold_s: float
    fall_back_after_s: float


class Bay(Charger):
    """A connector whose profile never runs out, so that it is never left to the charger's own limit."""

    def __init__(self, chargers: Chargers, settings: OcppCharger, most_a: float) -> None:
        super().__init__(chargers, settings)
        self.name, self.most_a, self.fall_back_a = f"{settings.id}/{settings.connector}", most_a, 0.0
        # An earlier run may have granted it anything, and it may never have had a profile.
        self.possible = PossibleDraw(most_a)
        self.has_car = self.is_full = self.is_waiting = False
        self.power_kw = self.taken_kwh = self.amperes = 0.0
        self.read_fault: Fault | None = None
        self.write_fault: Fault | None = None
        self._grant, self._granted_s, self._fall_back_s = Grant(0.0, 0.0, 0.0), -math.inf, -math.inf
        self._read_s, self._unused_since_s, self._retry_s = time.monotonic(), math.inf, -math.inf

    @property
    def _connector(self) -> Connector | None:
        station = self._chargers.stations.get(self._settings.id)
        return station.connectors[self._settings.connector] if station and station.configuration is not None else None

    @property
    def is_reachable(self) -> bool:
        return self._connector is not None and time.monotonic() >= self._retry_s

    @property
    def wants_current(self) -> bool:
        return self.has_car and not self.is_full

    @property
    def usable_a(self) -> float:
        """The most that it may be granted. One whose clock is wrong would end a higher current at the wrong time."""
        is_off = (connector := self._connector) is not None and abs(connector.clock.lag_s) > CLOCK_ERROR_S
        return self.fall_back_a if is_off else self.most_a

    @property
    def _session(self) -> tuple[int | None] | None:
        connector = self._connector
        is_running = connector and (connector.status in IN_SESSION or connector.transaction)
        return (connector.transaction,) if connector and is_running else None

    @property
    def needs_renewal(self) -> bool:
        sent, station = self._sent, self._chargers.stations.get(self._settings.id)
        is_same = sent is not None and sent.station is station and sent.session == self._session
        return not (sent and is_same) or time.monotonic() >= sent.renew_s

    async def observe(self) -> None:
        """Follow its car. One on a charger that is away is taken to be still there."""
        now_s = time.monotonic()
        self.taken_kwh += self.power_kw * min(now_s - self._read_s, _LONGEST_READ_GAP_S) / 3600
        self._read_s, self.read_fault = now_s, None
        try:
            self.power_kw = (await self.read()).values["power_kw"]
            if not -1 <= self.power_kw <= self.most_a * self._settings.voltage_v * 6 / 1000:
                raise Garbage(f"It reports {self.power_kw:g} kW, which cannot be.")
        except Fault as fault:
            self.power_kw, self.read_fault = 0.0, fault
        if (connector := self._connector) is None or connector.status is None:
            return
        self.has_car = connector.status in IN_SESSION or (connector.status == "Preparing" and bool(self._session))
        self.is_waiting = connector.status == "Preparing" and not self.has_car
        is_unused = connector.status in ("SuspendedEV", "Preparing") and self.has_car and self.amperes > 0
        self._unused_since_s = min(self._unused_since_s, now_s) if is_unused else math.inf
        is_resting = self.has_car and connector.status != "Charging"
        self.is_full = is_resting and (self.is_full or now_s - self._unused_since_s >= FULL_AFTER_S)
        self.taken_kwh *= self.has_car

    def count(self, grant: Grant, now_s: float) -> None:
        """Count a grant that is about to be sent."""
        self._grant, self._granted_s = grant, now_s
        end_s = now_s + grant.hold_s + CLOCK_ERROR_S + SETTLE_S
        is_timed = self.usable_a == self.most_a
        self._fall_back_s = now_s + grant.fall_back_after_s - CLOCK_ERROR_S if is_timed else -math.inf
        if grant.amperes <= self.fall_back_a:
            end_s = now_s + grant.fall_back_after_s + CLOCK_ERROR_S
        self.possible.sent(grant.amperes, end_s, self.fall_back_a, self._fall_back_s)

    async def send(self) -> None:
        """Put the grant that was counted in force. A fault is kept, and the charger is left alone for a while."""
        try:
            await self._set_profiles()
        except Fault as fault:
            self.write_fault, self._retry_s, self._sent = fault, time.monotonic() + RETRY_S, None
            return
        now_s, self.amperes, self.write_fault = time.monotonic(), self._grant.amperes, None
        self.possible.accepted(now_s, now_s + SETTLE_S, self.fall_back_a, self._fall_back_s)

    async def _set_profiles(self) -> None:
        station, session = self._station(), self._session
        if self._sent is None or self._sent.station is not station:
            self._sent = Sent(station, phases=self._settings.phases)
        sent = self._sent
        if (status := await self._set(sent, DEFAULT, self._grant.amperes)) != "Accepted":
            raise Disobeys(f"It answers a charging profile with {status}. Turn on smart charging in its settings.")
        is_refused = session and await self._set(sent, SESSION, self._grant.amperes) != "Accepted"
        if is_refused and await station.ask(call.ClearChargingProfile(id=self._profile_id(SESSION))) is None:
            raise Silent("It does not clear its session's profile, which would overrule the new one.")
        sent.session, sent.renew_s = session, self._granted_s + self._grant.hold_s / 4

    def _profile(self, station: Station, purpose: str, level: int, amperes: float, phases: int) -> dict[str, Any]:
        """Return a profile that began a day ago, so that it holds whatever the charger's clock says."""
        profile, grant = super()._profile(station, purpose, level, amperes, phases), self._grant
        schedule = profile["chargingSchedule"]
        del profile["validTo"], schedule["duration"]
        per_a = self._settings.voltage_v * phases if schedule["chargingRateUnit"] == "W" else 1
        changes = {0: amperes, DAY_S + round(grant.hold_s): min(amperes, self.fall_back_a)}
        changes[DAY_S + round(grant.fall_back_after_s)] = self.fall_back_a
        periods: list[dict[str, float]] = []
        for start_s, each_a in changes.items():
            limit = each_a if per_a == 1 else round(each_a * per_a)
            if not periods or periods[-1]["limit"] != limit:
                periods.append({"startPeriod": start_s, "limit": limit, "numberPhases": phases})
        schedule["startSchedule"] = timestamp(time.time() - (time.monotonic() - self._granted_s) - DAY_S)
        schedule["chargingSchedulePeriod"] = periods
        return profile
