"""HTTP requests to an operator, with an OAuth 2 token where it wants one."""

import asyncio
import json
import time
from typing import Any
from urllib.parse import urlsplit

import httpx

from gridkeel.live.http import at_most
from gridkeel.model.devices.fields import secret
from gridkeel.site.connections import OAuth, is_loopback

_TIMEOUT_S = 30
_MOST_BYTES = 8_000_000
_MOST_REDIRECTS = 5


class Unreachable(Exception):
    """A failed request. Its text holds nothing that was sent or answered, and so no secret."""

    def __init__(self, text: str, status: int | None = None) -> None:
        super().__init__(text)
        self.status = status


class Client:
    def __init__(self, url: str, oauth: OAuth | None) -> None:
        self._oauth, self._secret = oauth, secret(oauth.client_secret_env) if oauth else ""
        self._token, self._renew_s = "", 0.0
        is_local = is_loopback(urlsplit(url).hostname or "")  # a proxy cannot reach that
        self._http = httpx.AsyncClient(timeout=_TIMEOUT_S, trust_env=not is_local)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def request(self, method: str, url: str, headers: dict[str, str], **arguments: Any) -> bytes:
        had_token = time.monotonic() < self._renew_s
        try:
            return await self._fetch(method, url, headers=headers | await self._authorization(), **arguments)
        except Unreachable as error:
            if error.status not in (401, 403) or not had_token:
                raise
        self._renew_s = 0.0  # the token was withdrawn early
        return await self._fetch(method, url, headers=headers | await self._authorization(), **arguments)

    async def _authorization(self) -> dict[str, str]:
        if self._oauth is None:
            return {}
        if time.monotonic() >= self._renew_s:
            form = {"grant_type": "client_credentials", "client_id": self._oauth.client_id}
            try:
                issued = json.loads(
                    await self._fetch("POST", self._oauth.token_url, data=form | {"client_secret": self._secret})
                )
                self._token = str(issued["access_token"])
                self._renew_s = time.monotonic() + 0.9 * float(issued.get("expires_in") or 300)
            except Unreachable as error:
                raise Unreachable(f"no token was issued: {error}") from None
            except (ValueError, LookupError, TypeError):
                raise Unreachable(f"{self._oauth.token_url} gave no token") from None
        return {"Authorization": f"Bearer {self._token}"}

    async def _fetch(self, method: str, url: str, headers: dict[str, str] | None = None, **arguments: Any) -> bytes:
        """Return the body. A redirect is followed with the same method and content."""
        target, has_secret = url, "data" in arguments or "Authorization" in (headers or {})
        try:
            for _ in range(_MOST_REDIRECTS + 1):
                async with (
                    asyncio.timeout(2 * _TIMEOUT_S),
                    self._http.stream(method, target, headers=headers, **arguments) as response,
                ):
                    if not response.has_redirect_location:
                        return await _body(response, url)
                target = _redirected(url, response, has_secret=has_secret)
                arguments.pop("params", None)  # the new address has its own
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, UnicodeError) as error:
            raise Unreachable(f"{url} cannot be reached ({type(error).__name__})") from None
        raise Unreachable(f"{url} redirects more than {_MOST_REDIRECTS} times")


async def _body(response: httpx.Response, url: str) -> bytes:
    if not response.is_success:
        raise Unreachable(f"{url} answers HTTP {response.status_code}", response.status_code)
    if (body := await at_most(_MOST_BYTES, response.aiter_bytes())) is None:
        raise Unreachable(f"{url} answers with more than {_MOST_BYTES // 10**6} MB")
    return body


def _redirected(url: str, response: httpx.Response, *, has_secret: bool) -> str:
    """Return where a redirect leads, unless that would give away a secret, drop TLS, or enter or leave loopback."""
    first, target = httpx.URL(url), response.url.join(response.headers["Location"])
    is_same_server = (first.scheme, first.netloc) == (target.scheme, target.netloc)
    is_as_safe = target.scheme in ("https", first.scheme) and is_loopback(first.host) == is_loopback(target.host)
    if not is_same_server and (has_secret or not is_as_safe):
        server = f"{target.scheme}://{target.netloc.decode()}"[:100]
        raise Unreachable(f"{url} redirects to {server}; if that is the operator's, name it in the site file")
    return str(target)
