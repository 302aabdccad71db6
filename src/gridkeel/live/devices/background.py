"""Tasks and listeners that last as long as the service."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from gridkeel.errors import InputError
from gridkeel.site.connections import Listener

Alert = Callable[[str, str | None], None]
_RESTART_S = 5.0
_log = logging.getLogger(__name__)

# For libraries that would log headers, passwords or drivers' cards.
SILENT_LOG = logging.Logger("silent", logging.CRITICAL + 1)


@asynccontextmanager
async def running(name: str, work: Callable[[], Awaitable[None]], alert: Alert) -> AsyncIterator[None]:
    """Keep `work` going in the background. If it fails, the owner is told and it starts again."""

    async def persist() -> None:
        while True:
            try:
                await work()
            except Exception as error:
                _log.exception("%s failed, and starts again.", name)
                with suppress(Exception):
                    alert(name, f"{name} failed ({type(error).__name__}), and starts again.")
            await asyncio.sleep(_RESTART_S)
            with suppress(Exception):
                alert(name, None)

    task = asyncio.create_task(persist())
    try:
        yield
    finally:
        while not task.done():  # a library may swallow one cancellation
            task.cancel()
            await asyncio.wait([task], timeout=3)


def listening_socket(listener: Listener) -> socket.socket:
    family = socket.AF_INET6 if ":" in listener.host else socket.AF_INET
    try:
        return socket.create_server((listener.host, listener.port), family=family)
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise InputError(
            f"cannot listen on {listener.host}:{listener.port}: {reason}. Stop what uses it, or give another."
        ) from None


def server_tls(listener: Listener, folder: Path) -> ssl.SSLContext | None:
    if not listener.tls_certificate:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    key = folder / listener.tls_key if listener.tls_key else None
    try:
        context.load_cert_chain(folder / listener.tls_certificate, key, password="")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot load its certificate: {error}. Give PEM files without a passphrase.") from None
    return context
