"""An operator's calls on the reserves that a running site has sold."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from gridkeel.errors import InputError, suggest
from gridkeel.live.operators.contract import Refused
from gridkeel.live.runtime.bid_records import SAME_KW, ReserveCall
from gridkeel.live.runtime.clock import Clock
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.storage.database import Database
from gridkeel.markets.reserves import MARKET as RESERVES, Reserves
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import DAY_S

_KEY = "calls"
_MOST_CALLS, _MOST_AHEAD_S = 1000, 2 * DAY_S
_ROUNDS_TO_ANSWER = 2


class Activation(NamedTuple):
    product: str
    start_s: float
    end_s: float
    up_kw: float


class LiveCalls:
    """The calls that run or are to come. Each is on disk before it is acknowledged."""

    def __init__(self, site: Site, ledger: LiveLedger, database: Database, clock: Clock, *, dry_run: bool) -> None:
        self._site, self._ledger, self._database, self._clock, self._dry_run = site, ledger, database, clock, dry_run
        self._products = Reserves.among(site.markets).products if RESERVES in site.markets else {}
        self._calls = [Activation(*each) for each in database.document(_KEY) or () if each[0] in self._products]

    def called_kw(self) -> dict[str, float]:
        """Return what is called now of each product. Up is positive."""
        running = {each.product: each.up_kw for each in self._calls if each.start_s <= self._ledger.time_s < each.end_s}
        return dict.fromkeys(self._products, 0.0) | running

    def called_until_s(self) -> float:
        """Return when the calls that have begun end."""
        return max((each.end_s for each in self._calls if each.start_s <= self._ledger.time_s), default=0.0)

    def take(self, call: ReserveCall) -> None:
        """Store a call. Raises InputError, Refused or NotStored."""
        timeline, now_s = self._site.timeline, max(self._clock.now_s(), self._ledger.time_s)
        start_s = timeline.instant(call.start, "from").timestamp() if call.start else now_s
        end_s = start_s + call.duration.total_seconds()
        if end_s <= now_s or start_s > now_s + _MOST_AHEAD_S:
            raise Refused(f"the call is past, or over two days ahead. The site's clock is at {self._iso(now_s)}.")
        self._check(call, timeline.step_holding(max(start_s, now_s)), timeline.step_from(end_s))
        calls = [
            each._replace(end_s=min(each.end_s, start_s)) if each.product == call.product else each
            for each in self._calls
        ]
        up_kw = -call.power_kw if self._products[call.product].direction == "down" else call.power_kw
        calls += [Activation(call.product, start_s, end_s, up_kw)] * bool(up_kw)
        calls = [each for each in calls if each.end_s > max(each.start_s, now_s)]
        if len(calls) > _MOST_CALLS:
            raise Refused(f"{_MOST_CALLS} calls are waiting already.")
        self._database.promise(documents={_KEY: calls})
        self._calls = calls

    def to_json(self) -> dict[str, Any]:
        sold = Reserves.among(self._site.markets).sold_now(self._book, self._ledger.now()) if self._products else {}
        calls = [
            {
                "product": each.product,
                "power_kw": each.up_kw if self._products[each.product].direction == "symmetric" else abs(each.up_kw),
                "from": self._iso(each.start_s),
                "to": self._iso(each.end_s),
            }
            for each in self._calls
            if each.end_s > self._ledger.time_s
        ]
        return {"held_kw": sold, "calls": calls}

    @property
    def _book(self) -> Any:
        return self._ledger.state.markets[RESERVES]

    def _check(self, call: ReserveCall, first: int, stop: int) -> None:
        name, every = call.product, self._site.live.control_every
        if (product := self._products.get(name)) is None:
            raise InputError(f"product: the site sells no reserve '{name}'. {suggest(name, self._products)}")
        if call.power_kw < 0 and product.direction != "symmetric":
            raise InputError(f"power_kw: {name} is only called {product.direction}. Give the power without a sign.")
        if self._dry_run:
            raise Refused("a dry run commands nothing, so it cannot answer a call.")
        if (due := product.activation_time) is not None and due < _ROUNDS_TO_ANSWER * every:
            raise Refused(f"{name} is due within {due.total_seconds():g}s, which only the device itself can meet.")
        sold = Reserves.among(self._site.markets).sold_kw(self._book, name, self._site.timeline.span(first, stop))
        most_kw = float(np.nansum([np.zeros(stop - first), *sold.values()], axis=0).max())
        if abs(call.power_kw) > most_kw + SAME_KW:
            raise Refused(f"only {most_kw:,g} kW of {name} are sold for that time.")

    def _iso(self, time_s: float) -> str:
        return datetime.fromtimestamp(time_s, self._site.timeline.zone).isoformat(timespec="seconds")
