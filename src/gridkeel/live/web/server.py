"""Serves the pages on the service's own event loop."""

import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fastapi import FastAPI

from gridkeel.live.devices.background import listening_socket, server_tls
from gridkeel.live.http import served
from gridkeel.live.runtime.alerts import log
from gridkeel.live.runtime.service import Service
from gridkeel.live.web.app import create_app
from gridkeel.site.live import Http


@asynccontextmanager
async def serving(
    service: Service, token: str, port: int | None = None, extend: Callable[[FastAPI], None] = lambda _: None
) -> AsyncIterator[str]:
    """Gives the address. Port 0 takes any that is free. `extend` may add routes."""
    settings = service.site.live.http or Http()
    settings = settings if port is None else settings.model_copy(update={"port": port})
    tls = server_tls(settings, service.site.document.folder)
    with listening_socket(settings) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host, port = listener.getsockname()[:2]
        if not tls and not host.startswith(("127.", "::1")):
            log.warning("The token crosses the network unencrypted. Give live.http.tls_certificate.")
        extend(app := create_app(service, token))
        async with served(app, listener, tls, most_connections=500):
            yield f"http{'s' * bool(tls)}://{f'[{host}]' if ':' in host else host}:{port}"
