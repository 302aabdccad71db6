"""One charger's OCPP 1.6 conversation, and what it has said of its connectors."""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from ocpp import routing
from ocpp.exceptions import OCPPError
from ocpp.v16 import ChargePoint, call_result
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from gridkeel.live.devices.background import SILENT_LOG
from gridkeel.live.devices.driver import Silent

POWER, ENERGY, SOC = "Power.Active.Import", "Energy.Active.Import.Register", "SoC"
PLUGGED = ("Preparing", "Charging", "SuspendedEV", "SuspendedEVSE")
_MOST_CONNECTORS = 100
_ANSWER_S = 8
_HEARTBEAT_S = 60
_BACKLOG_S = 600  # older values were queued while the charger was offline
_transactions = itertools.count(int(time.time()) % 2**30)  # unlike those of earlier runs
on: Callable[..., Callable[[Any], Any]] = routing.on


@dataclass
class Connector:
    status: str | None = None
    error: str = ""
    power_kw: float = 0.0
    measured_s: float = field(default_factory=time.monotonic)
    soc: float | None = None
    counter: tuple[float, float] | None = None  # the charger's time, and its energy register in kWh

    def change(self, status: str, error: str) -> None:
        if status != self.status:
            self.power_kw, self.measured_s, self.counter = 0.0, time.monotonic(), None
        self.status, self.error = status, error
        if status not in PLUGGED:
            self.soc = None

    def measure(self, at_s: float, samples: list[Mapping[str, str]]) -> None:
        """Take in meter values. Without a measured power, it is the mean since the last count of energy."""
        power_kw, energy_kwh = _total(samples, POWER), _total(samples, ENERGY)
        if energy_kwh is not None and (self.counter is None or at_s > self.counter[0]):
            if power_kw is None and self.counter:
                power_kw = (energy_kwh - self.counter[1]) * 3600 / (at_s - self.counter[0])
            self.counter = at_s, energy_kwh
        if power_kw is not None:
            self.power_kw, self.measured_s = power_kw, time.monotonic()
        if (percent := _total(samples, SOC)) is not None:
            self.soc = percent / 100


def _total(samples: list[Mapping[str, str]], measurand: str) -> float | None:
    """Return the value for all phases, or else their sum, in kW, kWh or percent. NaN if it is no number."""
    by_phase = {}
    for sample in samples:
        if sample.get("measurand", ENERGY) == measurand and sample.get("format", "Raw") == "Raw":
            per_unit = 1 if measurand == SOC or sample.get("unit", "").startswith("k") else 0.001
            try:
                by_phase[sample.get("phase")] = float(sample["value"]) * per_unit
            except ValueError:
                return float("nan")
    return by_phase.get(None, sum(by_phase.values())) if by_phase else None


def _now() -> str:
    return timestamp(time.time())


def timestamp(at_s: float) -> str:
    return f"{datetime.fromtimestamp(at_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


class Station(ChargePoint):  # type: ignore[misc]
    """The central system's side. It lasts as long as the connection."""

    def __init__(self, id: str, connection: ServerConnection, cards: Collection[str] | None) -> None:
        super().__init__(id, connection, response_timeout=_ANSWER_S, logger=SILENT_LOG)
        self.connection = connection
        self._cards = None if cards is None else {card.casefold() for card in cards}
        self.connectors: defaultdict[int, Connector] = defaultdict(Connector)
        self.configuration: dict[str, str] = {}
        self.model = ""

    async def ask(self, request: object) -> Any:
        """The answer, or None if the charger does not know the request."""
        try:
            return await self.call(request, suppress=False)
        except (TimeoutError, ConnectionClosed):
            raise Silent(f"It did not answer {type(request).__name__}.") from None
        except OCPPError:
            return None

    def _admission(self, card: str) -> dict[str, str]:
        return {"status": "Accepted" if self._cards is None or card.casefold() in self._cards else "Invalid"}

    # Chargers often break the schemas in small ways, such as a name that is too long.
    @on("BootNotification", skip_schema_validation=True)
    def _on_boot(self, charge_point_vendor: str = "", charge_point_model: str = "", **_: Any) -> object:
        self.model = "".join(filter(str.isprintable, f"{charge_point_vendor} {charge_point_model}"[:60]))
        return call_result.BootNotification(_now(), _HEARTBEAT_S, "Accepted")

    @on("Heartbeat")
    def _on_heartbeat(self) -> object:
        return call_result.Heartbeat(_now())

    @on("Authorize")
    def _on_authorize(self, id_tag: str) -> object:
        return call_result.Authorize(self._admission(id_tag))

    @on("StartTransaction")
    def _on_start(self, id_tag: str, **_: Any) -> object:
        return call_result.StartTransaction(next(_transactions), self._admission(id_tag))

    @on("StopTransaction", skip_schema_validation=True)
    def _on_stop(self, **_: Any) -> object:
        return call_result.StopTransaction()

    @on("StatusNotification")
    def _on_status(self, connector_id: int, status: str, error_code: str, **_: Any) -> object:
        if 0 < connector_id <= _MOST_CONNECTORS:
            self.connectors[connector_id].change(status, error_code)
        return call_result.StatusNotification()

    @on("MeterValues", skip_schema_validation=True)
    def _on_meter_values(self, connector_id: int, meter_value: list[dict[str, Any]], **more: Any) -> object:
        for entry in meter_value if 0 < connector_id <= _MOST_CONNECTORS else ():
            at = datetime.fromisoformat(entry["timestamp"])
            at_s = at.replace(tzinfo=at.tzinfo or UTC).timestamp()
            if at_s > time.time() - _BACKLOG_S:
                connector = self.connectors[connector_id]
                if connector.status is None and "transaction_id" in more:  # not all repeat it when they dial again
                    connector.status = "Charging"
                connector.measure(at_s, entry["sampled_value"])
        return call_result.MeterValues()

    @on("DataTransfer")
    def _on_data_transfer(self, **_: Any) -> object:
        return call_result.DataTransfer("UnknownVendorId")

    @on("FirmwareStatusNotification")
    def _on_firmware(self, **_: Any) -> object:
        return call_result.FirmwareStatusNotification()

    @on("DiagnosticsStatusNotification")
    def _on_diagnostics(self, **_: Any) -> object:
        return call_result.DiagnosticsStatusNotification()
