"""One day's bids, for energy and for reserves, each from what is known when its gate closes."""

import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np

from gridkeel.control.controller import Controller
from gridkeel.errors import InputError
from gridkeel.markets.day_ahead import block_starts, delivery, gate_step
from gridkeel.markets.market import MARKET as ENERGY, Wholesale
from gridkeel.markets.reserves import MARKET as RESERVES, Reserves
from gridkeel.markets.reserves.product import POOL
from gridkeel.model.operation import State
from gridkeel.model.series import Series
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.results import heading, rounded
from gridkeel.site.coverage import When, data_notes, planning_step
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Frame, Ints, Span
from gridkeel.trading.traders import market as energy_trader, reserves as reserve_trader

MOST_DAYS_AHEAD = 7


@dataclass
class Bid:
    """The bids in one market. Energy is positive when bought, and reserves when sold."""

    market: str  # `market` or `reserves`
    product: str
    gate_s: int
    made_at: int
    firsts: Ints  # where each block starts, counted from the day's first step
    kw: Floats  # by step, as is the price
    price: Floats  # expected

    @property
    def column(self) -> str:
        return "position" if self.market == ENERGY else self.product

    def by_block(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.firsts) / np.diff(self.firsts, append=len(values))


@dataclass(repr=False)
class Bids:
    """A day's bids. Public: `costs`, `notes`, `to_frame()` and `to_json()`."""

    site: Site
    day: Span
    bids: list[Bid] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Bids({self.date}, {self.costs})"

    @property
    def date(self) -> str:
        return self.day.timeline.iso(self.day.start)[:10]

    @property
    def costs(self) -> dict[str, float]:
        """What the bids come to at the expected prices. Revenue is negative."""
        return {
            ("day_ahead" if bid.market == ENERGY else f"{bid.product}_capacity"): self.cost_of(bid) for bid in self.bids
        }

    def cost_of(self, bid: Bid) -> float:
        return float(bid.kw @ bid.price) * self.day.timeline.hours * (1 if bid.market == ENERGY else -1) + 0.0

    def gate(self, bid: Bid) -> str:
        """Return a bid's gate closure as an ISO time."""
        timeline = self.day.timeline
        eve = timeline.time(self.day.start - 1).replace(hour=0, minute=0, second=0, fold=0)
        return (eve + timedelta(seconds=bid.gate_s)).isoformat()

    @property
    def rows(self) -> Ints:
        """The steps at which any block starts."""
        return np.unique(np.concatenate([bid.firsts for bid in self.bids]))

    def columns(self) -> dict[str, Any]:
        """A row for each stretch in which no bid changes."""
        edges = [self.day.timeline.iso(self.day.start + int(row)) for row in (*self.rows, len(self.day))]
        quantities = {f"{bid.column}_kw": rounded(bid.kw[self.rows]) for bid in self.bids}
        return {"time": edges[:-1], "until": edges[1:], **quantities}

    def to_frame(self) -> Frame:
        """A row for each block: `position_kw` (positive is bought), and `NAME_kw` for each reserve product."""
        columns = {f"{bid.column}_kw": bid.kw for bid in self.bids}
        return self.day.frame(columns).iloc[self.rows]

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel bid --json` prints."""
        energy = [self._json(bid, "position_kw", "expected_price_per_kwh") for bid in self.bids if bid.market == ENERGY]
        return {
            **heading(self.site),
            "for": self.date,
            "day_ahead": energy[0] if energy else None,
            "reserves": {
                bid.product: self._json(bid, "capacity_kw", "expected_price_per_kw_hour")
                for bid in self.bids
                if bid.market == RESERVES
            },
            "costs": self.costs,
            "notes": self.notes,
        }

    def _json(self, bid: Bid, quantity: str, price: str) -> dict[str, Any]:
        timeline = self.day.timeline
        return {
            "gate_closure": self.gate(bid),
            "known_at": timeline.iso(bid.made_at),
            "time": [timeline.iso(self.day.start + int(first)) for first in bid.firsts],
            quantity: rounded(bid.by_block(bid.kw)),
            price: rounded(bid.by_block(bid.price)),
        }


def bid(site: Site, day: str | date | None = None, at: When = None) -> Bids:
    """The bids for a day of delivery, by default tomorrow, from the state that the site file gives.

    Each uses only what is known when its gate closes, or at `at` (by default, now) if that is earlier.
    """
    if not site.markets.keys() & {ENERGY, RESERVES}:
        raise InputError(f"{site.document.origin}: has nothing to bid for. Add a `{ENERGY}` or a `{RESERVES}` block.")
    timeline, controller = site.timeline, Controller(site)
    number = timeline.period_of(planning_step(site, at), "day") + 1 if day is None else _day_number(site, day)
    now = timeline.step_holding(time.time()) if at is None else timeline.step_at(at, "--at")
    result = Bids(site, delivery(timeline, number), notes=data_notes(site))
    if number - timeline.period_of(now, "day") > MOST_DAYS_AHEAD:
        raise InputError(
            f"--for {result.date} is more than {MOST_DAYS_AHEAD} days after {timeline.iso(now)}. Give an earlier day."
        )
    markets = None
    for (gate_s, market), names in sorted(_gates(site).items()):
        step = min(now, gate_step(timeline, number, gate_s))
        known, state = site.archive.known_at(step), site.initial_state(step)
        state = State(state.assets, {**state.markets, **(markets or {})})
        if market == ENERGY:
            state, plan = energy_trader.bid(controller, known, state, result.day)
            result.bids.append(_energy_bid(state, plan, result.day))
        else:
            state, plan = reserve_trader.bid(controller, known, state, result.day, names)
            result.bids += [_reserve_bid(state, plan, result, name) for name in names]
        markets = {key: own for key, own in state.markets.items() if key in (ENERGY, RESERVES)}
        result.notes += [*plan.notes, *(f"Shortfall: {each}." for each in plan.shortfalls)]
    result.notes = list(dict.fromkeys(result.notes))
    return result


def _day_number(site: Site, day: str | date) -> int:
    try:
        written = date.fromisoformat(str(day).strip().removesuffix("T00:00").removesuffix(" 00:00:00"))
    except ValueError:
        raise InputError(f"--for {str(day)[:40]}: is not a day. Write it like 2024-06-01.") from None
    return site.timeline.period_of(site.timeline.step_at(f"{written}T12:00"), "day")


def _gates(site: Site) -> dict[tuple[int, str], list[str]]:
    """The reserve products that are due together, by gate and market."""
    gates: dict[tuple[int, str], list[str]] = defaultdict(list)
    if ENERGY in site.markets:
        gates[Wholesale.among(site.markets).gate_closure, ENERGY] = []
    if RESERVES in site.markets:
        for name, product in Reserves.among(site.markets).products.items():
            gates[product.gate_closure, RESERVES].append(name)
    return gates


def _expected(plan: Plan, series: Series, day: Span) -> Floats:
    return plan.mean(plan.model.series(series))[-len(day) :]


def _energy_bid(state: State, plan: Plan, day: Span) -> Bid:
    market = Wholesale.among(plan.site.markets)
    firsts = np.flatnonzero(block_starts(day, market.bid_interval))
    kw, price = market.position(state.markets[ENERGY], day), _expected(plan, market.day_ahead_price_per_kwh, day)
    return Bid(ENERGY, "day-ahead", market.gate_closure, plan.span.start, firsts, kw, price)


def _reserve_bid(state: State, plan: Plan, result: Bids, name: str) -> Bid:
    market, day = Reserves.among(plan.site.markets), result.day
    product = market.products[name]
    kw = np.nansum([np.zeros(len(day)), *market.sold_kw(state.markets[RESERVES], name, day).values()], axis=0)
    holders = [asset for asset in plan.model.reserve_commitments if product.assets is None or asset in product.assets]
    if not holders:
        result.notes.append(f"No {name} is bid: none of its assets has headroom to give.")
    elif (due := product.activation_time) is not None and not any(
        plan.site.assets[each].reach_kw(due.total_seconds()) for each in holders
    ):
        text = f"none of its assets responds within {due.total_seconds():g}s. Check their `response_time`"
        result.notes.append(f"No {name} is bid: {text}.")
    elif not kw.any() and (least_kw := max(product.min_bid_kw, product.bid_step_kw)):
        result.notes.append(
            f"No {name} is bid. If its least bid of {least_kw:,g} kW is too large for the site, {POOL}."
        )
    firsts, price = np.flatnonzero(block_starts(day, product.block)), product.capacity_price_per_kw_hour
    return Bid(RESERVES, name, product.gate_closure, plan.span.start, firsts, kw, _expected(plan, price, day))
