"""Brings the cache up to date for a period, with no more calls than that needs."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gridkeel.model.settings import LARGEST
from gridkeel.providers.cache import ReplyCache, Wait
from gridkeel.providers.client import Client, Unchanged
from gridkeel.providers.provider import NEVER_S, Provider, Refusal, Reply
from gridkeel.timeseries.timeline import DAY_S, Floats

_FIRST_WAIT_S, _LONGEST_WAIT_S = 60.0, 3600.0
_FARTHEST_S = 400 * DAY_S  # from the period that was asked for
_MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, SyntaxError, RecursionError, OSError)


def query_of(name: str, provider: Provider) -> str:
    """Return the name under which a provider's replies are kept. Its key and its quota are no part of the question."""
    keys = provider.model_dump(mode="json", exclude={"key_env", "calls_per_day", "contact"}, exclude_defaults=True)
    return f"{name} {hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:16]}"


class Refresh:
    """One round of calls to a service."""

    def __init__(self, name: str, provider: Provider, cache: ReplyCache, clock: Callable[[], float]) -> None:
        self._provider, self._cache, self._clock = provider, cache, clock
        self._query, self._account = query_of(name, provider), f"{name} {provider.address} {provider.key_env or ''}"

    def latest(self, stop_s: float) -> Wait | None:
        """Fetch the latest values if they are due. Return the wait after a refusal, if one stands."""
        provider, query, now_s = self._provider, self._cache.query(self._query), self._clock()
        # Questions that share a quota take turns, and leave a fifth of it for retries.
        in_use = max(self._cache.queries_in_use(self._account, now_s - DAY_S), 1)
        every_s = max([provider.every_s, *(1.25 * in_use * period_s / most for most, period_s in provider.allowance())])
        is_fresh = query.checked_s <= now_s + 60 and now_s < max(query.checked_s + every_s, query.expires_s)
        if is_fresh or provider.is_complete(now_s, self._cache.reach_s(self._query)):
            return None
        return self._ask(partial(provider.latest, stop_s=stop_s), None)

    def history(self, first_s: float, stop_s: float) -> Wait | None:
        """Fetch the past days that are missing, the latest first, up to the first refusal."""
        for asked in self._missing(first_s, stop_s):
            # The last piece also asks for today so far, which no other call would bring.
            until_s = self._clock() if asked[1] + DAY_S > self._clock() else asked[1]
            if wait := self._ask(partial(self._provider.history, first_s=asked[0], stop_s=until_s), asked):
                return wait
        return None

    def _missing(self, first_s: float, stop_s: float) -> Iterator[tuple[float, float]]:
        most, now_s = self._provider.history_days, self._clock()
        days = np.arange(first_s // DAY_S, min(-(-stop_s // DAY_S), now_s // DAY_S) if most else 0)
        for had_first_s, had_stop_s in self._cache.asked(self._query, now_s):
            days = days[(days * DAY_S < had_first_s) | (days * DAY_S >= had_stop_s)]
        for run in reversed(np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)):
            for stop in range(len(run), 0, -max(most, 1)):
                yield float(run[max(stop - most, 0)] * DAY_S), float((run[stop - 1] + 1) * DAY_S)

    def _ask(self, call: Callable[[Client], Reply], asked: tuple[float, float] | None) -> Wait | None:
        cache, provider, now_s = self._cache, self._provider, self._clock()
        # One byte of the key's hash tells nothing of it, but lets a corrected key be tried at once.
        mark = hashlib.sha256(os.environ.get(provider.key_env or "", "").encode(errors="replace")).hexdigest()[:2]
        own, shared = cache.wait(f"{self._query} {'history' if asked else 'latest'} {mark}"), cache.wait(self._account)
        client = Client(provider, cache, cache.query(self._query)._replace(account=self._account), now_s)
        if standing := next((wait for wait in (shared, own) if 0 < wait.until_s - now_s <= 2 * DAY_S), None):
            return standing
        try:
            reply = call(client)
            rows = {name: _checked(reply, name, now_s, asked or (now_s, now_s)) for name in provider.variables}
        except Unchanged:
            reply, rows = Reply({}), {}
        except Refusal as refusal:
            return self._back_off(own, refusal, client)
        except _MISSHAPEN as error:
            return self._back_off(own, Refusal(f"sends a reply that cannot be read ({type(error).__name__})"), client)
        cache.add(self._query, rows, now_s, asked)
        query = client.query if asked else client.query._replace(checked_s=now_s)
        currency, credit = client.scrubbed(reply.currency), client.scrubbed(reply.credit)
        cache.put(query._replace(currency=currency or query.currency, credit=credit or query.credit))
        if own.failures:
            cache.put(Wait(own.scope))
        return None

    def _back_off(self, before: Wait, refusal: Refusal, client: Client) -> Wait:
        wait_s = max(min(_FIRST_WAIT_S * 2 ** min(before.failures, 10), _LONGEST_WAIT_S), min(refusal.wait_s, DAY_S))
        reason = client.scrubbed(refusal).rstrip(".")
        wait = Wait(before.scope, client.now_s + wait_s, before.failures + 1, reason, refusal.is_bad_input)
        self._cache.put(wait)
        if refusal.wait_s:
            self._cache.put(wait._replace(scope=self._account))
        return wait


def _checked(reply: Reply, variable: str, now_s: float, near_s: tuple[float, float]) -> Floats:
    """Return a variable's rows as an array, without those that lack a value. Raises ValueError for absurd ones."""
    rows = np.array([(*row, now_s)[:4] for row in reply.rows.get(variable, ())], dtype=float).reshape(-1, 4)
    rows = rows[~np.isnan(rows[:, 2])]
    rows[:, 3] = np.where(rows[:, 3] == NEVER_S, NEVER_S, np.minimum(rows[:, 3], now_s))
    start_s, end_s, values, known_s = rows.T
    is_near = (start_s > near_s[0] - _FARTHEST_S) & (end_s < near_s[1] + _FARTHEST_S) & (known_s > 0)
    if not (is_near & (start_s <= end_s) & (np.abs(values) <= LARGEST)).all():
        raise ValueError
    return rows[end_s >= start_s + 1]
