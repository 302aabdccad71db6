"""The cycle of a bid at a running site: stored, handed out, cleared and settled."""

import json
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from gridkeel.live.operators.contract import Refused
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.runtime.bid_records import BidRecord, ClearingResult, bids_in
from gridkeel.live.runtime.controls import Unknown
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.planning import PlanningLoop
from gridkeel.live.storage.archive import LiveArchive, resampled
from gridkeel.live.storage.database import Database, NotStored, Statement, to_json
from gridkeel.live.storage.states import adapter
from gridkeel.markets.market import MARKET as ENERGY, Wholesale
from gridkeel.markets.market.settlement import DISPATCH, FEES, IMBALANCE, SPREAD
from gridkeel.markets.reserves import MARKET as RESERVES, Reserves
from gridkeel.model.operation import State, added
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import DAY_S, Floats

_KEY = "bids/"
_USUAL_LEAD = timedelta(minutes=30)
_LISTED_DAYS = 2  # after its day, for which a bid is still listed


def bidding_ahead(site: Site) -> Site:
    """Return a real site, whose bids need time to reach their market."""
    bidding = site.live.bidding.model_copy(update={"lead": site.live.bidding.lead or _USUAL_LEAD})
    return replace(site, live=site.live.model_copy(update={"bidding": bidding}))


