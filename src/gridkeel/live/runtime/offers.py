"""The cycle of an offer: request, offer, the owner's approval, order, settlement."""

import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from typing import Any, Literal

from gridkeel.errors import InputError
from gridkeel.live.operators.contract import Refused
from gridkeel.live.runtime.controls import Unknown
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.planning import PlanningLoop
from gridkeel.live.storage.archive import LiveArchive
from gridkeel.live.storage.database import Database, NotStored, Statement, to_json
from gridkeel.live.storage.states import adapter
from gridkeel.lp import SolveError
from gridkeel.markets.flexibility import Order, Request, accept, book, connection_kw, lacks_connection, revoke
from gridkeel.model.operation import State
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.trading.traders.flexibility import offer_for

Status = Literal[
    "requested", "awaiting_approval", "offered", "ordered", "settled", "declined", "withdrawn", "expired", "revoked"
]
_UNORDERED: tuple[Status, ...] = ("requested", "awaiting_approval", "offered")
MOST_OPEN, MOST_DAYS_AHEAD = 100, 7


@dataclass(frozen=True)
class OfferRecord:
    """One request, and all that has come of it."""

    request: Request
    source: str
    expires_s: float
    named_limit_kw: float | None = None  # where the operator names the limit
    status: Status = "requested"
    reason: str = ""
    order: Order | None = None  # as offered; once ordered, as agreed; once settled, as metered
    terms: dict[str, Any] = field(default_factory=dict)
    baseline_kw: tuple[float, ...] = ()
    paid: float | None = None  # what the operator says that it pays


