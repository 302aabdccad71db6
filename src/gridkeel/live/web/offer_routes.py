"""The API for selling capacity. Repeating a call changes nothing, so one that got no answer can be sent again."""

from fastapi import APIRouter, Response

from gridkeel.errors import InputError
from gridkeel.live.operators.contract import Refused
from gridkeel.live.runtime import status as views
from gridkeel.live.runtime.offers import OfferRecord
from gridkeel.live.runtime.service import Service
from gridkeel.live.web import bodies
from gridkeel.live.web.routes import NEEDS_TOKEN, By, Count, Running, reply, seconds
from gridkeel.markets.flexibility import Request

router = APIRouter(prefix="/offers", dependencies=NEEDS_TOKEN)


@router.get("")
async def offers(service: Running, count: Count = 20) -> Response:
    """All that are open, and the latest of the others."""
    return reply({"offers": views.offers(service, count)})


@router.post("", status_code=202)
async def request(service: Running, by: By, body: bodies.OfferRequest) -> Response:
    """The operator asks for an offer. It is worked out in the background, while `status` is `requested`."""
    start, stop = _step(service, "from", body.start), _step(service, "to", body.end)
    if stop <= start:
        raise InputError("to: must be after `from`.")
    reliability = None if body.reliability == "expected" else body.reliability
    asked = Request(
        body.id, start, stop, body.price_per_kw, body.penalty_per_kw, reliability, body.per_step, body.export
    )
    if known := service.offers.find(body.id):
        if known.request != asked:
            raise Refused(f"'{body.id}' is the id of another request. Give each its own.")
        return await offer(service, body.id)
    expires_s = seconds(service, body.expires) if body.expires else service.site.timeline.seconds(start + 1)
    service.offers.request(OfferRecord(asked, "http", expires_s))
    return _done(service, by, "request", body.id, 202)


@router.get("/{id}")
async def offer(service: Running, id: str) -> Response:
    """One request, and all that has come of it."""
    return reply(views.deal(service, service.offers.get(id)))


@router.post("/{id}/approve")
async def approve(service: Running, by: By, id: str) -> Response:
    """The owner lets an offer go out."""
    service.offers.approve(id)
    return _done(service, by, "approve", id)


@router.post("/{id}/withdraw")
async def withdraw(service: Running, by: By, id: str) -> Response:
    """The owner refuses a request, or takes back an offer that has not been ordered."""
    service.offers.close(id, "withdrawn", "")
    return _done(service, by, "withdraw", id)


@router.post("/{id}/decline")
async def decline(service: Running, by: By, id: str) -> Response:
    """Note that the operator does not want the offer."""
    service.offers.close(id, "declined", "The operator did not want it.")
    return _done(service, by, "decline", id)


@router.post("/{id}/order")
async def order(service: Running, by: By, id: str, body: bodies.OrderBody | None = None) -> Response:
    """Take the offer, as the operator. Once this has answered 200, the order is on disk and binds the site."""
    service.offers.order(id, body.limit_kw if body else None)
    return _done(service, by, "order", id)


@router.post("/{id}/revoke")
async def revoke(service: Running, by: By, id: str) -> Response:
    """The operator ends an order. What has been delivered is settled."""
    service.offers.revoke(id)
    return _done(service, by, "revoke", id)


@router.post("/{id}/settle")
async def settle(service: Running, by: By, id: str, body: bodies.Settlement) -> Response:
    """The operator says what it pays. That is shown beside the site's own reckoning."""
    service.offers.settle(id, body.paid)
    return _done(service, by, "settle", id)


def _done(service: Service, by: str, action: str, id: str, status: int = 200) -> Response:
    service.controls.record(by, action, {"offer": id})
    return reply(views.deal(service, service.offers.get(id)), status)


def _step(service: Service, key: str, when: str) -> int:
    timeline = service.site.timeline
    if timeline.seconds(step := timeline.step_at(when)) != seconds(service, when):
        raise InputError(f"{key}: must be the start of one of the site's steps, such as {timeline.iso(step)}.")
    return step