class LiveBids:
    """The traders put bids into the State. None is shown before it is on disk, so a restart never bids twice."""

    def __init__(
        self,
        site: Site,
        ledger: LiveLedger,
        archive: LiveArchive,
        database: Database,
        planning: PlanningLoop,
        alerts: Alerts,
        *,
        is_test: bool,
    ) -> None:
        """`is_test`: in a simulation or a dry run, whose bids must reach no market."""
        self._site, self._ledger, self._archive, self._database = site, ledger, archive, database
        self._planning, self._alerts, self.is_test = planning, alerts, is_test
        self.trades = bool(site.markets.keys() & {ENERGY, RESERVES})
        stored = (adapter(BidRecord).validate_python(body) for body in database.documents(_KEY).values())
        self.listed = {bid.id: bid for bid in stored if self._is_listed(bid)}
        self._seen: object = None

    def get(self, id: str) -> BidRecord:
        if id in self.listed:
            return self.listed[id]
        if (body := self._database.document(_KEY + id)) is None:
            raise Unknown(f"there is no bid '{id[:100]}'. An id is written like 2024-06-01.{RESERVES}.fcr_n.")
        return adapter(BidRecord).validate_python(body)

    def update(self) -> None:
        """Store new bids, and close what time has closed."""
        markets = self._ledger.state.markets
        if (seen := (self._ledger.step, markets.get(ENERGY), markets.get(RESERVES))) == self._seen:
            return
        with suppress(NotStored):  # it is tried again in the next round
            for bid in list(bids_in(self._site, self._ledger.state)):
                self._take(bid)
            for bid in list(self.listed.values()):
                self._close(bid)
            self._seen = seen

    def clear(self, id: str, result: ClearingResult) -> None:
        """Take a bid's result, or a correction of it. Steps that are settled stay as they are."""
        bid = self.get(id)
        if result.id not in (None, id):
            raise Refused(f"the result names '{result.id}', and was sent for '{id}'.")
        if bid.is_missed or self._ledger.step >= bid.edges[-1]:
            raise Refused(f"'{id}' {'missed its gate' if bid.is_missed else 'is settled'}, and takes no result.")
        if not any(each.id == id for each in bids_in(self._site, self._ledger.state)):
            raise Refused(f"'{id}' is for a product that the site file no longer has.")
        shares = result.shares(bid)
        if result.price is not None:
            prices = resampled(self._site.timeline, bid.edges[0], bid.by_step(np.array(result.price)))
            self._archive.receive(self._price_key(bid), prices)
        self._accept(bid, shares)

    def to_json(self, bid: BidRecord) -> dict[str, Any]:
        timeline, times = self._site.timeline, [self._site.timeline.iso(step) for step in bid.edges]
        return {
            "id": bid.id,
            "test": self.is_test,
            "market": ENERGY if bid.product is None else RESERVES,
            "product": bid.product,
            "status": bid.status,
            "gate_closure": datetime.fromtimestamp(bid.gate_s, timeline.zone).isoformat(),
            "time": times[:-1],
            "until": times[1:],
            "bid_kw": bid.bid_kw,
            "accepted_kw": bid.accepted_kw,
            "costs": bid.costs,
        }

    def all_json(self) -> dict[str, Any]:
        return {"bids": [self.to_json(self.listed[id]) for id in sorted(self.listed)]}

    def _take(self, bid: BidRecord) -> None:
        if known := self.listed.get(bid.id):
            if known.accepted_kw is None and bid.accepted_kw is not None:  # a simulated auction has closed
                self._promise(replace(known, accepted_kw=bid.accepted_kw), self._ledger.state)
        elif self._ledger.step >= bid.edges[0]:  # made by a release that kept no records, or long settled
            return
        elif self.is_test or self._ledger.time_s < bid.gate_s:
            self._promise(bid, self._ledger.state)
        else:
            self._accept(replace(bid, is_missed=True), np.zeros(len(bid.bid_kw)))
            text = f"The bid {bid.id} was ready only after its gate, and is dropped. See `live.bidding.lead`."
            self._alerts.notice(f"bid/{bid.id}", text)

    def _close(self, bid: BidRecord) -> None:
        if bid.accepted_kw is None and self._ledger.step >= bid.edges[0]:
            counts_as = self._site.live.bidding.unanswered
            self._accept(bid, np.full(len(bid.bid_kw), float(counts_as == "accepted")))
            if any(bid.bid_kw) and not self.is_test:
                self._alerts.notice(f"bid/{bid.id}", f"No result came for the bid {bid.id}. It counts as {counts_as}.")
        if bid.costs is None and self._ledger.step >= bid.edges[-1]:
            self._promise(replace(self.listed[bid.id], costs=self._costs(bid)), self._ledger.state)
        if not self._is_listed(self.listed[bid.id]):
            del self.listed[bid.id]

    def _accept(self, bid: BidRecord, shares: Floats) -> None:
        state, by_step = self._ledger.state, bid.by_step(shares)
        if bid.product is None and ENERGY in state.markets:
            state = state.with_market(ENERGY, state.markets[ENERGY].cleared(bid.edges[0], by_step))
        elif bid.product and RESERVES in state.markets:
            state = state.with_market(RESERVES, state.markets[RESERVES].cleared(bid.product, bid.edges[0], by_step))
        self._promise(replace(bid, accepted_kw=tuple(((shares * bid.bid_kw).round(3) + 0.0).tolist())), state)
        if bid.accepted_kw is not None or (shares[np.array(bid.bid_kw) != 0] < 1).any():
            self._planning.ask()

    def _costs(self, bid: BidRecord) -> dict[str, float]:
        """Return what the ledger booked for a bid's market or product on its day."""
        self._database.commit()
        rows = self._database.rows("SELECT body FROM ledger WHERE step >= ? AND step < ?", bid.edges[0], bid.edges[-1])
        own = (
            (f"{bid.product}_capacity", f"{bid.product}_energy") if bid.product else (DISPATCH, SPREAD, IMBALANCE, FEES)
        )
        return {
            name: cost for name, cost in added(json.loads(body)["costs"] for (body,) in rows).items() if name in own
        }

    def _price_key(self, bid: BidRecord) -> str:
        if bid.product is None:
            return Wholesale.among(self._site.markets).day_ahead_price_per_kwh.key
        return Reserves.among(self._site.markets).products[bid.product].capacity_price_per_kw_hour.key

    def _is_listed(self, bid: BidRecord) -> bool:
        return bid.costs is None or self._ledger.step < bid.edges[-1] + _LISTED_DAYS * self._site.timeline.steps_per_day

    def _promise(self, bid: BidRecord, state: State) -> None:
        until_s = bid.gate_s + self._site.live.keep_history.total_seconds() + 2 * DAY_S
        row: Statement = "INSERT OR REPLACE INTO documents VALUES (?, ?, ?)", (_KEY + bid.id, to_json(bid), until_s)
        self._ledger.promise(state, [row])
        self.listed[bid.id] = bid
