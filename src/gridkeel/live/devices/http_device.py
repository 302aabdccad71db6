"""A device that is read and commanded by JSON over HTTP."""

import asyncio
import json
import time
from typing import Any

import httpx

from gridkeel.errors import InputError
from gridkeel.live.devices.driver import DeviceSample, Disobeys, Fault, Garbage, Silent
from gridkeel.live.devices.json_values import field_of, number_in
from gridkeel.live.devices.modes import ModeDriver
from gridkeel.live.http import at_most
from gridkeel.model.devices.fields import secret
from gridkeel.model.devices.http import HttpAction, HttpDevice

TIMEOUT_S = 5.0
_MOST_BYTES = 1_000_000


class HttpDriver(ModeDriver[HttpAction]):
    def __init__(self, settings: HttpDevice) -> None:
        super().__init__(settings, settings.modes)
        self._settings, self._place = settings, f"{settings.host}:{settings.port}"
        self.about = f"HTTP at {self._place}"
        token = secret(settings.token_env).strip() if settings.token_env else ""
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{settings.token_env} holds characters that no token has. Copy the token again.")
        self.client = httpx.AsyncClient(
            base_url=httpx.URL(scheme="http", host=settings.host, port=settings.port),
            headers={settings.token_header: token} if token else {},
            timeout=TIMEOUT_S,
            trust_env=False,  # a proxy must not see the token of a device next door
            verify=False,  # it speaks no TLS, and loading the certificates is slow
        )

    async def read(self) -> DeviceSample:
        answers, values = {}, {}
        for name, reading in self._settings.read.items():
            if reading.path not in answers:
                answers[reading.path] = await self._ask("GET", reading.path, None, Garbage)
            try:
                text = answers[reading.path]
                found = field_of(json.loads(text), reading.field) if reading.field else text
            except (LookupError, ValueError, RecursionError):
                raise Garbage(f"{reading.path} gives no JSON with the field {reading.field}.") from None
            values[name] = number_in(found, reading.path) * reading.scale
        return DeviceSample(values, time.monotonic())

    async def perform(self, action: HttpAction, content: Any) -> None:
        path, body = content
        await self._ask(action.method, path, body, Disobeys)

    async def _ask(self, method: str, path: str, body: Any, refusal: type[Fault]) -> str:
        try:
            async with asyncio.timeout(TIMEOUT_S), self.client.stream(method, path, json=body) as answer:
                content = await at_most(_MOST_BYTES, answer.aiter_bytes())
        except (httpx.HTTPError, TimeoutError):
            raise Silent(f"No answer from {self._place}.") from None
        if answer.status_code in (401, 403):
            token = self._settings.token_env or "the variable that `token_env` names"
            raise refusal(f"It refuses {method} {path}. Check the token in {token}, and allow this in its settings.")
        if not answer.is_success:
            raise (Silent if answer.is_server_error else refusal)(
                f"It answers {answer.status_code} to {method} {path}."
            )
        if content is None:
            raise Garbage(f"Its answer to {path} is too long.")
        return content.decode(errors="replace")
