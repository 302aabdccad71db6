"""The API for the wholesale market and reserves. Repeating a result, or a call with a `from`, changes nothing."""

from fastapi import APIRouter, Response

from gridkeel.live.runtime.bid_records import ClearingResult, ReserveCall
from gridkeel.live.web.routes import NEEDS_TOKEN, By, Running, reply

router = APIRouter(dependencies=NEEDS_TOKEN)


@router.get("/bids")
async def bids(service: Running) -> Response:
    """The bids for the days to come, today and the last two days."""
    return reply(service.trading.bids.all_json())


@router.get("/bids/{id}")
async def bid(service: Running, id: str) -> Response:
    """One bid, with what was accepted and, once its day is over, its costs."""
    return reply(service.trading.bids.to_json(service.trading.bids.get(id)))


@router.put("/bids/{id}/result")
async def result(service: Running, by: By, id: str, body: ClearingResult) -> Response:
    """Say what cleared. Once this has answered 200, the result is on disk and is planned for."""
    service.trading.bids.clear(id, body)
    service.controls.record(by, "result", {"bid": id})
    return await bid(service, id)


@router.get("/calls")
async def calls(service: Running) -> Response:
    """The reserves that each asset holds now, and the calls that run or are to come."""
    return reply(service.trading.calls.to_json())


@router.post("/calls")
async def call(service: Running, body: ReserveCall) -> Response:
    """Activate a reserve, as the operator."""
    service.trading.call(body)
    return await calls(service)
