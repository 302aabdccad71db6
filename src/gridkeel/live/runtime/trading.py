"""A running site's part in the wholesale market and in reserves."""

from pathlib import Path
from typing import Any, Literal

from gridkeel.errors import InputError
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.runtime.bid_files import BidFolder
from gridkeel.live.runtime.bid_records import ClearingResult, ReserveCall, parsed
from gridkeel.live.runtime.bids import LiveBids
from gridkeel.live.runtime.calls import LiveCalls
from gridkeel.live.runtime.clock import Clock, SimulatedClock
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.planning import PlanningLoop
from gridkeel.live.storage.archive import LiveArchive
from gridkeel.live.storage.database import Database
from gridkeel.site.site import Site


class LiveTrading:
    """Its bids, their folder, and the calls on what was sold."""

    def __init__(
        self,
        site: Site,
        ledger: LiveLedger,
        archive: LiveArchive,
        database: Database,
        planning: PlanningLoop,
        alerts: Alerts,
        clock: Clock,
        *,
        dry_run: bool,
    ) -> None:
        self._ledger, self._planning = ledger, planning
        is_test = dry_run or isinstance(clock, SimulatedClock)
        self.bids = LiveBids(site, ledger, archive, database, planning, alerts, is_test=is_test)
        self.calls = LiveCalls(site, ledger, database, clock, dry_run=dry_run)
        self._folder = BidFolder(_folder(site, database, is_test=is_test), self.bids, alerts)

    def update(self) -> None:
        """Do a round's work, before the devices are commanded."""
        if self.bids.trades:
            self.bids.update()
            self._folder.exchange()
            self._ledger.called_kw, self._ledger.called_until_s = self.calls.called_kw(), self.calls.called_until_s()

    def call(self, call: ReserveCall) -> None:
        self.calls.take(call)
        self._planning.decided.set()  # it must not wait for the next round

    def hear(self, kind: Literal["result", "call"], body: bytes) -> None:
        """Take a message in JSON."""
        if kind == "call":
            return self.call(parsed(ReserveCall, body))
        if (result := parsed(ClearingResult, body)).id is None:
            raise InputError("id: is missing. Add the bid's.")
        return self.bids.clear(result.id, result)

    def summary(self) -> dict[str, Any] | None:
        """Return the bids that are not yet settled, and the calls. None for a site that trades in no market."""
        if not self.bids.trades:
            return None
        return {"bids": [bid for bid in self.bids.all_json()["bids"] if bid["costs"] is None], **self.calls.to_json()}

    def topics(self) -> dict[str, Any]:
        """Return what is published, by the end of its topic."""
        if not self.bids.trades:
            return {}
        prefix = "test/" if self.bids.is_test else ""
        return {f"{prefix}bids": self.bids.all_json(), f"{prefix}calls": self.calls.to_json()}


def _folder(site: Site, database: Database, *, is_test: bool) -> Path:
    """Return the folder for bids. A test keeps out of the real one, from which they may go straight to a market."""
    written = site.live.bidding.folder
    if written and not is_test:
        return site.document.folder / written
    return database.path.parent / ("test-bids" if is_test else "bids")
