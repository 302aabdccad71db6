"""What the service's HTTP servers and clients share."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterable, AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from starlette.types import ASGIApp


async def at_most(most_bytes: int, pieces: AsyncIterable[bytes]) -> bytes | None:
    """A whole body, or None as soon as it is too large."""
    body = bytearray()
    async for piece in pieces:
        body += piece
        if len(body) > most_bytes:
            return None
    return bytes(body)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals to the service, which has control to hand back."""
        yield


@asynccontextmanager
async def served(
    app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None, most_connections: int
) -> AsyncIterator[None]:
    """Answers on the service's own event loop while the block lasts."""
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        limit_concurrency=most_connections,
        timeout_graceful_shutdown=2,
    )
    config.load()
    config.ssl = tls
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        while not server.started and not task.done():  # stopped any sooner, it would skip its own shutdown
            await asyncio.sleep(0.01)
        server.should_exit = True
        await task
