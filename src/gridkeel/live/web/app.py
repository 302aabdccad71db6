"""The routes outside the API, and how errors become answers."""

from collections.abc import Awaitable, Callable
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from gridkeel.errors import InputError
from gridkeel.live.operators.contract import Refused
from gridkeel.live.runtime.controls import Unknown
from gridkeel.live.runtime.service import Service
from gridkeel.live.storage.database import NotStored
from gridkeel.live.web import bid_routes, offer_routes, routes, series_routes
from gridkeel.live.web.access import Denied, Gate, Keys, client_of, cookie
from gridkeel.live.web.bodies import Login
from gridkeel.live.web.metrics import metrics_text
from gridkeel.model.settings import explain

_STATIC = Path(__file__).with_name("static")
_STATUSES = {InputError: 422, Unknown: 404, Refused: 409, NotStored: 507}
_ABOUT = "Power is in kW, and positive is consumption. A time without an offset is on the site's clock."


def create_app(service: Service, token: str) -> FastAPI:
    app = FastAPI(
        title="gridkeel",
        version="1",
        description=_ABOUT,
        openapi_url="/api/v1/openapi.json",
        docs_url=None,  # those pages load their scripts from the internet
        redoc_url=None,
    )
    keys, app.state.service = Keys(token), service
    app.add_middleware(Gate, keys=keys)
    app.mount("/static", StaticFiles(directory=_STATIC))
    for router in (routes.router, series_routes.router, offer_routes.router, bid_routes.router):
        app.include_router(router, prefix="/api/v1")
    for kind, status in _STATUSES.items():
        app.add_exception_handler(kind, _answer_with(status))
    for other in (RequestValidationError, HTTPException, Denied):
        app.add_exception_handler(other, _answer)

    @app.get("/", include_in_schema=False)
    async def dashboard() -> Response:
        return FileResponse(_STATIC / "index.html")

    @app.get("/healthz")
    async def health() -> Response:
        """200 once there is a plan, and 503 before. It needs no token."""
        has_plan = service.planning.published is not None
        return JSONResponse({"status": "ok" if has_plan else "starting"}, 200 if has_plan else 503)

    @app.get("/metrics", response_class=PlainTextResponse, dependencies=routes.NEEDS_TOKEN)
    async def metrics() -> Response:
        """The service's metrics, for Prometheus."""
        return PlainTextResponse(metrics_text(service), media_type="text/plain; version=0.0.4")

    @app.post("/login", include_in_schema=False)
    async def log_in(request: Request, body: Login) -> Response:
        keys.check(client_of(request), body.token)
        keys.log_in(request, response := JSONResponse({}))
        return response

    @app.post("/logout", include_in_schema=False)
    async def log_out(request: Request) -> Response:
        (response := JSONResponse({})).delete_cookie(cookie(request))
        return response

    return app


def _answer_with(status: int) -> Callable[[Request, Exception], Awaitable[Response]]:
    async def answer(request: Request, error: Exception) -> Response:
        return routes.reply({"error": str(error)}, status)

    return answer


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, Denied):
        return error.response
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    assert isinstance(error, RequestValidationError)
    problems = [(*explain(detail), detail["type"]) for detail in error.errors()[:10]]
    lines = [
        f"{'.'.join(map(str, place[1:]))}: {text}"
        if len(place) > 1 and isinstance(place[1], str)
        else f"the body {text}"
        if kind == "value_error"
        else "the body must be a JSON object, sent with `Content-Type: application/json`."
        for place, text, kind in problems
    ]
    return routes.reply({"error": "\n".join(lines)}, 422)
