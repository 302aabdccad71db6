"""The wholesale market: a position bought a day ahead, and the deviation from it settled in real time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from math import isnan
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.markets.day_ahead import (
    BlockLength,
    Gate,
    Traded,
    block_means,
    block_numbers,
    block_starts,
    check_fits,
    has_closed,
    is_open,
    laid_over,
    part_of,
)
from gridkeel.markets.market.settlement import DISPATCH, FEES, IMBALANCE, SPREAD, Cover, Interval, Prices
from gridkeel.markets.shares import ACCEPTED_KEY, AcceptedShare, accepted_shares, checked_share
from gridkeel.model.component import MARKETS, Market
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.model.series import RealTimePrice, Signal, StatedPower, TariffPrice
from gridkeel.model.series_forms import FromFile, FromPandas, LoadContext
from gridkeel.model.settings import Conflict, Duration, NonNegative
from gridkeel.timeseries.timeline import Floats, Span, Timeline

MARKET = "market"


@dataclass(frozen=True)
class DayBid:
    """One day's position, and the net load that it covers beside what the other assets were to do."""

    position: Traded
    covers: Traded
    net_load: tuple[str, ...]  # the assets that have no schedule
    as_bid: Traded | None = None  # kept once the result is known: `position` is then what cleared


@dataclass(frozen=True)
class Position:
    bids: tuple[DayBid, ...] = ()
    interval: Interval = field(default_factory=Interval)
    cover: Cover = field(default_factory=Cover)
    is_simulated: bool = False  # a real site's bids clear as its market says

    def with_bid(self, bid: DayBid, now: int) -> Position:
        return replace(self, bids=(*(each for each in self.bids if each.position.stop > now), bid))

    def cleared(self, start: int, shares: Floats) -> Position:
        """Return the position with these shares of a day's bid traded."""

        def cut(own: DayBid) -> DayBid:
            bid = own.as_bid or own.position
            return replace(own, position=part_of(bid, shares), as_bid=bid) if bid.start == start else own

        return replace(self, bids=tuple(map(cut, self.bids)))


