"""One connector of an OCPP charger, limited by a charging profile that runs out."""

import math
import time
from typing import Any

from ocpp.v16 import call

from gridkeel.live.devices.driver import DeviceSample, Disobeys, Driver, Garbage, Silent
from gridkeel.live.devices.ocpp_listener import STACK_LEVEL, UNITS, Chargers
from gridkeel.live.devices.ocpp_station import PLUGGED, Station, timestamp
from gridkeel.model.devices.kinds import OcppCharger

LEAST_A = 6.0  # below this, cars do not charge
_STEP_A = 0.5  # smaller rises wait for the next renewal, to spare the charger's memory
_FIRST_PROFILE_ID = 4700
_CLOCK_SLACK_S = 60  # a profile starts this much earlier, for a charger whose clock is behind


class Charger(Driver):
    means = "limit"
    falls_back = True

    def __init__(self, chargers: Chargers, settings: OcppCharger) -> None:
        self._chargers, self._settings = chargers, settings
        self._profile_id = _FIRST_PROFILE_ID + settings.connector
        self._in_force: tuple[Station, float, float] | None = None  # on which connection, the amperes, and until when
        self.about = f"OCPP charger {settings.id}, connector {settings.connector}"

    def _station(self) -> Station:
        id = self._settings.id
        if station := self._chargers.stations.get(id):
            return station
        if id in self._chargers.turned_away:
            raise Silent(f"It calls without the password in {self._settings.password_env}. Its user name is {id}.")
        raise Silent(f"It is not connected. Point it at {self._chargers.url(id)}.")

    async def read(self) -> DeviceSample:
        station, settings = self._station(), self._settings
        self.about = f"{station.model or 'OCPP charger'} {settings.id}, connector {settings.connector}"
        connector = station.connectors[settings.connector]
        if connector.status is None or not station.configuration:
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
        station, amperes = self._station(), self._amperes(power_kw)
        if self._in_force:
            last_station, last_amperes, renew_s = self._in_force
            if last_station is station and 0 <= amperes - last_amperes < _STEP_A and time.monotonic() < renew_s:
                return
        self._in_force, sent_s = None, time.monotonic()
        answer = await station.ask(call.SetChargingProfile(self._settings.connector, self._profile(station, amperes)))
        if answer is None or answer.status != "Accepted":
            status = answer.status if answer else "an error"
            raise Disobeys(f"It answers a charging profile with {status}. Turn on smart charging in its settings.")
        self._in_force = station, amperes, sent_s + self._settings.revert_after.total_seconds() / 4

    async def hand_back(self) -> None:
        self._in_force = None
        await self._station().ask(call.ClearChargingProfile(id=self._profile_id))

    def _amperes(self, power_kw: float) -> float:
        """Return the current, rounded down to OCPP's tenths. A current that no car takes is zero."""
        amperes = math.floor(power_kw * 10_000 / (self._settings.voltage_v * self._settings.phases) + 1e-6) / 10
        return amperes if amperes >= LEAST_A else 0.0

    def _profile(self, station: Station, amperes: float) -> dict[str, Any]:
        """Return a default charging profile, which also holds for a later car. The installer's, lower down, remain."""
        settings, level = self._settings, station.configuration.get(STACK_LEVEL, "")
        units = station.configuration[UNITS].lower()
        in_watts = "current" not in units and ("power" in units or units == "w")
        limit = round(amperes * settings.voltage_v * settings.phases) if in_watts else amperes
        start_s = time.time() - _CLOCK_SLACK_S
        duration_s = round(settings.revert_after.total_seconds()) + _CLOCK_SLACK_S
        return {
            "chargingProfileId": self._profile_id,
            "stackLevel": int(level) if level.isdecimal() else 0,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
            "validTo": timestamp(start_s + duration_s),
            "chargingSchedule": {
                "startSchedule": timestamp(start_s),
                "duration": duration_s,
                "chargingRateUnit": "W" if in_watts else "A",
                "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit, "numberPhases": settings.phases}],
            },
        }
