"""Trading by UFTP: each message is checked, acted on once, and answered."""

import asyncio
import hashlib
import re
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from typing import Any

from shapeshifter_uftp import transport, uftp
from shapeshifter_uftp.service.base_service import snake_case

from gridkeel.live.devices.background import running
from gridkeel.live.operators.client import Client, Unreachable
from gridkeel.live.operators.contract import OperatorGateway, Refused
from gridkeel.live.operators.uftp_deals import SOURCE, Deals, derived_id
from gridkeel.live.operators.uftp_terms import instant_s
from gridkeel.live.operators.uftp_transport import Outbox, listening
from gridkeel.site.connections import Uftp
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import DAY_S

EVERY_S = 1.0
_LONGEST_PAUSE_S = 60.0
_SEEN = "uftp/seen/"
_REPEATED = "Already Submitted"
_VALID_S = 30 * DAY_S  # an older message is refused, so that its id can be forgotten
_VERSION, _OWN_VERSION = re.compile(r"3\.\d+\.\d+"), "3.1.0"
_RESPONSES = {**uftp.request_response_map, uftp.TestMessage: uftp.TestMessageResponse}


@asynccontextmanager
async def trading(site: Site, settings: Uftp, gateway: OperatorGateway, *, dry_run: bool) -> AsyncIterator[None]:
    async with aclosing(Client(settings.operator_url, settings.oauth)) as client:
        aggregator = Aggregator(site, settings, gateway, Outbox(settings, gateway, client), dry_run=dry_run)
        async with (
            listening(settings, site.document.folder, aggregator.receive),
            running("UFTP", aggregator.run, gateway.alert),
        ):
            yield


class Aggregator:
    def __init__(self, site: Site, settings: Uftp, gateway: OperatorGateway, outbox: Outbox, *, dry_run: bool) -> None:
        self._settings, self._gateway, self._outbox, self._dry_run = settings, gateway, outbox, dry_run
        self._deals = Deals(settings, site.currency, site.connection_kw, gateway, outbox.put)
        self._wake = asyncio.Event()

    async def run(self) -> None:
        pause_s = EVERY_S
        while True:
            self._wake.clear()
            self._follow_quotes()
            try:
                await self._outbox.flush(self._deals.answered)
                self._gateway.alert(SOURCE, None)
                pause_s = EVERY_S
            except Unreachable as error:
                self._gateway.alert(SOURCE, f"UFTP: {error}. Messages are kept, and sent later.")
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            with suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await self._wake.wait()

    def _follow_quotes(self) -> None:
        if not self._dry_run:
            self._deals.follow_quotes()

    def receive(self, message: Any) -> None:
        """Returns once the message's effect and its response are stored."""
        key, digest = _SEEN + message.message_id, hashlib.sha256(transport.to_xml(message).encode()).hexdigest()
        if seen := self._gateway.recall(key).get(key):
            self._respond(message, _REPEATED if seen == digest else "Duplicate Identifier")
            return
        try:
            self._check(message)
            self._respond(message, None, **self._act(message))
        except Refused as refusal:
            self._respond(message, str(refusal))
        self._gateway.remember(key, digest, self._gateway.now_s() + 2 * _VALID_S)

    def _check(self, message: Any) -> None:
        if message.sender_domain != self._settings.operator_domain:
            raise Refused("Invalid Sender")
        if message.recipient_domain != self._settings.domain:
            raise Refused("Unknown Recipient")
        if not _VERSION.fullmatch(str(message.version)):
            raise Refused("Unsupported Version")
        if abs(self._gateway.now_s() - instant_s(str(message.time_stamp))) > _VALID_S:
            raise Refused("Message Expired")

    def _act(self, message: Any) -> dict[str, Any]:
        """Gives what its response holds besides the result."""
        match message:
            case uftp.FlexRequest():
                self._deals.request(message)
            case uftp.FlexOfferResponse():
                self._deals.answered(str(message.flex_offer_message_id), _rejection(message))
            case uftp.FlexOfferRevocationResponse():
                self._deals.answered(str(message.flex_offer_revocation_message_id), _rejection(message))
            case uftp.FlexOrder() if self._dry_run:
                raise Refused("The site is not under control")
            case uftp.FlexOrder():
                self._follow_quotes()  # a withdrawal that came first counts
                self._deals.order(message)
            case uftp.FlexSettlement():
                return {"flex_order_settlement_statuses": self._deals.settle(message)}
            case uftp.TestMessage() | uftp.TestMessageResponse():
                pass
            case _:
                raise Refused(f"Invalid Message: '{type(message).__name__}'")
        return {}

    def _respond(self, message: Any, refusal: str | None, **more: Any) -> None:
        kind = _RESPONSES.get(type(message))
        if kind is None or uftp.origin_map.get(type(message), "DSO") != "DSO":
            return
        if isinstance(message, uftp.TestMessage):  # its response has no result, and so cannot refuse
            if refusal not in (None, _REPEATED):
                return
            more["result"] = None
        else:
            more[f"{snake_case(type(message).__name__)}_message_id"] = message.message_id
            more["result"] = uftp.AcceptedRejected.REJECTED if refusal else uftp.AcceptedRejected.ACCEPTED
            more["rejection_reason"] = refusal
        if refusal and isinstance(message, uftp.FlexSettlement):  # its response cannot be empty
            disputed = {"disposition": uftp.AcceptedDisputed.DISPUTED, "dispute_reason": refusal}
            more["flex_order_settlement_statuses"] = [
                uftp.FlexOrderSettlementStatus(order_reference=each.order_reference, **disputed)
                for each in message.flex_order_settlements
            ]
        response = kind(
            version=message.version if _VERSION.fullmatch(str(message.version)) else _OWN_VERSION,
            message_id=derived_id(message.message_id, refusal or "accepted"),
            conversation_id=message.conversation_id,
            **more,
        )
        self._outbox.put(response)
        self._wake.set()


def _rejection(response: Any) -> str | None:
    """Return why a message was rejected. One that the operator has had before counts as accepted."""
    reason = str(response.rejection_reason or "no reason is given").strip()
    is_accepted = response.result != uftp.AcceptedRejected.REJECTED or reason.lower().startswith(_REPEATED.lower())
    return None if is_accepted else reason[:200]
