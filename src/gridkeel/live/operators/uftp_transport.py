"""UFTP's transport: signed XML, in through a listener and out through a stored queue.

The messages, their XML and their signatures are shapeshifter-uftp's. Its service is not used: that answers before a
message is stored, keeps its retries in memory, and by default asks DNS for keys and listens on every interface.
"""

import asyncio
import base64
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from defusedxml import ElementTree
from nacl.signing import SigningKey
from shapeshifter_uftp import transport
from shapeshifter_uftp.exceptions import TransportException
from shapeshifter_uftp.uftp import PayloadMessage, SignedMessage, UsefRole
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from gridkeel.errors import InputError
from gridkeel.live.devices.background import listening_socket, server_tls
from gridkeel.live.http import at_most, served
from gridkeel.live.operators.client import Client, Unreachable
from gridkeel.live.operators.contract import OperatorGateway
from gridkeel.live.operators.uftp_schema import violations
from gridkeel.model.devices.fields import secret
from gridkeel.site.connections import Uftp
from gridkeel.timeseries.timeline import DAY_S

PATH = "/shapeshifter/api/v3/message"
_OUT = "uftp/out/"
_KEPT_S = 7 * DAY_S
_MOST_BYTES = 2_000_000
_AMBIGUOUS = (404, 408, 419, 421, 423, 425, 429)  # the client errors that may pass; the others are final
_log = logging.getLogger(__name__)

logging.getLogger("shapeshifter-uftp").disabled = True  # it prints every message, through a handler of its own
transport.parser.config.fail_on_converter_warnings = True  # or else a power that is no number arrives as text


def signing_key(variable: str) -> SigningKey:
    """Return the key from 32 random bytes, or from the 64 of shapeshifter-keypair, in base64."""
    written = secret(variable)
    try:
        key = base64.b64decode(written.strip(), validate=True)
    except ValueError:
        key = b""
    if len(key) not in (32, 64):
        raise InputError(f"{variable} holds no signing key. Make one with `openssl rand -base64 32`.")
    return SigningKey(key[:32])


class Outbox:
    """A queue of messages, which leave in order and stay stored until the operator has taken them."""

    def __init__(self, settings: Uftp, gateway: OperatorGateway, client: Client) -> None:
        self._settings, self._gateway, self._client = settings, gateway, client
        key = signing_key(settings.signing_key_env)
        self._key = base64.b64encode(bytes(key) + bytes(key.verify_key)).decode()

    def put(self, message: PayloadMessage) -> None:
        settings, now_s = self._settings, self._gateway.now_s()
        message.sender_domain, message.recipient_domain = settings.domain, settings.operator_domain
        message.time_stamp = datetime.fromtimestamp(now_s, UTC).isoformat(timespec="seconds")
        if name := next(violations(message), None):
            self._gateway.alert(
                "uftp schema", f"UFTP: a {type(message).__name__} was not sent: its {name} is not valid."
            )
            return
        body = transport.seal_message(message, self._key)
        xml = transport.to_xml(SignedMessage(sender_domain=settings.domain, sender_role=UsefRole.AGR, body=body))
        entry = {"version": 1, "order": time.time_ns(), "kind": type(message).__name__, "xml": xml}
        self._gateway.remember(f"{_OUT}{message.message_id}", entry, now_s + _KEPT_S)

    async def flush(self, refused: Callable[[str, str], None]) -> None:
        """Send all. One that is refused for good is passed to `refused`, by its id and with why. Raises Unreachable."""
        for key, entry in sorted(self._gateway.recall(_OUT).items(), key=lambda item: item[1]["order"]):
            try:
                headers = {"Content-Type": "text/xml; charset=utf-8"}
                await self._client.request("POST", self._settings.operator_url, headers, content=entry["xml"].encode())
                self._gateway.alert("uftp message", None)
            except Unreachable as error:
                if not 400 <= (error.status or 0) < 500 or error.status in _AMBIGUOUS:
                    raise
                self._gateway.alert("uftp message", f"UFTP: the operator would not take a {entry['kind']}: {error}.")
                refused(key.removeprefix(_OUT), f"HTTP {error.status}")
            self._gateway.remember(key, None, 0)


@asynccontextmanager
async def listening(settings: Uftp, folder: Path, receive: Callable[[Any], None]) -> AsyncIterator[None]:
    """Listen for messages. HTTP 200 comes only once `receive` has returned, so what was not stored is sent again."""

    async def take(request: Request) -> Response:
        try:
            receive(_opened(await _body(request), settings))
        except _Turned as turned:
            return Response(status_code=turned.status)
        except Exception as error:
            _log.error("A UFTP message could not be stored (%s).", type(error).__name__)
            return Response(status_code=503)
        return Response()

    app, tls = Starlette(routes=[Route(PATH, take, methods=["POST"])]), server_tls(settings, folder)
    with listening_socket(settings) as listener:
        async with served(app, listener, tls, most_connections=50):
            yield


class _Turned(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


async def _body(request: Request) -> bytes:
    try:
        body = await asyncio.wait_for(at_most(_MOST_BYTES, request.stream()), 30)
    except (TimeoutError, ClientDisconnect):
        raise _Turned(408) from None
    if body is None:
        raise _Turned(413)
    return body


def _opened(envelope: bytes, settings: Uftp) -> Any:
    """Return the message in an envelope. Nothing else is parsed before the signature is checked."""
    try:
        signed = ElementTree.fromstring(envelope, forbid_dtd=True).attrib
        sender, body = (signed["SenderDomain"], signed["SenderRole"]), base64.b64decode(signed["Body"])
    except (ElementTree.ParseError, ValueError, LookupError):
        raise _Turned(400) from None
    if sender != (settings.operator_domain, UsefRole.DSO):
        raise _Turned(401)
    try:
        message = transport.unseal_message(body, settings.operator_key)
    except TransportException as error:
        raise _Turned(error.http_status_code) from None
    if not isinstance(message, PayloadMessage):
        raise _Turned(400)
    if {"MessageID", "ConversationID"} & set(violations(message)):  # no valid response could name them
        raise _Turned(400)
    return message
