"""Where chargers connect, each with its own password."""

import asyncio
import base64
import hmac
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from pathlib import Path
from urllib.parse import unquote

from ocpp.v16 import call
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed, NegotiationError
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from gridkeel.errors import InputError
from gridkeel.live.devices.background import SILENT_LOG, listening_socket, server_tls
from gridkeel.live.devices.ocpp_connector import ENERGY, POWER, SOC, objects
from gridkeel.live.devices.ocpp_station import Station
from gridkeel.site.connections import Ocpp

UNITS, STACK_LEVEL = "ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel"
BOOT_S = 1.0  # left to a charger to announce itself before it is asked anything
ASK_AGAIN_S = 30.0  # for the status of a connector that has not reported
_SAMPLE_EVERY_S = 10


class Chargers:
    def __init__(self, settings: Ocpp, folder: Path) -> None:
        self._settings, self._folder = settings, folder
        self._passwords: dict[str, str] = {}
        self._configured: set[str] = set()
        self.stations: dict[str, Station] = {}
        self.connectors: defaultdict[str, set[int]] = defaultdict(set)  # those that the site has, by charger
        self.turned_away: set[str] = set()  # known chargers whose last password was wrong
        self.other_version: set[str] = set()  # and those that last offered no OCPP 1.6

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
            select_subprotocol=self._subprotocol,
            ping_interval=None,  # each station watches its own line
            process_request=self._admit,
            max_size=2**18,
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

    def _subprotocol(self, connection: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
        """Return OCPP 1.6 as the charger spells it. One that names no version is taken to speak it."""
        assert connection.request
        id = _identity(connection.request)
        chosen = next((each for each in offered if each.lower().startswith("ocpp1.6")), None)
        if offered and chosen is None:
            self.other_version.add(id)
            raise NegotiationError("only ocpp1.6 is spoken here")
        self.other_version.discard(id)
        return chosen

    async def _converse(self, connection: ServerConnection) -> None:
        assert connection.request
        id = _identity(connection.request)
        if earlier := self.stations.get(id):  # it has dialled again before the old line was found dead
            earlier.connection.transport.abort()
        station = self.stations[id] = Station(id, connection, self._settings.cards)
        tasks = asyncio.create_task(self._attend(station)), asyncio.create_task(station.watch())
        try:
            with suppress(ConnectionClosed):
                await station.start()
        finally:
            for task in tasks:
                task.cancel()
            if self.stations.get(id) is station:
                del self.stations[id]

    async def _attend(self, station: Station) -> None:
        """Set the charger up, and again after each boot: some answer nothing until they have announced themselves."""
        while True:
            await asyncio.sleep(BOOT_S)
            station.booted.clear()
            station.configuration = await _configuration(station)
            await self._ask_for_statuses(station)
            if station.id in self._configured:
                await _ask_for_measurements(station)
            while not station.booted.is_set():
                try:
                    await asyncio.wait_for(station.booted.wait(), ASK_AGAIN_S)
                except TimeoutError:
                    await self._ask_for_statuses(station, only_missing=True)

    async def _ask_for_statuses(self, station: Station, *, only_missing: bool = False) -> None:
        """Ask for each connector by its number. A charger that will not have that is asked for all."""
        for number in sorted(self.connectors[station.id]):
            if not only_missing or station.connectors[number].status is None:
                answer = await station.ask_optional(call.TriggerMessage("StatusNotification", number))
                if answer is None or answer.status != "Accepted":
                    await station.ask_optional(call.TriggerMessage("StatusNotification"))


async def _configuration(station: Station) -> dict[str, str]:
    """Return what the charger tells of its settings. Some give them only all at once, and some not at all."""
    for keys in ([UNITS, STACK_LEVEL], None):
        answer = await station.ask_optional(call.GetConfiguration(keys))
        if found := objects(answer and answer.configuration_key):
            return {str(each.get("key")).lower(): str(each.get("value", "")).strip() for each in found}
    return {}


async def _ask_for_measurements(station: Station) -> None:
    await station.ask_optional(call.ChangeConfiguration("MeterValueSampleInterval", str(_SAMPLE_EVERY_S)))
    for measurands in ((ENERGY, POWER, SOC), (ENERGY, POWER)):
        answer = await station.ask_optional(call.ChangeConfiguration("MeterValuesSampledData", ",".join(measurands)))
        if answer is not None and answer.status in ("Accepted", "RebootRequired"):
            return


def _identity(request: Request) -> str:
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def _credentials(id: str, password: str) -> list[bytes]:
    """Return the passwords that a charger may send: OCPP 1.6's hexadecimal, or the bytes that this stands for."""
    forms = [password.encode(errors="surrogateescape")]
    with suppress(ValueError):
        forms.append(bytes.fromhex(password))
    return [base64.b64encode(f"{id}:".encode() + form) for form in forms]
