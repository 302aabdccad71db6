"""The service as the broker and the grid operators' protocols see it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from gridkeel.live.operators.contract import FlexRequest, Period, Quote, Refused
from gridkeel.live.runtime.conditions import CONDITIONS, OperatorLimit
from gridkeel.live.runtime.explanation import advice, reason
from gridkeel.live.runtime.offers import OfferRecord
from gridkeel.live.runtime.service import Service
from gridkeel.markets.flexibility import Request

_MEMORY = "memory/"


class ServiceGateway:
    """The service's `OperatorGateway`, where each method is described."""

    def __init__(self, service: Service) -> None:
        self._service, self._timeline = service, service.site.timeline

    def now_s(self) -> float:
        return self._service.clock.now_s()

    def request(self, call: FlexRequest) -> None:
        if self._service.offers.find(call.id) is None:
            start, stop = self._timeline.step_holding(call.start_s), self._timeline.step_from(call.end_s)
            is_export = call.direction == "export"
            request = Request(call.id, start, stop, call.price_per_kw, call.penalty_per_kw, export=is_export)
            self._service.offers.request(OfferRecord(request, call.source, call.expires_s, call.limit_kw))

    def quotes(self, source: str) -> Sequence[Quote]:
        return [
            Quote(id, max(deal.order.limit_kw), self._baseline(deal), deal.status == "withdrawn")
            for id, deal in self._service.offers.open.items()
            if deal.source == source and deal.order and deal.status in ("offered", "withdrawn")
        ]

    def _baseline(self, deal: OfferRecord) -> list[Period]:
        seconds = self._timeline.seconds
        return [Period(seconds(at), seconds(at + 1), kw) for at, kw in enumerate(deal.baseline_kw, deal.request.start)]

    def order(self, id: str, limit_kw: float, payment: float) -> None:
        self._service.offers.order(id, limit_kw, payment, even_if_withdrawn=True)

    def decline(self, id: str, reason: str) -> None:
        if (deal := self._service.offers.find(id)) and deal.status in ("requested", "awaiting_approval", "offered"):
            self._service.offers.close(id, "declined", reason)

    def settle(self, id: str, net_payment: float) -> None:
        self._service.offers.settle(id, net_payment)

    def limit(self, source: str, import_kw: Sequence[Period], export_kw: Sequence[Period]) -> None:
        ledger = self._service.ledger
        imposed = ledger.state.markets[CONDITIONS]
        given = [
            OperatorLimit(source, *each, export) for export in (False, True) for each in (import_kw, export_kw)[export]
        ]
        limits = [*(limit for limit in imposed.limits if limit.source != source), *given]
        if set(current := tuple(each for each in limits if each.end_s > ledger.time_s)) != set(imposed.limits):
            ledger.state = ledger.state.with_market(CONDITIONS, replace(imposed, limits=current))
            ledger.save()  # a limit binds, whether or not the disk has room for it
            self._service.database.commit()
            self._service.replan()

    def supply(self, source: str, key: str, values: Sequence[Period]) -> None:
        if key not in self._service.archive.series:
            raise Refused(f"the site has no series {key}.")
        if self._service.archive.supply(source, key, values):
            self._service.replan()

    def receive(self, key: str, body: bytes) -> None:
        self._service.feeds.take(key, self._service.feeds.parse(key, body))

    def hear(self, kind: Literal["result", "call"], body: bytes) -> None:
        self._service.trading.hear(kind, body)

    def status(self) -> Mapping[str, Any]:
        service, total = self._service, self._service.ledger.totals.get("total")
        return {
            "mode": service.mode,
            "reason": reason(service),
            "advice": {name: each for name in service.site.assets if (each := advice(service, name))},
            "savings": total.savings if total else 0.0,
            "grid_kw": service.sample.grid_kw if service.sample else None,
            "plan": service.planning.published.json if service.planning.published else None,
            "trading": service.trading.topics(),
        }

    def alert(self, key: str, text: str | None) -> None:
        self._service.alerts.set(key, text)

    def remember(self, key: str, value: Any, until_s: float) -> None:
        self._service.database.promise(documents={_MEMORY + key: value}, until_s=until_s)

    def recall(self, prefix: str) -> Mapping[str, Any]:
        documents = self._service.database.documents(_MEMORY + prefix)
        return {key.removeprefix(_MEMORY): value for key, value in documents.items()}
