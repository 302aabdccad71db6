"""The aggregator's side of UFTP: request, offer, revocation and order.

Each step may be repeated after a kill: its ids follow from those of the operator, and what says that it is done is
stored last.
"""

import math
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from shapeshifter_uftp import uftp
from xsdata.models.datatype import XmlDate, XmlDuration

from gridkeel.live.operators.contract import FlexRequest, OperatorGateway, Quote, Refused
from gridkeel.live.operators.uftp_schema import violations
from gridkeel.live.operators.uftp_settlement import settle
from gridkeel.live.operators.uftp_terms import (
    CENT,
    FlexDeal,
    asked_in,
    day_of,
    deviations,
    instant_s,
    isp_length_s,
    numbered,
    offered_runs,
    runs_in,
)
from gridkeel.site.connections import Uftp
from gridkeel.timeseries.timeline import DAY_S

SOURCE = "uftp"
_DEAL = "uftp/deal/"
_KEPT_S, _ORDER_KEPT_S = 7 * DAY_S, 400 * DAY_S  # an order until long after its settlement
_FURTHEST_S = 366 * DAY_S


def derived_id(*parts: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_URL, "/".join(parts)))


class Deals:
    """Each method for a message raises Refused with the reason for its response."""

    def __init__(
        self,
        settings: Uftp,
        currency: str,
        limits_kw: tuple[float, float],
        gateway: OperatorGateway,
        send: Callable[[Any], None],
    ) -> None:
        self._settings, self._currency, self._gateway, self._send = settings, currency, gateway, send
        self._connection_kw = dict(zip(("import", "export"), limits_kw, strict=True))

    def request(self, message: uftp.FlexRequest) -> None:
        settings, deal = self._settings, self._new_deal(message)
        earlier = [each for each in self._all() if each.conversation == deal.conversation and each.id != deal.id]
        if any(each.revision >= deal.revision for each in earlier):
            raise Refused("Subordinate Sequence Number")
        limit_kw = deal.named_limit_kw if settings.power == "limit" else None
        prices = settings.price_per_kw, settings.penalty_per_kw
        self._gateway.request(
            FlexRequest(deal.id, SOURCE, *deal.window_s, deal.direction, deal.expires_s, *prices, limit_kw)
        )
        for each in earlier:
            if each.status in ("requested", "offered"):
                self._decline(each, "The operator has revised its request.")
                self._revoke(each)
        self._save(self._find(deal.id) or deal)

    def _new_deal(self, message: uftp.FlexRequest) -> FlexDeal:
        self._check_congestion_point(message)
        direction, asked = asked_in(message, self._settings.power)
        deal = FlexDeal(
            str(message.message_id), str(message.conversation_id), message.revision, str(message.version),
            message.contract_id, day_of(message).isoformat(), message.time_zone, isp_length_s(message),
            instant_s(message.expiration_date_time), direction, asked, runs=runs_in(message),
        )  # fmt: skip
        now_s, start_s = self._gateway.now_s(), deal.window_s[0]
        if deal.expires_s <= now_s:
            raise Refused("Expiration DateTime Out Of Bounds")
        if not now_s - deal.isp_s < start_s < now_s + _FURTHEST_S:
            raise Refused("Period Out Of Bounds")
        deal = replace(deal, expires_s=min(deal.expires_s, start_s + deal.isp_s))
        if name := next(violations(self._offer_message(replace(deal, offered=asked)), may_be_incomplete=True), None):
            raise Refused("TimeZone Rejected" if name == "TimeZone" else f"Invalid Message: no valid {name}")
        return deal

    def follow_quotes(self) -> None:
        """Send the offers that the service has cleared, and revoke those that it has withdrawn."""
        for quote in self._gateway.quotes(SOURCE):
            if (deal := self._find(quote.id)) is None:
                continue
            if quote.withdrawn and deal.status in ("requested", "offered") and not deal.is_binding:
                self._revoke(deal)
            elif deal.status == "requested" and self._gateway.now_s() >= deal.expires_s:
                self._close(deal, "The request ran out before the offer could be sent.")
            elif deal.status == "requested":
                self._offer(deal, quote)

    def _offer(self, deal: FlexDeal, quote: Quote) -> None:
        if self._settings.power == "limit":
            offered, limit_kw = deal.asked, deal.named_limit_kw
            given_kw = max(self._connection_kw[deal.direction] - limit_kw, 0.0)
        else:
            offered, limit_kw = deviations(deal, quote, whole_runs=self._settings.whole_runs)
            given_kw = sum(abs(power_w) for _, power_w in offered) / 1000 / len(offered)
        if math.isinf(limit_kw):
            self._close(deal, "The site cannot go below its baseline in this window.")
            return
        price = round(given_kw * self._settings.price_per_kw, 2) if math.isfinite(given_kw) else 0.0
        deal = replace(deal, status="offered", offered=offered, limit_kw=limit_kw, price=price, awaits_response=True)
        self._send(self._offer_message(deal))
        self._save(deal)

    def _offer_message(self, deal: FlexDeal) -> uftp.FlexOffer:
        isps = [
            uftp.FlexOfferOptionISP(start=isp, duration=count, power=power_w)
            for isp, count, power_w in offered_runs(deal)
        ]
        return uftp.FlexOffer(
            version=deal.protocol,
            message_id=_offer_id(deal),
            conversation_id=deal.conversation,
            flex_request_message_id=deal.id,
            contract_id=deal.contract,
            congestion_point=self._settings.congestion_point,
            period=XmlDate.from_date(date.fromisoformat(deal.day)),
            time_zone=deal.zone,
            isp_duration=XmlDuration(f"PT{deal.isp_s // 60}M"),
            expiration_date_time=datetime.fromtimestamp(deal.expires_s, UTC).isoformat(timespec="seconds"),
            currency=self._currency,
            offer_options=[uftp.FlexOfferOption(isps=isps, option_reference="1", price=Decimal(str(deal.price)))],
        )

    def _revoke(self, deal: FlexDeal) -> None:
        """Take no order from now on. The revocation goes out once the offer is acknowledged."""
        if deal.offered and not deal.awaits_response:
            ids = {"message_id": _revocation_id(deal), "conversation_id": deal.conversation}
            self._send(uftp.FlexOfferRevocation(version=deal.protocol, flex_offer_message_id=_offer_id(deal), **ids))
        self._save(replace(deal, status="revoked"))

    def answered(self, message_id: str, rejection: str | None) -> None:
        """Note the operator's verdict on an offer or a revocation: None, or why it was not taken."""
        for deal in self._all():
            if message_id.lower() == _offer_id(deal) and deal.offered:
                self._offer_answered(deal, rejection)
            elif message_id.lower() == _revocation_id(deal) and deal.status == "revoked" and rejection:
                text = f"UFTP: the offer for {deal.day} could not be revoked, and may still be ordered: {rejection}"
                self._gateway.alert("uftp revocation", text)
                self._save(replace(deal, status="offered", is_binding=True))
            elif message_id.lower() == _revocation_id(deal) and not rejection:
                self._gateway.alert("uftp revocation", None)

    def _offer_answered(self, deal: FlexDeal, rejection: str | None) -> None:
        acknowledged = replace(deal, awaits_response=False)
        if rejection and (deal.status == "offered" or deal.awaits_response):
            self._close(acknowledged, f"The operator rejected the offer: {rejection}")
        elif deal.awaits_response and deal.status == "revoked":
            self._revoke(acknowledged)
        elif deal.awaits_response:
            self._save(acknowledged)

    def order(self, message: uftp.FlexOrder) -> None:
        self.answered(str(message.flex_offer_message_id), None)  # an order shows that the offer has arrived
        if (deal := self._offered_in(message.flex_offer_message_id)) is None:
            raise Refused("Unknown Reference")
        if deal.order_id == message.message_id:
            return
        self._check_order(message, deal)
        self._gateway.order(deal.id, deal.limit_kw, deal.price)
        self._save(
            replace(deal, status="ordered", order_id=message.message_id, order_reference=message.order_reference)
        )

    def _check_order(self, message: uftp.FlexOrder, deal: FlexDeal) -> None:
        self._check_congestion_point(message)
        powers_w = {isp: each.power for isp, each in numbered(message, message.isps).items()}
        if self._settings.power == "deviation":  # an ISP without a deviation may be left out
            powers_w = {isp: 0 for isp, _ in deal.offered} | powers_w
        timing = day_of(message).isoformat(), message.time_zone, isp_length_s(message)
        validation_errors = {
            "Reference Message Revoked": deal.status in ("revoked", "closed"),
            "Offer Already Ordered": deal.status == "ordered",
            "Reference Message Expired": self._gateway.now_s() > deal.expires_s,
            "Reference Period Mismatch": timing != (deal.day, deal.zone, deal.isp_s),
            "ISP mismatch": powers_w.keys() != {isp for isp, _ in deal.offered},
            "Power mismatch": any(powers_w.get(isp) != w for isp, w in deal.offered) or message.activation_factor != 1,
            "Price mismatch": not abs(float(message.price) - deal.price) < CENT or message.currency != self._currency,
        }
        if reason := next((reason for reason, holds in validation_errors.items() if holds), None):
            raise Refused(reason)

    def settle(self, message: uftp.FlexSettlement) -> list[uftp.FlexOrderSettlementStatus]:
        return settle(message, self._all(), self._currency, self._gateway)

    def _check_congestion_point(self, message: Any) -> None:
        if message.congestion_point != self._settings.congestion_point:
            raise Refused("Invalid Congestion Point")

    def _close(self, deal: FlexDeal, reason: str) -> None:
        self._decline(deal, reason)
        self._save(replace(deal, status="closed"))

    def _decline(self, deal: FlexDeal, reason: str) -> None:
        with suppress(Refused):  # it has run out meanwhile
            self._gateway.decline(deal.id, reason)

    def _save(self, deal: FlexDeal) -> None:
        kept_s = _ORDER_KEPT_S if deal.status == "ordered" else _KEPT_S
        self._gateway.remember(_DEAL + deal.id, asdict(deal), deal.window_s[1] + kept_s)

    def _all(self) -> list[FlexDeal]:
        return [FlexDeal(**stored) for stored in self._gateway.recall(_DEAL).values()]

    def _find(self, id: str) -> FlexDeal | None:
        stored = self._gateway.recall(_DEAL + id).get(_DEAL + id)
        return FlexDeal(**stored) if stored else None

    def _offered_in(self, offer_id: str | None) -> FlexDeal | None:
        return next((deal for deal in self._all() if deal.offered and _offer_id(deal) == str(offer_id).lower()), None)


def _offer_id(deal: FlexDeal) -> str:
    return derived_id(deal.id, "offer")


def _revocation_id(deal: FlexDeal) -> str:
    return derived_id(deal.id, "revocation")
