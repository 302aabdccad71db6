"""What a provider calls its service with. It counts calls against the quotas, and keeps the key out of messages."""

import json
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Any, ClassVar, Protocol
from urllib.parse import quote, quote_plus, urlencode

from gridkeel.errors import printable
from gridkeel.model.devices.fields import secret
from gridkeel.providers.cache import Query, ReplyCache
from gridkeel.providers.refusal import Refusal
from gridkeel.providers.transport import Response, exchange
from gridkeel.timeseries.timeline import DAY_S

_MOST_CALLS = 60  # for one reply, however many pages the service claims
_LONGEST_PAUSE_S = 2.0  # a quota that frees a call this soon is waited for


class Unchanged(Exception):
    """Raised where a service says that its last reply still holds."""


class Account(Protocol):
    """What a client needs of its provider."""

    ban_s: ClassVar[float]

    @property
    def key_env(self) -> str | None: ...

    def allowance(self) -> Sequence[tuple[int, float]]: ...

    def refusal(self, client: "Client", status: int, body: bytes) -> Refusal | None: ...


class Client:
    """Calls one service. `key` is its key, or empty, and `now_s` the time in seconds from 1970."""

    def __init__(self, provider: Account, cache: ReplyCache, query: Query, now_s: float) -> None:
        self._provider, self._cache, self._calls, self._started_s = provider, cache, 0, time.monotonic()
        self.query, self.now_s = query, now_s
        self.key = secret(provider.key_env).strip() if provider.key_env else ""

    def get_json(self, url: str, parameters: Mapping[str, object] | None = None, **options: Any) -> Any:
        """Return a reply's JSON, or None for an empty one. The options are those of `get`."""
        body = self.get(url, parameters, **options)
        return json.loads(body) if body.strip() else None

    def get(
        self,
        url: str,
        parameters: Mapping[str, object] | None = None,
        *,
        headers: Mapping[str, str] | None = None,
        post: object = None,
        empty: tuple[int, ...] = (),
        if_modified: bool = False,
    ) -> bytes:
        """Return a reply's body, or raise Refusal.

        Parameters that are None are left out. `post` is sent as JSON. A status in `empty` means that there is no data.
        `if_modified` honours `Expires` and `Last-Modified`.
        """
        self._spend_a_call()
        given = urlencode({name: value for name, value in (parameters or {}).items() if value is not None}, safe=",:")
        sent = {"User-Agent": f"gridkeel/{version('gridkeel')}", **(headers or {})}
        sent |= {"Content-Type": "application/json"} if post else {}
        sent |= {"If-Modified-Since": self.query.last_modified} if if_modified and self.query.last_modified else {}
        response = exchange(f"{url}?{given}" if given else url, sent, json.dumps(post).encode() if post else None)
        if if_modified and response.status in (200, 203, 304):
            expires_s = self.now_s + self._delay_s(response.headers.get("expires"))
            modified = self.scrubbed(response.headers.get("last-modified", self.query.last_modified))
            self.query = self.query._replace(expires_s=expires_s, last_modified=modified)
            if response.status == 304:
                raise Unchanged
        if response.status in empty:
            return b""
        if not 200 <= response.status < 300:
            raise self._refusal(response)
        return response.body

    def scrubbed(self, text: object) -> str:
        """Return a service's words, fit to be shown: short, printable, and without the key."""
        text = str(text)
        for form in (self.key, quote(self.key, safe=""), quote_plus(self.key)) if self.key else ():
            text = text.replace(form, "…")
        return printable(" ".join(text.split()))[:300]

    def _spend_a_call(self) -> None:
        self._calls += 1
        if self._calls > _MOST_CALLS:
            raise Refusal(f"sends more than {_MOST_CALLS} pages")
        account, now_s, pause_s = self.query.account, self.now_s + time.monotonic() - self._started_s, 0.0
        with self._cache.transaction():
            for most, period_s in self._provider.allowance():
                if len(calls := self._cache.calls(account, now_s - period_s)) >= most:
                    pause_s = max(pause_s, min(calls[-most] - now_s, 0) + period_s)
            if pause_s > _LONGEST_PAUSE_S:
                raise Refusal("has had all the calls that its quota allows", wait_s=pause_s)
            self._cache.count_call(account, now_s + pause_s)
        time.sleep(pause_s)

    def _refusal(self, response: Response) -> Refusal:
        status, refusal = response.status, None
        with suppress(ValueError, LookupError, TypeError, AttributeError, SyntaxError, RecursionError):
            refusal = self._provider.refusal(self, status, response.body)
        if refusal is None:
            text = f"answers HTTP {status}{_explanation(response.body)}"
            if status in (401, 403) and self._provider.key_env:
                text = f"refuses the key in {self._provider.key_env} (HTTP {status})"
            elif 300 <= status < 400:
                text = f"has moved (HTTP {status}), and `base_url` sets the new address"
            refusal = Refusal(text, is_bad_input=300 <= status < 500 and status not in (408, 429))
        asked_s = self._delay_s(response.headers.get("retry-after"))
        if status == 429:
            asked_s = asked_s or self._delay_s(response.headers.get("ratelimit-reset"))
        refusal.wait_s = max(refusal.wait_s, asked_s) or self._provider.ban_s * (status == 429)
        return refusal

    def _delay_s(self, written: str | None) -> float:
        """Return the seconds that a header names, as a number or as a date; a day at most."""
        try:
            text = (written or "0").strip()
            delay_s = int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - self.now_s
        except (ValueError, OverflowError):
            return 0.0
        return float(min(max(delay_s, 0), DAY_S))


def _explanation(body: bytes) -> str:
    with suppress(ValueError, AttributeError, RecursionError):
        said = json.loads(body)
        text = said.get("reason") or said.get("detail") or said.get("message")
        text = text.get("text") if isinstance(text, dict) else text
        return f": {text}" if isinstance(text, str) and text else ""
    return ""
