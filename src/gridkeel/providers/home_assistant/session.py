"""A conversation with Home Assistant's WebSocket API, which alone has the statistics and the Energy dashboard."""

import json
import logging
import socket
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from gridkeel.errors import lacks_extra, printable
from gridkeel.model.devices.fields import secret
from gridkeel.providers.provider import Refusal

TIMEOUT_S = 90.0
_CONNECT_S = 15.0
_QUIET = logging.Logger("quiet", logging.CRITICAL + 1)  # the library would log the token
_MOST_BYTES = 100_000_000
_refused: set[int] = set()  # hashes of tokens that are not tried again, since Home Assistant bans who keeps trying


class Session:
    """Each method may raise Refusal, whose text follows the words "Home Assistant"."""

    def __init__(self, connection: Any) -> None:
        self._connection, self._id = connection, 0

    def ask(self, command: str, **fields: Any) -> Any:
        self._id += 1
        self._connection.send(json.dumps({"id": self._id, "type": command, **fields}))
        deadline_s = time.monotonic() + TIMEOUT_S
        while (answer := json.loads(self._connection.recv(deadline_s - time.monotonic()))).get("id") != self._id:
            pass
        if not answer["success"]:
            raise Refusal(f"refuses {command}: {printable(str(answer['error']['message']))[:200]}")
        return answer["result"]

    @cached_property
    def config(self) -> dict[str, Any]:
        return self.ask("get_config")

    @cached_property
    def states(self) -> dict[str, Any]:
        return {state["entity_id"]: state for state in self.ask("get_states")}


@contextmanager
def session(url: str, token_env: str) -> Iterator[Session]:
    try:
        from websockets.exceptions import WebSocketException
        from websockets.sync.client import connect
    except ModuleNotFoundError:
        raise lacks_extra("Home Assistant", "live") from None

    token, parts = secret(token_env).strip(), urlsplit(url)
    wrong_token = Refusal(
        f"refuses the token in {token_env}, which must be a long-lived access token", is_bad_input=True
    )
    if hash((url, token)) in _refused:
        raise wrong_token
    place = parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)
    try:
        with closing(socket.create_connection(place, _CONNECT_S)) as line:  # its own, so that no proxy sees the token
            line.settimeout(None)
            address = f"ws{url.removeprefix('http')}/api/websocket"
            with connect(
                address, sock=line, max_size=_MOST_BYTES, open_timeout=_CONNECT_S, logger=_QUIET
            ) as connection:
                connection.recv(TIMEOUT_S)
                connection.send(json.dumps({"type": "auth", "access_token": token}))
                if json.loads(connection.recv(TIMEOUT_S))["type"] != "auth_ok":
                    _refused.add(hash((url, token)))
                    raise wrong_token
                yield Session(connection)
    except (OSError, WebSocketException) as error:
        raise Refusal(
            f"cannot be reached at {url} ({getattr(error, 'strerror', None) or type(error).__name__})"
        ) from None
