"""One charger's OCPP 1.6 conversation. Chargers often break the schemas, so what they send is not validated."""

import asyncio
import itertools
import json
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from ocpp import routing
from ocpp.exceptions import OCPPError, UnknownCallErrorCodeError
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from gridkeel.live.devices.background import SILENT_LOG
from gridkeel.live.devices.driver import Silent
from gridkeel.live.devices.ocpp_connector import Connector

ANSWER_S = 8.0
_HEARTBEAT_S = 60
QUIET_S, DEAD_S = 20.0, 2.5 * _HEARTBEAT_S  # without a sign of life: until it is asked for one, and until it is dropped
_MOST_CONNECTORS = 100
_CALL_RESULT = 3
_ANSWER_KEYS = ("status", "configurationKey")  # all that is read of any answer
_transactions = itertools.count(int(time.time()) % 2**30)  # unlike those of earlier runs
on: Callable[..., Callable[[Any], Any]] = partial(routing.on, skip_schema_validation=True)


def _now() -> str:
    return timestamp(time.time())


def timestamp(at_s: float) -> str:
    return f"{datetime.fromtimestamp(at_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _whole(written: object) -> int | None:
    """Return a positive whole number, also one that is written as text."""
    text = str(written).strip()
    return int(text) or None if text.isdecimal() and len(text) < 19 else None


def _printable(text: object) -> str:
    return "".join(filter(str.isprintable, str(text)[:60]))


class Station(ChargePoint):  # type: ignore[misc]
    """The central system's side. It lasts as long as the connection."""

    def __init__(self, id: str, connection: ServerConnection, cards: Collection[str] | None) -> None:
        super().__init__(id, connection, response_timeout=ANSWER_S, logger=SILENT_LOG)
        self.connection = connection
        self._cards = None if cards is None else {card.casefold() for card in cards}
        self.connectors: defaultdict[int, Connector] = defaultdict(Connector)
        self.configuration: dict[str, str] | None = None  # by key in small letters, once it has been asked for
        self.model = ""
        self.booted = asyncio.Event()
        self._heard_s = time.monotonic()

    async def ask(self, request: object) -> Any:
        """Return the answer, or None if the charger does not know the request or answers nonsense."""
        try:
            return await self.call(request, suppress=False, skip_schema_validation=True)
        except (TimeoutError, ConnectionClosed):
            raise Silent(f"It did not answer {type(request).__name__}.") from None
        except (OCPPError, UnknownCallErrorCodeError, TypeError):
            return None

    async def ask_optional(self, request: object) -> Any:
        """Return the answer, or None also if there is none."""
        with suppress(Silent):
            return await self.ask(request)
        return None

    async def route_message(self, raw_msg: str | bytes) -> None:
        self._note_life()
        with suppress(ValueError, TypeError, AttributeError, RecursionError):  # one bad message ends no conversation
            message = json.loads(raw_msg)
            if isinstance(message, list) and len(message) == 3 and message[0] == _CALL_RESULT:
                message[2] = {key: value for key, value in (message[2] or {}).items() if key in _ANSWER_KEYS}
            elif isinstance(message, list) and len(message) == 4 and not message[3]:
                message[3] = {}
            await super().route_message(json.dumps(message))

    def _note_life(self, *_: object) -> None:
        self._heard_s = time.monotonic()

    async def watch(self) -> None:
        """Drop a dead line. Any message is a sign of life, since some chargers ignore pings."""
        pong: asyncio.Future[float] | None = None
        with suppress(ConnectionClosed):
            while (quiet_s := time.monotonic() - self._heard_s) < DEAD_S:
                if quiet_s >= QUIET_S and (pong is None or pong.done()):
                    pong = asyncio.ensure_future(await self.connection.ping())
                    pong.add_done_callback(self._note_life)
                elif quiet_s >= DEAD_S / 2:  # its own heartbeats may be hours apart
                    await self.ask_optional(call.TriggerMessage("Heartbeat"))
                await asyncio.sleep(QUIET_S / 2)
        self.connection.transport.abort()

    def _connector(self, written: object) -> Connector:
        """Return the connector of that number. Number 0, the charger as a whole, is not kept."""
        number = _whole(written)
        return self.connectors[number] if number and number <= _MOST_CONNECTORS else Connector()

    def _admission(self, card: object) -> dict[str, str]:
        return {"status": "Accepted" if self._cards is None or str(card).casefold() in self._cards else "Invalid"}

    @on("BootNotification")
    def _on_boot(self, charge_point_vendor: str = "", charge_point_model: str = "", **_: Any) -> object:
        self.model = _printable(f"{charge_point_vendor} {charge_point_model}")
        self.booted.set()
        return call_result.BootNotification(_now(), _HEARTBEAT_S, "Accepted")

    @on("Heartbeat")
    def _on_heartbeat(self, **_: Any) -> object:
        return call_result.Heartbeat(_now())

    @on("Authorize")
    def _on_authorize(self, id_tag: object = "", **_: Any) -> object:
        return call_result.Authorize(self._admission(id_tag))

    @on("StartTransaction")
    def _on_start(self, connector_id: object = 0, id_tag: object = "", **_: Any) -> object:
        transaction = self._connector(connector_id).transaction = next(_transactions)
        return call_result.StartTransaction(transaction, self._admission(id_tag))

    @on("StopTransaction")
    def _on_stop(self, transaction_id: object = None, **_: Any) -> object:
        for connector in self.connectors.values():
            if connector.transaction and connector.transaction == _whole(transaction_id):
                connector.transaction, connector.power_kw = None, 0.0
        return call_result.StopTransaction()

    @on("StatusNotification")
    def _on_status(self, connector_id: object = 0, status: object = "", error_code: object = "", **_: Any) -> object:
        self._connector(connector_id).change(str(status), _printable(error_code))
        return call_result.StatusNotification()

    @on("MeterValues")
    def _on_meter_values(self, connector_id: object = 0, meter_value: object = None, **more: Any) -> object:
        self._connector(connector_id).take(meter_value, _whole(more.get("transaction_id")))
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
