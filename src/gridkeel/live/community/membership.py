"""A running site's part in a community: its calls to the coordinator, and its share of each moment's balance."""

import asyncio
from collections.abc import Collection
from dataclasses import replace
from math import inf, isinf
from typing import Any, TypeVar
from urllib.parse import urlsplit

import httpx
from pydantic import ValidationError

from gridkeel.control.baselines import safe_command
from gridkeel.control.dispatch import Dispatch
from gridkeel.errors import InputError
from gridkeel.live.community.member import STRATEGY, MemberController
from gridkeel.live.community.messages import (
    EXCHANGE_PATH,
    MOST_BYTES,
    SCHEDULE_PATH,
    Call,
    Exchange,
    Message,
    Question,
    Schedule,
    Share,
)
from gridkeel.live.http import at_most
from gridkeel.live.operators.client import Unreachable
from gridkeel.live.runtime.dispatch import dispatch
from gridkeel.live.runtime.service import Service
from gridkeel.live.runtime.state_estimator import Sample, electric_share
from gridkeel.model.command import Command
from gridkeel.model.devices.fields import secret
from gridkeel.site.connections import CommunityLink, is_loopback

M = TypeVar("M", bound=Message)
_FAR_KW, _CLOSE_KW = 1e9, 1e-6
_SHARE_WITHIN_S, _QUESTION_WITHIN_S = 2.0, 120.0
_TRADED = ("market", "reserves")