class Offers:
    """The site's offers. Each change is on disk before its caller is answered, or raises NotStored and is undone."""

    def __init__(
        self, site: Site, ledger: LiveLedger, archive: LiveArchive, database: Database, planning: PlanningLoop
    ) -> None:
        self._site, self._ledger, self._archive, self._database, self._planning = (
            site,
            ledger,
            archive,
            database,
            planning,
        )
        self.open = {deal.request.id: deal for deal in self._stored("WHERE is_open")}
        self.may_offer = True

    def recent(self, count: int) -> list[OfferRecord]:
        """The open ones, then the latest of the others."""
        closed = self._stored("WHERE NOT is_open ORDER BY rowid DESC LIMIT ?", count)
        return [*self.open.values(), *(deal for deal in closed if deal.request.id not in self.open)]

    def find(self, id: str) -> OfferRecord | None:
        return self.open.get(id) or next(iter(self._stored("WHERE id = ?", id)), None)

    def get(self, id: str) -> OfferRecord:
        if (deal := self.find(id)) is None:
            raise Unknown(f"there is no request '{id[:100]}'.")
        return deal

    def request(self, deal: OfferRecord) -> None:
        request, timeline = deal.request, self._site.timeline
        if connection_kw(self._site.markets, request) == inf:
            raise Refused(lacks_connection(request))
        if not self._ledger.step <= request.start < request.stop or deal.expires_s <= self._ledger.time_s:
            raise Refused(
                f"the window or the request is past. The site's clock is at {timeline.iso(self._ledger.step)}."
            )
        if request.stop - self._ledger.step > MOST_DAYS_AHEAD * timeline.steps_per_day:
            raise Refused(f"the window ends more than {MOST_DAYS_AHEAD} days from now. Ask again later.")
        if len(self.open) >= MOST_OPEN:
            raise Refused(f"{MOST_OPEN} requests are open already.")
        self._promise(deal)
        self._planning.ask(news=False)

    def approve(self, id: str) -> None:
        if not self.may_offer:
            raise Refused("a dry run commands nothing, so it could not keep an offer.")
        if (deal := self._in(id, "awaiting_approval", "offered")).status != "offered":
            self._promise(replace(deal, status="offered"))

    def close(self, id: str, status: Literal["withdrawn", "declined"], reason: str) -> None:
        if (deal := self._in(id, *_UNORDERED, status)).status != status:
            self._promise(replace(deal, status=status, reason=reason))

    def order(
        self, id: str, limit_kw: float | None = None, payment: float | None = None, *, even_if_withdrawn: bool = False
    ) -> None:
        """Take an offer: whole, or with a higher limit. A second call changes nothing."""
        deal = self.get(id)
        if not (even_if_withdrawn and deal.status == "withdrawn" and deal.order):
            deal = self._in(id, "offered", "ordered", "settled")
        assert deal.order is not None
        if deal.status in ("ordered", "settled"):
            return
        order, request = deal.order, deal.request
        if limit_kw is not None:
            if limit_kw < max(order.limit_kw) - 1e-3:
                raise Refused(f"the limit is below the {max(order.limit_kw):.3f} kW that were offered.")
            offer_kw = max(connection_kw(self._site.markets, request) - limit_kw, 0.0)
            order = _level_order(request, limit_kw, offer_kw)
        if payment is not None and (paid_kw := sum(order.offer_kw) / (1 if request.per_step else request.steps)):
            order = replace(order, request=replace(request, price_per_kw=payment / paid_kw))
        self._promise(replace(deal, status="ordered", order=order), accept(self._ledger.state, order))
        self._planning.ask()

    def revoke(self, id: str) -> None:
        """The operator ends an order."""
        if (deal := self._in(id, "ordered", "revoked")).status == "ordered":
            state = revoke(self._ledger.state, id)
            self._promise(replace(deal, status="revoked", order=_order_in(state, id) or deal.order), state)
            self._planning.ask()

    def settle(self, id: str, paid: float) -> None:
        self._promise(replace(self._in(id, "ordered", "settled", "revoked"), paid=paid))

    def sweep(self) -> None:
        """Close what time has closed."""
        running = {order.id for order in book(self._ledger.state).orders}
        for id, deal in list(self.open.items()):
            if deal.status in _UNORDERED and self._has_expired(deal):
                deal = replace(deal, status="expired")
            elif deal.status == "ordered" and id not in running:
                deal = replace(deal, status="settled", order=_order_in(self._ledger.state, id) or deal.order)
            elif self._is_open(deal):
                continue
            statement, values = self._row(deal)
            self._database.write(statement, *values)
            self._remember(deal)

    async def answer(self) -> None:
        """Work out an offer for the oldest request that has none. Plans go on between one and the next."""
        waiting = [deal for deal in self.open.values() if deal.status == "requested" and not self._has_expired(deal)]
        if waiting:
            known = self._archive.snapshot().known_at(self._ledger.step)
            answered = await self._planning.worker.do(partial(self._answered, waiting[0], known, self._ledger.state))
            if self.open.get(answered.request.id) is waiting[0]:
                with suppress(NotStored):  # it is tried again after the next plan
                    self._promise(answered)
        if len(waiting) > 1:
            self._planning.ask(news=False)

    def _answered(self, deal: OfferRecord, known: AsOfView, state: State) -> OfferRecord:
        request = deal.request
        try:
            offer = offer_for(self._planning.controller, known, state, request)
        except (InputError, SolveError) as error:
            return replace(deal, status="declined", reason=f"No offer could be made: {error}")
        first, order, terms = request.start - known.now, offer.order(), offer.terms()
        baseline_kw = tuple(offer.plan_without.grid_kw[first : first + request.steps].tolist())
        pays = offer.gain > 0 or (not request.price_per_kw and offer.gain > -1e-6)
        if (limit_kw := deal.named_limit_kw) is not None:
            offer_kw, pays = max(offer.connection_kw - limit_kw, 0.0), True
            order = _level_order(request, limit_kw, offer_kw)
            terms = {"limit_kw": limit_kw, "offer_kw": offer_kw, "revenue": offer_kw * request.price_per_kw}
        deal = replace(deal, order=order, terms=terms, baseline_kw=baseline_kw)
        if limit_kw is None and not any(order.offer_kw):
            return replace(deal, status="declined", reason="The site needs its whole connection.")
        if self._site.live.offers == "approved" or not self.may_offer:
            return replace(deal, status="awaiting_approval", reason="" if pays else "It would not pay.")
        return replace(deal, status="offered") if pays else replace(deal, status="declined", reason="It would not pay.")

    def _has_expired(self, deal: OfferRecord) -> bool:
        return self._ledger.time_s > deal.expires_s or self._ledger.step > deal.request.start

    def _in(self, id: str, *allowed: Status) -> OfferRecord:
        deal = self.get(id)
        status = "expired" if deal.status in _UNORDERED and self._has_expired(deal) else deal.status
        if status not in allowed:
            raise Refused(f"'{id}' is {status.replace('_', ' ')}, and must be {allowed[0].replace('_', ' ')} for this.")
        return deal

    def _is_open(self, deal: OfferRecord) -> bool:
        """Return whether it is still listed. A withdrawal is, until its window ends, so that the operator is told."""
        is_withdrawal = deal.status == "withdrawn" and self._ledger.step < deal.request.stop
        return is_withdrawal or deal.status in (*_UNORDERED, "ordered")

    def _promise(self, deal: OfferRecord, state: State | None = None) -> None:
        self._ledger.promise(state or self._ledger.state, [self._row(deal)])
        self._remember(deal)

    def _remember(self, deal: OfferRecord) -> None:
        self.open[deal.request.id] = deal
        if not self._is_open(deal):
            del self.open[deal.request.id]

    def _row(self, deal: OfferRecord) -> Statement:
        return "INSERT OR REPLACE INTO offers VALUES (?, ?, ?)", (deal.request.id, self._is_open(deal), to_json(deal))

    def _stored(self, condition: str, *values: Any) -> list[OfferRecord]:
        rows = self._database.rows(f"SELECT body FROM offers {condition}", *values)
        return [adapter(OfferRecord).validate_python(json.loads(body)) for (body,) in rows]


def _order_in(state: State, id: str) -> Order | None:
    return next((order for order in reversed(book(state).settled) if order.id == id), None)


def _level_order(request: Request, limit_kw: float, offer_kw: float) -> Order:
    return Order(request, (limit_kw,) * request.steps, (offer_kw,) * request.steps)