@MARKETS.register(MARKET)
class Wholesale(Market):
    """Two settlements (Copp, Nguyen and Byrne, equation 4). A tariff's prices and peak charges apply beside it.

    cost = Σ (day-ahead price × position + real-time price × (exchange − position)) × hours
    """

    day_ahead_price_per_kwh: TariffPrice = Field(description="The price of the position.")
    real_time_price_per_kwh: RealTimePrice = Field(description="The real-time or imbalance price.")
    gate_closure: Gate = Field("12:00", validate_default=True, description="When tomorrow's bids are due.")
    bid_interval: BlockLength = Field("1h", validate_default=True, description="How long each bid's power holds.")
    settlement_interval: BlockLength | None = Field(
        None, description="Deviations are netted over this long, at its mean prices. Default: each step."
    )
    imbalance: Literal["single", "dual"] = Field(
        "single",
        description="`single`: every deviation has the real-time price. `dual`: it has the worse of the real-time "
        "and the day-ahead price.",
    )
    surplus_price_per_kwh: RealTimePrice | None = Field(
        None,
        description="Where a surplus has an imbalance price of its own. It never earns more than a shortage costs.",
    )
    deviation_fee_per_kwh: NonNegative = Field(0.0, description="A fee on deviations in either direction.")
    cover_probability: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="The chance that a bid covers the net load. Default: the quantity whose deviations are expected "
        "to cost least, or the expected exchange where they cost nothing.",
    )
    cover_from: Literal["scenarios", "normal"] = Field(
        "scenarios", description="Whether that quantile is read from the scenarios, or from a normal fit to them."
    )
    position_kw: StatedPower | None = Field(
        None, description="A position that is already held; positive is bought. Where given, it replaces the bids."
    )
    accepted_share: AcceptedShare | None = Field(None, description=ACCEPTED_KEY)
    paper_horizon: Duration = Field(
        "4h", validate_default=True, description="How far the backtest policy `paper_real_time` looks ahead."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.imbalance == "dual" and self.surplus_price_per_kwh is not None:
            raise Conflict("imbalance", "derives the price of a surplus. Remove it, or surplus_price_per_kwh.")
        if not timedelta(0) < self.paper_horizon <= timedelta(days=7):
            raise Conflict("paper_horizon", "must be above zero and at most 7d.")
        return self

    def loaded(self, loading: LoadContext) -> Self:
        check_fits("bid_interval", self.bid_interval, loading.timeline)
        check_fits("settlement_interval", self.settlement_interval or timedelta(0), loading.timeline)
        for key in ("day_ahead_price_per_kwh", "real_time_price_per_kwh"):
            self._check_publication(key, loading)
        return self.model_copy(update={"accepted_share": checked_share(self.accepted_share)})

    def _check_publication(self, key: str, loading: LoadContext) -> None:
        series = getattr(self, key)
        written = getattr(series.form, "published", None)
        published = series.quantity.published if written is None else written
        if published == "always" and isinstance(series.form, FromFile):
            loading.notes.append(f"market.{key} is `published: always`, so bids and plans know it beforehand.")
        if isinstance(published, int) and published <= self.gate_closure and (written is not None or _is_read(series)):
            raise Conflict(
                "gate_closure",
                f"is not before {key} is published, so bids would know their own price. Give an earlier gate, or "
                "that series a later `published`.",
            )

    def signals(self) -> list[Signal]:
        day_ahead, later = self.day_ahead_price_per_kwh, (self.real_time_price_per_kwh, self.surplus_price_per_kwh)
        return [Signal(day_ahead, "price"), *(Signal(each, "price", anchor=day_ahead) for each in later if each)]

    def initial_state(self, timeline: Timeline, step: int) -> Position:
        return Position()

    def opening_state(self, timeline: Timeline, step: int) -> Position:
        return Position(is_simulated=True)

    @property
    def prices_deviations(self) -> bool:
        return self._has_two_prices or self.deviation_fee_per_kwh > 0

    @property
    def _has_two_prices(self) -> bool:
        return self.imbalance == "dual" or self.surplus_price_per_kwh is not None

    def position(self, state: Position, span: Span) -> Floats:
        """Return the position by step; NaN where there is none."""
        bid_kw = laid_over((bid.position for bid in state.bids), span.start, span.stop)
        if self.position_kw is None:
            return bid_kw
        held_kw = self.position_kw.given(span)
        return np.where(np.isnan(held_kw), bid_kw, held_kw)

    def prices(self, scenario_set: ScenarioSet) -> Prices:
        """Return the prices by scenario and step."""
        series = (self.day_ahead_price_per_kwh, self.real_time_price_per_kwh, self.surplus_price_per_kwh)
        paths = [scenario_set.paths[each.key] for each in series if each]
        day_ahead = paths[0]
        if self.settlement_interval:
            blocks = block_numbers(scenario_set.span, self.settlement_interval)
            paths = [block_means(path, blocks) for path in paths]
        surplus = paths[2] if len(paths) > 2 else None
        return Prices.of(paths[0], paths[1], surplus, is_dual=self.imbalance == "dual")._replace(day_ahead=day_ahead)

    def build(self, model: Problem, state: Position) -> None:
        prices = self.prices(model.scenario_set)
        model.meter.price(above=(DISPATCH, prices.dispatch), below=(DISPATCH, prices.dispatch))
        if (
            model.information.perfect_foresight
        ):  # the best position deviates from nothing, and a bet on the spread does not count
            return
        traded_kw = self.position(state, model.span)
        position_kw = np.nan_to_num(traded_kw)
        model.pay(SPREAD, (prices.day_ahead - prices.dispatch) * (position_kw * model.hours))
        model.show("position_kw", position_kw)
        if not self.prices_deviations:
            return
        is_bound = ~(is_open(model.span, self.gate_closure) & np.isnan(traded_kw))
        if self._has_two_prices:
            short, long = (np.atleast_2d(price * is_bound) for price in (prices.short, prices.long))
            model.meter.price((IMBALANCE, short), (IMBALANCE, -long), position_kw)
        if self.deviation_fee_per_kwh:
            fee = self.deviation_fee_per_kwh * is_bound[None]
            model.meter.price((FEES, fee), (FEES, -fee), position_kw)

    def settle(self, state: Position, metered: Metered, now: StepContext) -> Outcome:
        """Charge a step what it adds to the cost of its settlement interval."""
        span = now.timeline.span(now.step, now.step + 1)
        position_kw = float(self.position(state, span)[0])
        position_kw = 0.0 if isnan(position_kw) else position_kw
        goes_on = self.settlement_interval and not block_starts(span, self.settlement_interval)[0]
        interval = self._interval(position_kw, metered, now)
        if goes_on:
            interval, before = state.interval + interval, self._costs(state.interval)
            costs = {name: cost - before[name] for name, cost in self._costs(interval).items()}
        else:
            costs = self._costs(interval)
        after = Position(state.bids, interval, self._cover(state, metered, now), state.is_simulated)
        return Outcome(self._cleared(after, now), costs, {"position_kw": position_kw})

    def _cleared(self, state: Position, now: StepContext) -> Position:
        """Return the position after the simulated auctions that have closed."""
        if not (state.is_simulated and self.accepted_share):
            return state
        for bid in (each.position for each in state.bids if not each.as_bid):
            if has_closed(now.timeline, now.step, self.gate_closure, bid):
                day = now.timeline.span(bid.start, bid.stop)
                state = state.cleared(bid.start, accepted_shares(self.accepted_share, day, self.bid_interval))
        return state

    def _costs(self, interval: Interval) -> dict[str, float]:
        is_dual, has_surplus_price = self.imbalance == "dual", self.surplus_price_per_kwh is not None
        return interval.costs(self.deviation_fee_per_kwh, is_dual=is_dual, has_surplus_price=has_surplus_price)

    def _interval(self, position_kw: float, metered: Metered, now: StepContext) -> Interval:
        """One step. Energy that a reserve delivered on call is no deviation."""
        day_ahead, hours = now.value(self.day_ahead_price_per_kwh), now.hours
        delivered_kw, apart_kw = sum(metered.delivered_kw.values()), metered.paid_apart_kw(now)
        return Interval(
            steps=1,
            day_ahead=day_ahead,
            real_time=now.value(self.real_time_price_per_kwh),
            surplus=now.value(self.surplus_price_per_kwh) if self.surplus_price_per_kwh else 0.0,
            exchange_kwh=(metered.grid_kw - apart_kw) * hours,
            position_kwh=position_kw * hours,
            deviation_kwh=(metered.grid_kw - delivered_kw - position_kw) * hours,
            paid_ahead=day_ahead * position_kw * hours,
        )

    def _cover(self, state: Position, metered: Metered, now: StepContext) -> Cover:
        for bid in state.bids:
            if bid.net_load and bid.covers.start <= now.step < bid.covers.stop:
                net_kw = sum(metered.power_kw.get(name, 0.0) for name in bid.net_load)
                ends = block_starts(now.timeline.span(now.step + 1, now.step + 2), self.bid_interval)[0]
                return state.cover.after(net_kw - bid.covers.kw[now.step - bid.covers.start], ends=bool(ends))
        return state.cover

    def summary(self, state: Position, log: Mapping[str, Floats], timeline: Timeline) -> dict[str, float]:
        if not log["position_kw"].any():
            return {}
        figures = {"deviation_kwh": float(np.abs(log["grid_kw"] - log["position_kw"]).sum() * timeline.hours)}
        if state.cover.intervals:
            figures["share_of_bids_that_covered"] = state.cover.covered / state.cover.intervals
        return figures


def _is_read(series: TariffPrice) -> bool:
    """Whether its default time of publication applies: a number or a daily pattern is always known."""
    return isinstance(series.form, FromFile | FromPandas)
