"""Serves the pages on the service's own event loop."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn

from gridkeel.live.alerts import log
from gridkeel.live.devices.background import listening_socket, server_tls
from gridkeel.live.service import Service
from gridkeel.live.web.app import create_app
from gridkeel.site.live import Http


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the service's: it has control to hand back."""
        yield


@asynccontextmanager
async def serving(service: Service, token: str, port: int | None = None) -> AsyncIterator[str]:
    """Gives the address. Port 0 takes any that is free."""
    settings = service.site.live.http or Http()
    settings = settings if port is None else settings.model_copy(update={"port": port})
    tls = server_tls(settings, service.site.document.folder)
    config = uvicorn.Config(
        create_app(service, token),
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        limit_concurrency=500,
        timeout_graceful_shutdown=2,
    )
    config.load()
    config.ssl = tls
    with listening_socket(settings) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host, port = listener.getsockname()[:2]
        if not tls and not host.startswith(("127.", "::1")):
            log.warning("The token crosses the network unencrypted. Give live.http.tls_certificate.")
        server = _Server(config)
        task = asyncio.create_task(server.serve([listener]))
        try:
            yield f"http{'s' * bool(tls)}://{f'[{host}]' if ':' in host else host}:{port}"
        finally:
            server.should_exit = True
            await task
