"""The coordinator's routes: two for members, each with a token of its own, and the bills for its operator."""

import hmac
from collections.abc import Mapping
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query
from pydantic import ValidationError
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from gridkeel.errors import InputError
from gridkeel.live.community.bills import bills
from gridkeel.live.community.hub import Hub
from gridkeel.live.community.messages import EXCHANGE_PATH, MOST_BYTES, SCHEDULE_PATH, Call, Exchange, Schedule
from gridkeel.live.http import at_most
from gridkeel.live.runtime.service import Service
from gridkeel.live.web.access import Allowance, Denied, client_of
from gridkeel.live.web.routes import NEEDS_TOKEN, reply
from gridkeel.site.community import LiveCommunity

_MOST_SKEW_S = 120.0


def add_routes(app: FastAPI, community: LiveCommunity, hub: Hub, tokens: Mapping[str, str]) -> None:
    service: Service = app.state.service
    router = APIRouter(dependencies=NEEDS_TOKEN)

    @router.get("/api/v1/community/bills")
    async def members_bills(
        start: Annotated[str | None, Query(alias="from", max_length=40, description="Default: this month.")] = None,
        end: Annotated[str | None, Query(alias="to", max_length=40, description="Exclusive. Default: now.")] = None,
    ) -> Response:
        """Each member's part of the community's cost and revenue."""
        return reply(bills(service, community, start, end))

    app.include_router(router)
    app.add_middleware(MemberGate, service=service, hub=hub, tokens=tokens)


class MemberGate:
    """Middleware that answers the members. A member's token says who it is, and opens no other route."""

    def __init__(self, app: ASGIApp, service: Service, hub: Hub, tokens: Mapping[str, str]) -> None:
        self._app, self._service, self._hub, self._tokens = app, service, hub, tokens
        self._guesses = Allowance(burst=30, per_s=0.5)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] not in (SCHEDULE_PATH, EXCHANGE_PATH) or scope["method"] != "POST":
            return await self._app(scope, receive, send)
        try:
            response = await self._answer(Request(scope, receive))
        except Denied as denied:
            response = denied.response
        except InputError as error:
            response = reply({"error": str(error)}, 422)
        except ValidationError as error:
            first = error.errors()[0]
            response = reply({"error": f"{'.'.join(map(str, first['loc'])) or 'the body'}: {first['msg']}."}, 422)
        except ClientDisconnect:
            return None
        return await response(scope, receive, send)

    async def _answer(self, request: Request) -> Response:
        name = self._member(request)
        if (body := await at_most(MOST_BYTES, request.stream())) is None:
            raise Denied(413, f"the body is larger than {MOST_BYTES:,} bytes.")
        if request.scope["path"] == EXCHANGE_PATH:
            self._check(exchange := Exchange.model_validate_json(body))
            if not exchange.is_simulated and abs(exchange.time_s - self._service.clock.now_s()) > _MOST_SKEW_S:
                raise InputError("the member's clock and the community's differ by minutes. Set them right.")
            return Response((await self._hub.exchange(name, exchange)).model_dump_json(), media_type="application/json")
        self._check(schedule := Schedule.model_validate_json(body))
        if (question := await self._hub.schedule(name, schedule)) is None:
            raise Denied(409, "the community makes no plan for this step.")
        return Response(question.model_dump_json(), media_type="application/json")

    def _member(self, request: Request) -> str:
        client, (scheme, _, bearer) = client_of(request), request.headers.get("authorization", "").partition(" ")
        if self._guesses.left(client) < 1:
            raise Denied(429, "too many wrong tokens. Wait a moment.")
        guess = bearer.strip().encode(errors="replace") if scheme.lower() == "bearer" else b""
        if names := [name for name, token in self._tokens.items() if hmac.compare_digest(guess, token.encode())]:
            return names[0]
        self._guesses.take(client)
        raise Denied(401, "that is no member's token.")

    def _check(self, call: Call) -> None:
        site = self._service.site
        for key, own, common in (
            ("step", f"{call.step_s // 60}min", f"{site.timeline.step_s // 60}min"),
            ("currency", call.currency, site.currency),
        ):
            if own != common:
                raise InputError(f"the member has the {key} {own}, and the community {common}. Make them agree.")
        if call.is_simulated != self._service.is_simulated:
            raise InputError("a simulation cannot join a real site. Give both --simulate, or neither.")
