"""The API for watching and steering a site. Every route is async, and so runs on the service's own loop."""

import json
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.security import HTTPBearer

from gridkeel.live.runtime import status as views
from gridkeel.live.runtime.service import Service
from gridkeel.live.web import bodies
from gridkeel.report.files import json_text

NEEDS_TOKEN = [Depends(HTTPBearer(auto_error=False))]  # for the OpenAPI document: the Gate does the checking
router = APIRouter(dependencies=NEEDS_TOKEN)


async def _service(request: Request) -> Service:
    return request.app.state.service


async def _by(request: Request) -> str:
    return request.state.by


Running = Annotated[Service, Depends(_service)]
By = Annotated[str, Depends(_by)]
Count = Annotated[int, Query(ge=1, le=10_000, description="How many of the latest.")]


def reply(body: Any, status: int = 200) -> Response:
    return Response(json_text(body), status, media_type="application/json")


def seconds(service: Service, when: str) -> float:
    return service.site.timeline.instant(when).timestamp()


@router.get("/status")
async def status(service: Running) -> Response:
    """The mode and its reason, each asset's power, savings, peaks, limits, device health and alerts."""
    return reply(views.status(service))


@router.get("/plan")
async def plan(service: Running) -> Response:
    """The current plan as `gridkeel plan --json` prints it, with the exchange's P10 and P90, and the prices."""
    if published := service.planning.published:
        return reply(published.json)
    return reply({"error": "there is no plan yet."}, 503)


@router.get("/ledger")
async def ledger(service: Running, count: Count = 96) -> Response:
    """The latest settled steps, oldest first: mean powers, costs, and the same under the simple rule."""
    rows = service.database.rows("SELECT step, body FROM ledger ORDER BY step DESC LIMIT ?", count)
    return reply({"steps": [{"time": service.site.timeline.iso(at), **json.loads(body)} for at, body in rows[::-1]]})


@router.get("/log/{kind}")
async def log(
    service: Running, kind: Literal["measurements", "commands", "alerts", "actions"], count: Count = 100
) -> Response:
    """The latest records of one kind, newest first."""
    rows = [(views.iso(service, time_s), body) for time_s, body in service.database.latest(kind, count)]
    if kind == "measurements":
        return reply({kind: [{"time": time, "devices": body} for time, body in rows]})
    return reply({kind: [{"time": time, **body} for time, body in rows]})


@router.post("/pause")
async def pause(service: Running, by: By, body: bodies.Pause | None = None) -> Response:
    """Hand control back to the devices. Measuring and planning go on."""
    service.controls.pause(by, body.duration.total_seconds() if body and body.duration else None)
    return await status(service)


@router.post("/resume")
async def resume(service: Running, by: By) -> Response:
    """End a pause."""
    service.controls.resume(by)
    return await status(service)


@router.put("/assets/{name:path}/override")
async def override(service: Running, by: By, name: str, body: bodies.OverrideBody) -> Response:
    """Hold an asset at a power for a while, as far as its physics and the connection allow."""
    service.controls.override(by, name, body.power_kw, body.duration.total_seconds())
    return await status(service)


@router.delete("/assets/{name:path}/override")
async def end_override(service: Running, by: By, name: str) -> Response:
    """End an override before it expires."""
    service.controls.end_override(by, name)
    return await status(service)


@router.put("/assets/{name:path}/target")
async def target(service: Running, by: By, name: str, body: bodies.Target) -> Response:
    """Have a battery this full by a time."""
    service.controls.target(by, name, body.soc, seconds(service, body.by))
    return await status(service)


@router.delete("/assets/{name:path}/target")
async def end_target(service: Running, by: By, name: str) -> Response:
    """Withdraw that target."""
    service.controls.target(by, name, 0.0, service.ledger.time_s + 1)
    return await status(service)


@router.put("/assets/{name:path}/departure")
async def departure(service: Running, by: By, name: str, body: bodies.Departure) -> Response:
    """Say when the car that is plugged in will leave."""
    service.controls.departure(by, name, seconds(service, body.at), body.soc)
    return await status(service)
