"""The API for a site's series: fresh values, those that are held back, and corrections of the past."""

import asyncio

from fastapi import APIRouter, Request, Response

from gridkeel.errors import InputError, suggest
from gridkeel.live.runtime.controls import Unknown
from gridkeel.live.runtime.service import Service
from gridkeel.live.web import bodies
from gridkeel.live.web.routes import NEEDS_TOKEN, By, Running, reply, status

router = APIRouter(dependencies=NEEDS_TOKEN)
_ANY_FILE = {"requestBody": {"required": True, "content": {"application/json": {}, "text/csv": {}, "text/xml": {}}}}


@router.put("/series/{key:path}", openapi_extra=_ANY_FILE)
async def put_series(service: Running, by: By, key: str, request: Request) -> Response:
    """Give a series new values: a number for this step, `{start, values}`, or a file in any format that is read.

    The answer is 202 if they lie far outside the series' range, and are held back until they are confirmed.
    """
    if key not in service.archive.series:
        raise Unknown(f"the site has no series '{key[:200]}'. {suggest(key, service.archive.series)}")
    news = await asyncio.to_thread(service.feeds.parse, key, await request.body())
    is_used, iso = service.feeds.take(key, news), service.site.timeline.iso
    taken = {"key": key, "from": iso(news.start), "to": iso(news.start + len(news.values))}
    if not is_used:
        taken["held"] = service.alerts.active[f"held/{key}"].text
    service.controls.record(by, "series", taken)
    return reply(taken, 200 if is_used else 202)


@router.post("/held/{key:path}")
async def confirm(service: Running, by: By, key: str) -> Response:
    """Use the values that are held back. Steps that were settled without them are settled again."""
    values = _held(service, key)
    if (
        key in service.corrections.keys
        and service.corrections.booked(key, min(values), max(values) + 1).keys() & values
    ):
        service.corrections.apply(by, key, values)
    service.archive.receive(key, service.feeds.held.as_news(key))
    service.feeds.held.drop(key)
    service.controls.record(by, "confirm", {"key": key})
    service.replan()
    return await status(service)


@router.delete("/held/{key:path}")
async def discard(service: Running, by: By, key: str) -> Response:
    """Throw away the values that are held back."""
    _held(service, key)
    service.feeds.held.drop(key)
    service.controls.record(by, "discard", {"key": key})
    return await status(service)


@router.post("/corrections")
async def correct(service: Running, by: By, body: bodies.Correction) -> Response:
    """Change past values of a series or of the meter, and settle the tariff again. Answers with the record of it."""
    timeline = service.site.timeline
    start = timeline.step_at(body.start)
    if body.values is not None:
        values = {step: value for step, value in enumerate(body.values, start) if value is not None}
    else:
        stop = service.ledger.step if body.end is None else timeline.step_at(body.end)
        if stop <= start:
            raise InputError("`from` must lie before `to`, and in the past.")
        booked = service.corrections.booked(body.key, start, stop)
        values = {step: body.corrected(value) for step, value in booked.items()}
    record = service.corrections.apply(by, body.key, values)
    service.replan()
    return reply(record)


def _held(service: Service, key: str) -> dict[int, float]:
    if key not in service.feeds.held.values:
        raise Unknown(f"no values of '{key[:200]}' are held back.")
    return service.feeds.held.values[key]
