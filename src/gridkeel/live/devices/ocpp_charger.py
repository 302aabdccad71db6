"""One connector of an OCPP charger, limited by a charging profile that runs out."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

from ocpp.v16 import call

from gridkeel.live.devices.driver import DeviceSample, Disobeys, Driver, Garbage, Silent
from gridkeel.live.devices.fair_share import tenths
from gridkeel.live.devices.ocpp_connector import IN_SESSION, PLUGGED
from gridkeel.live.devices.ocpp_listener import STACK_LEVEL, UNITS, Chargers
from gridkeel.live.devices.ocpp_station import Station, timestamp
from gridkeel.model.devices.kinds import OcppCharger

STEP_A = 0.5  # smaller rises wait for the next renewal, to spare the charger's memory
DEFAULT, SESSION = "TxDefaultProfile", "TxProfile"
_FIRST_PROFILE_IDS = {DEFAULT: 4700, SESSION: 4900}
_CLOCK_SLACK_S = 60  # a profile starts this much earlier, for a charger whose clock is behind
_WORST_CLOCK_S = 15 * 3600  # beyond any time zone; a profile is not stretched further


@dataclass
class Sent:
    """The profiles sent on one connection, and what came of them."""

    station: Station
    levels: dict[str, int] = field(default_factory=dict)  # by purpose, the stack level that was last accepted
    session: tuple[int | None] | None = None  # the transaction, if one runs; its id may be unknown
    session_profile_taken: bool | None = None  # None: not tried in this session
    phases: int = 3
    amperes: float = 0.0
    renew_s: float = -math.inf


class Charger(Driver):
    means = "limit"
    falls_back = True

    def __init__(self, chargers: Chargers, settings: OcppCharger) -> None:
        self._chargers, self._settings = chargers, settings
        self._sent: Sent | None = None
        chargers.connectors[settings.id].add(settings.connector)
        self.about = f"OCPP charger {settings.id}, connector {settings.connector}"

    def _station(self) -> Station:
        id = self._settings.id
        if station := self._chargers.stations.get(id):
            return station
        if id in self._chargers.turned_away:
            raise Silent(f"It calls without the password in {self._settings.password_env}. Its user name is {id}.")
        if id in self._chargers.other_version:
            raise Silent("It calls in another version of OCPP. Choose 1.6 JSON in its settings.")
        raise Silent(f"It is not connected. Point it at {self._chargers.url(id)}.")

    async def read(self) -> DeviceSample:
        station, settings = self._station(), self._settings
        self.about = f"{station.model or 'OCPP charger'} {settings.id}, connector {settings.connector}"
        connector = station.connectors[settings.connector]
        if connector.status is None or station.configuration is None:
            raise Silent(f"It has not yet reported on connector {settings.connector}.")
        if connector.status == "Faulted":
            raise Garbage(f"It reports a fault: {connector.error}.")
        values = {"power_kw": 0.0, "plugged": float(connector.status in PLUGGED)}
        values |= {} if connector.soc is None else {"soc": connector.soc}
        if connector.status != "Charging":
            return DeviceSample(values, time.monotonic())
        if time.monotonic() - connector.measured_s > settings.stale_after.total_seconds():
            raise Silent("It charges but sends no current meter values. Check its sample interval and its clock.")
        return DeviceSample(values | {"power_kw": connector.power_kw}, connector.measured_s)

    async def write(self, power_kw: float) -> None:
        """Set the default profile, for a later car, and the running session's, since some apply no other to it."""
        station, phases = self._station(), int(self._settings.phases)
        if self._settings.switches_phases and not self._amperes(power_kw, phases):
            phases = 1 if self._amperes(power_kw, 1) else self._sent.phases if self._sent else phases
        amperes = self._amperes(power_kw, phases)
        if self._sent is None or self._sent.station is not station:
            self._sent = Sent(station)
        sent, connector = self._sent, station.connectors[self._settings.connector]
        session = (connector.transaction,) if connector.status in IN_SESSION else None
        if session != sent.session:
            sent.session, sent.session_profile_taken = session, None
        elif phases == sent.phases and 0 <= amperes - sent.amperes < STEP_A and time.monotonic() < sent.renew_s:
            return
        sent.renew_s, sent.phases, sent_s = -math.inf, phases, time.monotonic()
        status = await self._set(sent, DEFAULT, amperes)
        if session and (sent.session_profile_taken is not False or status != "Accepted"):
            was_taken = sent.session_profile_taken
            sent.session_profile_taken = await self._set(sent, SESSION, amperes) == "Accepted"
            if was_taken and not sent.session_profile_taken:  # the old one would overrule the default
                await station.ask(call.ClearChargingProfile(id=self._profile_id(SESSION)))
                sent.session_profile_taken = None
        if status != "Accepted" and not sent.session_profile_taken:
            raise Disobeys(f"It answers a charging profile with {status}. Turn on smart charging in its settings.")
        sent.amperes, sent.renew_s = amperes, sent_s + self._settings.revert_after.total_seconds() / 4

    async def _set(self, sent: Sent, purpose: str, amperes: float) -> str:
        """Send a profile at the highest stack level that the charger takes, and return its last answer."""
        named = (sent.station.configuration or {}).get(STACK_LEVEL.lower(), "")
        highest = int(named[:4]) if named.isdecimal() else 0
        levels = sorted({highest, max(highest - 1, 0), *(highest >> shift for shift in range(15))}, reverse=True)
        first = sent.levels.get(purpose, sent.levels.get(DEFAULT, highest))
        for level in dict.fromkeys([first, *levels]):
            profile = self._profile(sent.station, purpose, level, amperes, sent.phases)
            answer = await sent.station.ask(call.SetChargingProfile(self._settings.connector, profile))
            status = str(answer.status)[:20] if answer else "an error"
            if status == "Accepted":
                sent.levels[purpose] = level
            if status in ("Accepted", "NotSupported"):
                break
        return status

    async def hand_back(self) -> None:
        if self._sent:
            self._sent.renew_s, self._sent.session_profile_taken = -math.inf, None
        for purpose in (DEFAULT, SESSION):
            await self._station().ask(call.ClearChargingProfile(id=self._profile_id(purpose)))

    def _profile_id(self, purpose: str) -> int:
        return _FIRST_PROFILE_IDS[purpose] + self._settings.connector

    def _amperes(self, power_kw: float, phases: int) -> float:
        return tenths(power_kw * 1000 / (self._settings.voltage_v * phases))

    def _profile(self, station: Station, purpose: str, level: int, amperes: float, phases: int) -> dict[str, Any]:
        """Return a charging profile that holds now, both by the true time and by the charger's stamps."""
        settings, connector = self._settings, station.connectors[self._settings.connector]
        units = (station.configuration or {}).get(UNITS.lower(), "").lower()
        in_watts = "current" not in units and ("power" in units or units == "w")
        limit = round(amperes * settings.voltage_v * phases) if in_watts else amperes
        lag_s = connector.clock.lag_s if _CLOCK_SLACK_S < abs(connector.clock.lag_s) < _WORST_CLOCK_S else 0.0
        start_s = time.time() - _CLOCK_SLACK_S - max(lag_s, 0)
        duration_s = round(settings.revert_after.total_seconds() + abs(lag_s)) + _CLOCK_SLACK_S
        return {
            "chargingProfileId": self._profile_id(purpose),
            "transactionId": connector.transaction if purpose == SESSION else None,
            "stackLevel": level,
            "chargingProfilePurpose": purpose,
            "chargingProfileKind": "Absolute",
            "validTo": timestamp(start_s + duration_s),
            "chargingSchedule": {
                "startSchedule": timestamp(start_s),
                "duration": duration_s,
                "chargingRateUnit": "W" if in_watts else "A",
                "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit, "numberPhases": phases}],
            },
        }
