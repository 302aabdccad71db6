"""Where chargers connect, each with its own password."""

import asyncio
import base64
import hmac
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from pathlib import Path
from urllib.parse import unquote

from ocpp.v16 import call
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from gridkeel.errors import InputError
from gridkeel.live.devices.background import SILENT_LOG, listening_socket, server_tls
from gridkeel.live.devices.driver import Silent
from gridkeel.live.devices.ocpp_station import ENERGY, POWER, SOC, Station
from gridkeel.site.connections import Ocpp

UNITS, STACK_LEVEL = "ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel"
BOOT_S = 1.0  # left to a charger to announce itself before it is asked anything
_SAMPLE_EVERY_S = 10


class Chargers:
    def __init__(self, settings: Ocpp, folder: Path) -> None:
        self._settings, self._folder = settings, folder
        self._passwords: dict[str, str] = {}
        self._configured: set[str] = set()
        self.stations: dict[str, Station] = {}
        self.turned_away: set[str] = set()  # known chargers whose last password was wrong

    def url(self, id: str) -> str:
        scheme = "wss" if self._settings.tls_certificate else "ws"
        return f"{scheme}://{self._settings.host}:{self._settings.port}/{id}"

    def expect(self, id: str, password: str, *, may_configure: bool) -> None:
        if self._passwords.setdefault(id, password) != password:
            raise InputError(f"gives {id} another password than an earlier asset does. Use one variable for both.")
        if may_configure:
            self._configured.add(id)

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        tls = server_tls(self._settings, self._folder)
        async with serve(
            self._converse,
            sock=listening_socket(self._settings),
            ssl=tls,
            subprotocols=[Subprotocol("ocpp1.6")],
            process_request=self._admit,
            max_size=2**16,
            close_timeout=2,
            server_header=None,
            logger=SILENT_LOG,
        ):
            yield

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        id = _identity(request)
        if id in self._passwords:
            offered = "".join(request.headers.get_all("Authorization")).partition(" ")[2].encode(errors="replace")
            if any(hmac.compare_digest(offered, each) for each in _credentials(id, self._passwords[id])):
                self.turned_away.discard(id)
                return None
            self.turned_away.add(id)
        response = connection.respond(HTTPStatus.UNAUTHORIZED, "")
        response.headers["WWW-Authenticate"] = 'Basic realm="gridkeel"'
        return response

    async def _converse(self, connection: ServerConnection) -> None:
        assert connection.request
        id = _identity(connection.request)
        if earlier := self.stations.get(id):  # it has dialled again before the old line was found dead
            earlier.connection.transport.abort()
        station = self.stations[id] = Station(id, connection, self._settings.cards)
        greeting = asyncio.create_task(self._greet(station))
        try:
            with suppress(ConnectionClosed):
                await station.start()
        finally:
            greeting.cancel()
            if self.stations.get(id) is station:
                del self.stations[id]

    async def _greet(self, station: Station) -> None:
        while True:
            await asyncio.sleep(BOOT_S)
            with suppress(Silent):
                answer = await station.ask(call.GetConfiguration([UNITS, STACK_LEVEL]))
                found = (answer and answer.configuration_key) or []
                station.configuration = {UNITS: "Current"} | {each["key"]: each.get("value", "") for each in found}
                await station.ask(call.TriggerMessage("StatusNotification"))
                if station.id in self._configured:
                    await _ask_for_measurements(station)
                return


async def _ask_for_measurements(station: Station) -> None:
    await station.ask(call.ChangeConfiguration("MeterValueSampleInterval", str(_SAMPLE_EVERY_S)))
    for measurands in ((ENERGY, POWER, SOC), (ENERGY, POWER)):
        answer = await station.ask(call.ChangeConfiguration("MeterValuesSampledData", ",".join(measurands)))
        if answer is None or answer.status != "Rejected":
            return


def _identity(request: Request) -> str:
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def _credentials(id: str, password: str) -> list[bytes]:
    """Return the passwords that a charger may send: OCPP 1.6's hexadecimal, or the bytes that this stands for."""
    forms = [password.encode(errors="surrogateescape")]
    with suppress(ValueError):
        forms.append(bytes.fromhex(password))
    return [base64.b64encode(f"{id}:".encode() + form) for form in forms]
