"""Who may come in: the token, the browser's login, and limits on bodies and rates."""

from __future__ import annotations

import asyncio
import hmac
import os
import secrets
import time
from pathlib import Path
from typing import NamedTuple

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridkeel.errors import InputError
from gridkeel.timeseries.timeline import DAY_S

LOGIN_LASTS_S = 30 * DAY_S
MOST_BYTES, MOST_SERIES_BYTES = 16_000, 2_000_000
_PUBLIC = ("/", "/healthz", "/login", "/logout")
_MOST_CLIENTS = 4096
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Token(NamedTuple):
    text: str
    path: Path | None = None  # None if it came from the environment
    is_new: bool = False

    @classmethod
    def of(cls, folder: Path) -> Token:
        if given := os.environ.get("GRIDKEEL_TOKEN", "").strip():
            if not (given.isascii() and given.isprintable()):
                raise InputError("GRIDKEEL_TOKEN cannot be sent in a header. Use letters, digits and ASCII signs.")
            return cls(given)
        path = folder / "token"
        try:
            path.touch(0o600)
            path.chmod(0o600)
            if kept := path.read_text().strip():
                return cls(kept, path)
            path.write_text(f"{(made := secrets.token_urlsafe(24))}\n")
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot hold the token ({error}). Remove it, or set GRIDKEEL_TOKEN.") from None
        return cls(made, path, is_new=True)


class Allowance:
    """A token bucket for each client."""

    def __init__(self, burst: float, per_s: float) -> None:
        self._burst, self._per_s = burst, per_s
        self._buckets: dict[str, tuple[float, float]] = {}

    def left(self, client: str) -> float:
        level, since = self._buckets.get(client, (self._burst, 0.0))
        return min(level + (time.monotonic() - since) * self._per_s, self._burst)

    def take(self, client: str) -> bool:
        level = self.left(client)
        self._buckets.pop(client, None)
        self._buckets[client] = level - (level >= 1), time.monotonic()
        if len(self._buckets) > _MOST_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        return level >= 1


class Denied(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "2"}}.get(status)
        self.response = JSONResponse({"error": text}, status, headers)


class Keys:
    """The token, and logins: cookies signed with it, which outlive a restart and end when it changes."""

    def __init__(self, token: str) -> None:
        self._token, self._guesses = token.encode(), Allowance(burst=30, per_s=0.5)
        self._salt = hmac.digest(self._token, b"cookie", "sha256")

    def check(self, client: str, guess: str) -> None:
        if self._guesses.left(client) < 1:
            raise Denied(429, "too many wrong tokens. Wait a moment.")
        if not hmac.compare_digest(guess.strip().encode(errors="replace"), self._token):
            self._guesses.take(client)
            raise Denied(401, "that is not the token.")

    def log_in(self, request: Request, response: Response) -> None:
        ticket = self._ticket(str(int(time.time()) + LOGIN_LASTS_S))
        is_secure = request.url.scheme == "https"
        response.set_cookie(cookie(request), ticket, LOGIN_LASTS_S, secure=is_secure, httponly=True, samesite="strict")

    def is_logged_in(self, request: Request) -> bool:
        ticket = request.cookies.get(cookie(request), "")
        until = ticket.partition(".")[0]
        is_ours = hmac.compare_digest(ticket.encode(errors="replace"), self._ticket(until).encode(errors="replace"))
        return is_ours and int(until) > time.time()

    def _ticket(self, until: str) -> str:
        return f"{until}.{hmac.digest(self._salt, until.encode(errors='replace'), 'sha256').hex()}"


def cookie(request: Request) -> str:
    """Return the login cookie's name. Cookies ignore ports, so two sites on one computer need different ones."""
    return f"gridkeel_{request.scope['server'][1]}"


def client_of(request: Request) -> str:
    return request.client.host if request.client else ""


class Gate:
    """Middleware before every route, so that a new one is closed unless it is listed as public."""

    def __init__(self, app: ASGIApp, keys: Keys) -> None:
        self._app, self._keys = app, keys
        self._strangers, self._readers, self._writers = Allowance(300, 30), Allowance(1000, 100), Allowance(100, 10)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        async def receive_whole() -> Message:
            return unread.pop() if unread else await receive()

        request = Request(scope, receive)
        try:
            self._admit(request)
            unread: list[Message] = [{"type": "http.request", "body": await _body(request)}]
        except Denied as denied:
            await denied.response(scope, receive, send_guarded)
        else:
            await self._app(scope, receive_whole, send_guarded)

    def _admit(self, request: Request) -> None:
        path, client, changes = request.scope["path"], client_of(request), request.method not in ("GET", "HEAD")
        is_public, allowance = path in _PUBLIC or path.startswith("/static/"), self._strangers
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        if not is_public and scheme.lower() == "bearer":
            self._keys.check(client, bearer)
            request.state.by = f"API from {client}"
        elif is_public or self._keys.is_logged_in(request):
            # Another site's page cannot add a header, since no preflight is ever granted.
            is_foreign = request.headers.get("sec-fetch-site", "same-origin") != "same-origin"
            if changes and (is_foreign or "x-gridkeel" not in request.headers):
                raise Denied(403, "a browser may change things only from the dashboard itself.")
            request.state.by = f"dashboard from {client}"
        else:
            raise Denied(401, "this needs the token. Send the header `Authorization: Bearer TOKEN`.")
        if not is_public:
            allowance = self._writers if changes else self._readers
        if not allowance.take(client):
            raise Denied(429, "too many requests. Wait a moment.")


async def _body(request: Request) -> bytes:
    most = MOST_SERIES_BYTES if request.scope["path"].startswith("/api/v1/series/") else MOST_BYTES
    body, has_more = bytearray(), True
    try:
        async with asyncio.timeout(30):
            while has_more and len(body) <= most:
                message = await request.receive()
                if message["type"] != "http.request":
                    raise Denied(400, "the body was cut off.")
                body += message.get("body", b"")
                has_more = message.get("more_body", False)
    except TimeoutError:
        raise Denied(408, "the body took too long to arrive.") from None
    if len(body) > most:
        raise Denied(413, f"the body is larger than {most:,} bytes.")
    return bytes(body)