class Membership:
    """Makes a service a member. Only the member calls, so it needs no open port and gives no one its own token."""

    def __init__(self, service: Service, link: CommunityLink) -> None:
        site, token = service.site, secret(link.token_env).strip()
        text = "is traded by the community, for all its members. Move it to the community file."
        if problems := [site.document.describe((key,), text) for key in _TRADED if key in site.markets]:
            raise InputError(*problems)
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{link.token_env} cannot be sent in a header. Use letters, digits and ASCII signs.")
        self._service, self._url, self._loop = service, link.url.rstrip("/"), asyncio.get_running_loop()
        self._http = httpx.AsyncClient(
            headers={"Authorization": f"Bearer {token}", "Content-Type": "application/json"},
            timeout=httpx.Timeout(None, connect=5.0),
            trust_env=not is_loopback(urlsplit(link.url).hostname or ""),
        )
        self.controller = service.planning.controller = MemberController(site, self._answer)
        self._invited_to: str | None = None
        service.share_out = self.command

    async def aclose(self) -> None:
        await self._http.aclose()

    async def command(self, command: Command, sample: Sample, obedient: Collection[str]) -> Command:
        """Return the command with the member's share in it."""
        service, controller = self._service, self.controller
        terms = controller.terms if command.strategy == STRATEGY else None
        if controller.fault and not controller.has_prices:
            command = safe_command(service.site, service.ledger.state, service.ledger.now(), "The simple rule holds.")
        is_netted = bool(terms and terms.is_netted)
        try:
            call = self._exchange(command, sample, obedient, is_netted=is_netted)
            call = call.model_copy(update={"negotiation": terms and terms.negotiation})
            share, fault = await self._call(EXCHANGE_PATH, call, Share, _SHARE_WITHIN_S), controller.fault
        except Unreachable as error:
            share, fault = Share(), str(error)
            if terms and not controller.is_negotiating:
                service.planning.ask()
        service.alerts.set("community", fault and f"This site follows its own plan: {fault}")
        self._accept_invitation(share.negotiation)
        if share.power_kw is None:
            return command
        share_kw, (low_kw, high_kw) = share.power_kw, call.follow_kw
        return replace(
            command,
            target_kw=share_kw if is_netted else command.target_kw,
            cap_kw=min(command.cap_kw, share_kw) if share_kw < low_kw - _CLOSE_KW else command.cap_kw,
            floor_kw=max(command.floor_kw, share_kw) if share_kw > high_kw + _CLOSE_KW else command.floor_kw,
        )

    def _accept_invitation(self, negotiation: str | None) -> None:
        """Plan again within a step, if the coordinator does so: for an order, say."""
        planning, controller = self._service.planning, self.controller
        has_planned = planning.decision and planning.decision.step == self._service.ledger.step
        is_new = negotiation not in (None, controller.tried, self._invited_to)
        if is_new and has_planned and not controller.is_negotiating:
            self._invited_to = negotiation
            planning.ask()

    def _exchange(self, command: Command, sample: Sample, obedient: Collection[str], *, is_netted: bool) -> Exchange:
        service = self._service
        site, ledger, given = service.site, service.ledger, service.estimator.given
        now, by_rule, overrides_kw = ledger.now(sample.series), ledger.rule_state, service.controls.overrides_kw()

        def exchange_kw(tried: Command) -> float:
            power_kw = dispatch(site, ledger, tried, sample, given, obedient, overrides_kw).power_kw
            power_kw |= {
                name: sign * now.read(key, now.step) for name, (key, sign) in given.items() if isinf(power_kw[name])
            }
            return sample.unexplained_kw + sum(
                power_kw[name] * electric_share(each, now) for name, each in site.assets.items()
            )

        held = {name: rule._replace(follow_kw=None) for name, rule in command.rules.items()}
        rest_kw = low_kw = high_kw = exchange_kw(replace(command, rules=held) if is_netted else command)
        if is_netted:
            low_kw, high_kw = (exchange_kw(replace(command, target_kw=end)) for end in (-_FAR_KW, _FAR_KW))
        least_kw = exchange_kw(replace(command, cap_kw=-_FAR_KW, floor_kw=-inf))
        most_kw = exchange_kw(replace(command, cap_kw=inf, floor_kw=_FAR_KW))
        return Exchange(
            **self._heading(self._service.clock.now_s()),
            power_kw=sample.grid_kw,
            rest_kw=rest_kw,
            follow_kw=(min(low_kw, rest_kw), max(high_kw, rest_kw)),
            defend_kw=(min(least_kw, low_kw), max(most_kw, high_kw)),
            rule_kw=Dispatch(site.assets, by_rule.assets, safe_command(site, by_rule, now), now).total_kw(),
        )

    def _answer(self, step: int, fields: dict[str, Any]) -> Question:
        """Send a schedule from the planner's thread, and return the next question."""
        call = Schedule(**self._heading(self._service.site.timeline.seconds(step)), **fields)
        waiting = self._call(SCHEDULE_PATH, call, Question, _QUESTION_WITHIN_S)
        return asyncio.run_coroutine_threadsafe(waiting, self._loop).result()

    def _heading(self, time_s: float) -> dict[str, Any]:
        site, is_simulated = self._service.site, self._service.is_simulated
        return {
            "time_s": time_s,
            "step_s": site.timeline.step_s,
            "currency": site.currency,
            "is_simulated": is_simulated,
        }

    async def _call(self, path: str, call: Call, kind: type[M], within_s: float) -> M:
        """Return the coordinator's answer. A simulation waits for it for as long as the connection lasts."""
        try:
            async with (
                asyncio.timeout(None if call.is_simulated else within_s),
                self._http.stream("POST", self._url + path, content=call.model_dump_json()) as response,
            ):
                body = await at_most(MOST_BYTES, response.aiter_bytes()) or b""
            if not response.is_success:
                raise Unreachable(f"{self._url} answers HTTP {response.status_code}. {_Refusal.text(body)}".strip())
            return kind.model_validate_json(body)
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            raise Unreachable(f"{self._url} cannot be reached ({type(error).__name__}).") from None
        except ValidationError:
            raise Unreachable(f"{self._url} does not answer as a gridkeel community does.") from None


class _Refusal(Message):
    error: str

    @classmethod
    def text(cls, body: bytes) -> str:
        try:
            text = "".join(filter(str.isprintable, cls.model_validate_json(body).error[:200]))
        except ValidationError:
            return ""
        return text[:1].upper() + text[1:]
