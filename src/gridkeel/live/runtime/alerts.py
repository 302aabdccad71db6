"""Problems that the owner should know of: kept, shown, logged and sent."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import httpx

from gridkeel.errors import InputError
from gridkeel.live.runtime.clock import Clock
from gridkeel.live.storage.database import Database
from gridkeel.model.devices.fields import secret, web_address
from gridkeel.site.live import Webhook

log = logging.getLogger("gridkeel")
_NOTICE_S = 6 * 3600
_RETRY_S = (1, 5, 30, 120, 600)
_QUIET_S = 60.0


@dataclass(frozen=True)
class Alert:
    key: str
    text: str
    since_s: float


class Alerts:
    """An alert stands until its cause is gone. Listeners hear (key, text), and (key, None) when it is over."""

    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock
        self.active: dict[str, Alert] = {}
        self.listeners: list[Callable[[str, str | None], None]] = []
        self._notices: dict[str, float] = {}

    def set(self, key: str, text: str | None) -> None:
        standing = self.active.get(key)
        if standing and text:  # the same problem in new words is no news
            self.active[key] = replace(standing, text=text)
        elif text:
            self.active[key] = Alert(key, text, self._clock.now_s())
            log.warning("%s", text)
            self._tell(self.active[key], is_over=False)
        elif standing:
            del self.active[key]
            log.info("Over: %s", standing.text)
            self._tell(standing, is_over=True)

    def notice(self, key: str, text: str) -> None:
        """Raise an alert for something that happened once. It is shown for some hours."""
        self.set(key, None)
        self.set(key, text)
        self._notices[key] = time.monotonic() + _NOTICE_S

    def drop_old_notices(self) -> None:
        for key in [key for key, until in self._notices.items() if until < time.monotonic()]:
            del self._notices[key]
            self.set(key, None)

    def _tell(self, alert: Alert, *, is_over: bool) -> None:
        self._database.append("alerts", self._clock.now_s(), {"key": alert.key, "text": alert.text, "over": is_over})
        for listener in self.listeners:
            listener(alert.key, None if is_over else alert.text)


class Messenger:
    """Posts alerts to a webhook. An alert that comes and goes is sent once a minute at most."""

    def __init__(self, webhook: Webhook, site_name: str, alerts: Alerts) -> None:
        try:
            self._url = webhook.url or web_address(secret(webhook.url_env or ""))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"the environment variable {webhook.url_env} {error}") from None
        self._site_name, self._alerts = site_name, alerts
        self._waiting: dict[str, asyncio.Queue[dict[str, Any]]] = {}
        self._new_keys: asyncio.Queue[str] = asyncio.Queue()
        self._texts: dict[str, str] = {}

    def announce(self, key: str, text: str | None) -> None:
        if key == "webhook":
            return
        self._texts[key] = text or f"Over: {self._texts.get(key, key)}"
        if key not in self._waiting:
            self._waiting[key] = asyncio.Queue(2)
            self._new_keys.put_nowait(key)
        queue = self._waiting[key]
        while queue.full():
            queue.get_nowait()
        queue.put_nowait({"site": self._site_name, "key": key, "text": self._texts[key], "over": text is None})

    async def run(self) -> None:
        async with httpx.AsyncClient(timeout=10) as client, asyncio.TaskGroup() as tasks:
            while True:
                tasks.create_task(self._send_all(client, self._waiting[await self._new_keys.get()]))

    async def _send_all(self, client: httpx.AsyncClient, queue: asyncio.Queue[dict[str, Any]]) -> None:
        while True:
            message = await queue.get()
            for wait_s in _RETRY_S:
                fault = await self._post(client, message)
                self._alerts.set("webhook", fault and f"Alerts do not reach the webhook ({fault}).")
                if not fault:
                    break
                await asyncio.sleep(wait_s)
            if message["over"]:
                await asyncio.sleep(_QUIET_S)

    async def _post(self, client: httpx.AsyncClient, message: dict[str, Any]) -> str:
        """What went wrong, without the address, which may be a secret."""
        try:
            async with client.stream("POST", self._url, json=message) as reply:
                return "" if reply.is_success else f"HTTP {reply.status_code}"
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            return type(error).__name__
