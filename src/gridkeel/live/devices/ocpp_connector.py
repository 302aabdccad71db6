"""What a charger has said of one connector: its status, its session and its meter values."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

POWER, ENERGY, SOC = "Power.Active.Import", "Energy.Active.Import.Register", "SoC"
IN_SESSION = ("Charging", "SuspendedEV", "SuspendedEVSE")
PLUGGED = ("Preparing", *IN_SESSION)
_STATUSES = {
    status.casefold(): status for status in (*PLUGGED, "Available", "Finishing", "Reserved", "Unavailable", "Faulted")
} | {"occupied": "Preparing"}  # OCPP 1.5's word
_BACKLOG_S = 600  # older values were queued while the charger was offline
_JITTER_S = 2
_HALF_HOUR_S, _WIDEST_ZONE_S, _DRIFT_S = 1800, 12 * 3600, 120


class ChargerClock:
    """Tells live meter values from queued ones, however wrong the charger's clock is.

    The stamps of a queue that is being emptied advance faster than real time. Those of a wrong clock do not.
    """

    def __init__(self) -> None:
        self.lag_s = 0.0  # how far the charger's clock is behind
        self._last: tuple[float, float] | None = None  # the last stamp, and when it came

    def is_live(self, stamp_s: float) -> bool:
        lag_s, last, self._last = time.time() - stamp_s, self._last, (stamp_s, time.monotonic())
        if last is None:  # a lag of whole half hours is a time zone
            is_steady = lag_s < _WIDEST_ZONE_S + _DRIFT_S and abs(math.remainder(lag_s, _HALF_HOUR_S)) < _DRIFT_S
        else:
            is_steady = 0 <= stamp_s - last[0] <= time.monotonic() - last[1] + _JITTER_S
        if is_steady or lag_s < self.lag_s:
            self.lag_s = lag_s
        return lag_s < self.lag_s + _BACKLOG_S


@dataclass
class Connector:
    status: str | None = None
    error: str = ""
    transaction: int | None = None
    power_kw: float = 0.0
    measured_s: float = field(default_factory=time.monotonic)
    soc: float | None = None
    counter: tuple[float, float] | None = None  # the charger's time, and its energy register in kWh
    clock: ChargerClock = field(default_factory=ChargerClock)

    def change(self, written: str, error: str = "") -> None:
        if (status := _STATUSES.get(written.strip().casefold())) is None:
            return
        if status != self.status:
            self.power_kw, self.measured_s, self.counter = 0.0, time.monotonic(), None
        self.status, self.error = status, error
        if status not in PLUGGED:
            self.soc = self.transaction = None

    def take(self, meter_values: object, transaction: int | None) -> None:
        """Take in one message's meter values, unless they were queued."""
        entries = sorted(((_stamp_s(each), each) for each in objects(meter_values)), key=lambda pair: pair[0])
        if not entries or not self.clock.is_live(entries[-1][0]):
            return
        if transaction is not None and self.status is None:  # not all repeat their status when they dial again
            self.status = "Charging"
        if transaction is not None and self.status in IN_SESSION:
            self.transaction = transaction
        for at_s, entry in entries:
            if at_s > entries[-1][0] - _BACKLOG_S:
                self._measure(at_s, objects(entry.get("sampled_value")))

    def _measure(self, at_s: float, samples: list[Mapping[str, Any]]) -> None:
        """Without a measured power, it is the mean since the last count of energy."""
        power_kw, energy_kwh = _total(samples, POWER), _total(samples, ENERGY)
        if energy_kwh is not None and (self.counter is None or at_s != self.counter[0]):
            if power_kw is None and self.counter and at_s > self.counter[0]:
                power_kw = (energy_kwh - self.counter[1]) * 3600 / (at_s - self.counter[0])
            self.counter = at_s, energy_kwh
        if power_kw is not None:
            self.power_kw, self.measured_s = power_kw, time.monotonic()
        if (percent := _total(samples, SOC)) is not None:
            self.soc = percent / 100


def objects(written: object) -> list[Mapping[str, Any]]:
    """Return the objects in a list. One that stands alone is a list of one."""
    return [each for each in (written if isinstance(written, list) else [written]) if isinstance(each, Mapping)]


def _stamp_s(entry: Mapping[str, Any]) -> float:
    try:
        at = datetime.fromisoformat(str(entry.get("timestamp")))
        return at.replace(tzinfo=at.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return time.time()


def _total(samples: list[Mapping[str, Any]], measurand: str) -> float | None:
    """Return the value for all phases, or else their sum, in kW, kWh or percent. NaN if it is no number."""
    by_phase = {}
    for sample in samples:
        said = {key: str(value).strip().casefold() for key, value in sample.items() if value not in (None, "")}
        is_wanted = said.get("measurand", ENERGY.casefold()) == measurand.casefold()
        if is_wanted and said.get("format", "raw") == "raw" and "value" in said:
            per_unit = 1 if measurand == SOC or said.get("unit", "").startswith("k") else 0.001
            try:
                by_phase[said.get("phase")] = float(said["value"]) * per_unit
            except ValueError:
                return math.nan
    return by_phase.get(None, sum(by_phase.values())) if by_phase else None
