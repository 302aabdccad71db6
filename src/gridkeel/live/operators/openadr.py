"""An OpenADR 3 client. Each poll reads all events, so a changed or withdrawn one needs no message of its own."""

import asyncio
import json
from collections.abc import AsyncIterator, Mapping
from contextlib import aclosing, asynccontextmanager
from typing import Any

from pydantic import ValidationError

from gridkeel.live.devices.background import running
from gridkeel.live.operators.client import Client, Unreachable
from gridkeel.live.operators.contract import OperatorGateway, Period, Refused
from gridkeel.live.operators.openadr_events import EXPORT_LIMIT, IMPORT_LIMIT, LIMITS, Claim, Event, claims, resolved
from gridkeel.site.connections import OpenAdr
from gridkeel.timeseries.timeline import DAY_S

SOURCE = "openadr"
_PAGE = 50  # the most that the standard allows
_MOST_EVENTS = 10_000
_INFORMATIVE = ("PRICE", "EXPORT_PRICE", "GHG")  # payloads that ask nothing of the site


@asynccontextmanager
async def following(settings: OpenAdr, currency: str, gateway: OperatorGateway) -> AsyncIterator[None]:
    async with (
        aclosing(Client(settings.url, settings.oauth)) as client,
        running("OpenADR", Follower(settings, currency, gateway, client).run, gateway.alert),
    ):
        yield


class Follower:
    def __init__(self, settings: OpenAdr, currency: str, gateway: OperatorGateway, client: Client) -> None:
        self._settings, self._currency, self._gateway, self._client = settings, currency, gateway, client
        self._ids: set[str] = set()
        self._limits: tuple[list[Period], list[Period]] | None = None  # as the service has them
        self._prices: dict[str, list[Period]] = {}

    async def run(self) -> None:
        while True:
            await self.poll()
            await asyncio.sleep(self._settings.poll_every.total_seconds())

    async def poll(self) -> None:
        try:
            events = await self._events()
            if self._ids - events.keys():  # one that moved up a page while they were read would seem withdrawn
                events = await self._events()
        except Unreachable as error:
            self._gateway.alert(SOURCE, f"OpenADR: {error}. The last prices and limits stay in force.")
            return
        self._ids, problems = set(events), list[str]()
        periods = self._periods(events, problems)
        if self._limits != (limits := (periods[IMPORT_LIMIT], periods[EXPORT_LIMIT])):
            self._gateway.limit(SOURCE, *limits)
            self._limits = limits
        for kind, key in self._settings.prices.items():
            self._supply(key, periods[kind], problems)
        self._gateway.alert(SOURCE, f"OpenADR: {'; '.join(problems[:3])}." if problems else None)

    def _supply(self, key: str, prices: list[Period], problems: list[str]) -> None:
        if self._prices.get(key) != prices:
            try:
                self._gateway.supply(SOURCE, key, prices)
                self._prices[key] = prices
            except Refused as refusal:
                problems += [f"prices were not used: {str(refusal).rstrip('.')}"] if prices else []

    def _periods(self, events: Mapping[str, Any], problems: list[str]) -> dict[str, list[Period]]:
        """Return the periods by kind of payload. What is wrong with one event or one kind costs only that."""
        since_s = self._gateway.now_s() // DAY_S * DAY_S  # whole days, so that most polls change nothing
        rivals: dict[str, list[Claim]] = {kind: [] for kind in (IMPORT_LIMIT, EXPORT_LIMIT, *self._settings.prices)}
        not_followed = set[str]()
        for id, written in events.items():
            try:
                event = Event.model_validate(written)
            except ValidationError as error:
                place = ".".join(map(str, error.errors()[0]["loc"]))
                problems.append(f"event {id[:40]!r} is ignored: its {place} is not valid")
                continue
            if not event.is_for(self._settings.targets):
                continue
            not_followed |= event.kinds - {*LIMITS, *_INFORMATIVE}
            for kind in rivals:
                try:
                    rivals[kind] += claims(event, kind, self._currency, since_s)
                except ValueError as error:
                    problems.append(f"event {id[:40]!r} is ignored: {error}")
        names = ", ".join(repr(kind[:40]) for kind in sorted(not_followed)[:5])
        text = f"OpenADR: the operator sends {names}, which gridkeel does not follow." if names else None
        self._gateway.alert("openadr payloads", text)
        return {kind: resolved(each) for kind, each in rivals.items()}

    async def _events(self) -> dict[str, Any]:
        """Return the events by id. From version 3.1, targeted ones are shown only to those who name the targets."""
        settings = self._settings
        chosen = {"programID": settings.program} if settings.program else {}
        events = await self._pages(chosen)
        return events | await self._pages({**chosen, "targets": settings.targets}) if settings.targets else events

    async def _pages(self, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """Fetch every page. A server may give fewer than were asked for, so only an empty page is the last."""
        url, events, skip = f"{self._settings.url.rstrip('/')}/events", dict[str, Any](), 0
        while len(events) <= _MOST_EVENTS:
            query = {**chosen, "skip": skip, "limit": _PAGE}
            page = _page(await self._client.request("GET", url, {"Accept": "application/json"}, params=query), url)
            if page.keys() <= events.keys():
                return events
            events, skip = events | page, skip + len(page)
        raise Unreachable(f"{url} has more than {_MOST_EVENTS:,} events; name a `program`")


def _page(body: bytes, url: str) -> dict[str, Any]:
    try:
        if isinstance(page := json.loads(body), list):
            return {str(event["id"]): event for event in page}
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise Unreachable(f"{url} gives no list of events")
