"""Home Assistant's REST API, which all its devices share."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import httpx

from gridkeel.errors import InputError, printable
from gridkeel.live.devices.driver import Disobeys, Fault, Garbage, Silent
from gridkeel.live.http import at_most
from gridkeel.model.devices.fields import secret
from gridkeel.model.devices.home_assistant import HomeAssistant

TIMEOUT_S = 10.0
_MOST_BYTES = 4_000_000


class NotAllowed(Disobeys):
    """The token's user may not do this."""


class RestApi:
    """A request that is refused for its token is never repeated, since Home Assistant bans such an address."""

    def __init__(self, settings: HomeAssistant) -> None:
        self.url, self._token_env = settings.url, settings.token_env
        token = secret(settings.token_env).strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{settings.token_env} holds characters that no token has. Copy the token again.")
        self.client = httpx.AsyncClient(
            base_url=f"{settings.url}/api/",
            headers={"Authorization": f"Bearer {token}"},
            timeout=TIMEOUT_S,
            trust_env=False,  # a proxy must not see the token
            verify=httpx.create_ssl_context() if settings.url.startswith("https") else False,  # loading it is slow
        )
        self._first_request, self._config = asyncio.Lock(), dict[str, Any]()
        self._is_token_refused, self._forbidden = False, set[str]()

    async def config(self) -> Mapping[str, Any]:
        """Return Home Assistant's settings. This request tries the token, once for all devices."""
        async with self._first_request:
            if not self._config:
                found = await self._ask("GET", "config")
                if not isinstance(found, dict) or "unit_system" not in found:
                    raise Garbage(f"{self.url} is no Home Assistant. Check live.home_assistant.url.")
                self._config = found
        return self._config

    async def state(self, entity: str) -> Mapping[str, Any] | None:
        """Return an entity's `state` and `attributes`, or None if there is no such entity."""
        await self.config()
        found = await self._ask("GET", f"states/{entity}")
        return found if isinstance(found, dict) and "state" in found else None

    async def call(self, service: str, data: Mapping[str, Any]) -> None:
        if await self._ask("POST", f"services/{service.replace('.', '/')}", data) is None:
            raise Disobeys(f"Home Assistant has no service {service}.")

    async def show(self, entity: str, state: str, attributes: Mapping[str, Any]) -> None:
        await self._ask("POST", f"states/{entity}", {"state": state, "attributes": attributes})

    async def _ask(self, method: str, path: str, body: Any = None) -> Any:
        """Return the answer's JSON, or None for HTTP 404."""
        if not self._is_token_refused and (method == "GET" or path not in self._forbidden):
            try:
                async with asyncio.timeout(TIMEOUT_S), self.client.stream(method, path, json=body) as answer:
                    content = await at_most(_MOST_BYTES, answer.aiter_bytes()) or b""
            except (httpx.HTTPError, TimeoutError) as error:
                raise Silent(f"Home Assistant at {self.url} does not answer ({type(error).__name__}).") from None
            if answer.status_code != 401:
                return self._understood(method, path, answer.status_code, content)
            self._is_token_refused |= method == "GET"
            self._forbidden.add(path)
        if self._is_token_refused:
            raise Garbage(
                f"Home Assistant refuses the token in {self._token_env}. Put a long-lived access token there, and "
                "start gridkeel again."
            )
        raise NotAllowed(f"Home Assistant forbids {path} to this user. Use an administrator's token.")

    def _understood(self, method: str, path: str, status: int, content: bytes) -> Any:
        said = None
        with suppress(ValueError, RecursionError):
            said = json.loads(content)
        if status == 404:
            return None
        if status == 403:
            raise Garbage("Home Assistant has banned this address. Remove it from ip_bans.yaml, and restart it.")
        if 200 <= status < 300:
            return said
        fault: type[Fault] = Silent if method == "GET" or status > 500 else Disobeys
        why = printable(str(said.get("message", "")))[:200] if isinstance(said, dict) else ""
        raise fault(f"Home Assistant answers HTTP {status} to {path}. {why or 'Its log says why.'}")
