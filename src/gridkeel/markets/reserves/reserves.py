"""Reserves: headroom that is sold to the transmission operator a day ahead."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field

from gridkeel.markets.day_ahead import has_closed, laid_over
from gridkeel.markets.reserves import rows
from gridkeel.markets.reserves.book import ReserveBook
from gridkeel.markets.reserves.metering import meet_the_meter
from gridkeel.markets.reserves.presets import Country
from gridkeel.markets.reserves.product import DOWN, UP, Product
from gridkeel.markets.shares import accepted_shares
from gridkeel.model.component import MARKETS, Market
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import Signal
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict
from gridkeel.timeseries.timeline import Floats, Span, Timeline

MARKET = "reserves"
PENALTY = "reserve_penalty"
_TOLERANCE = 1e-3  # of a call, that may be missing unpunished


def _plain(name: str) -> str:
    if not (0 < len(name) <= 40 and name.replace("_", "").replace("-", "").isalnum()):
        raise ValueError("cannot be a product's name. Use up to 40 letters, digits, `_` and `-`.")
    return name


@MARKETS.register(MARKET)
class Reserves(Market):
    """Reserve products. What is accepted of a bid is paid the price that the market clears at.

    revenue = Σ capacity price × kW sold × hours, and the energy price on what is called
    """

    products: dict[Annotated[str, AfterValidator(_plain)], Product] = Field(
        min_length=1, max_length=32, description="The products to sell, by name."
    )
    country: Country = Field("sweden", description="Whose least bids and gates the presets have.")
    aggregator: bool = Field(False, description="Bids are pooled with others', so no least bid or bid step applies.")
    seed: int = Field(0, ge=0, description="Of the calls that a backtest draws where it has no series of them.")

    def loaded(self, loading: LoadContext) -> Self:
        products = {}
        for name, written in self.products.items():
            try:
                product = written.with_preset(name, self.country, loading.timeline)
                products[name] = product.loaded(
                    loading, (self.seed, zlib.crc32(name.encode())), is_pooled=self.aggregator
                )
            except Conflict as conflict:
                raise Conflict(f"products.{name}.{conflict.key}", str(conflict)) from None
        drawn = [
            f"{name} in {product.call_probability * 100:g}% of the steps, by up to {product.call_depth * 100:g}%"
            for name, product in products.items()
            if not product.activation and product.calls.mean
        ]
        if drawn:
            loading.notes.append(f"Reserve calls follow a uniform model with seed {self.seed}: {'; '.join(drawn)}.")
        return self.model_copy(update={"products": products})

    def signals(self) -> list[Signal]:
        return [signal for product in self.products.values() for signal in product.signals()]

    def initial_state(self, timeline: Timeline, step: int) -> ReserveBook:
        return ReserveBook()

    def opening_state(self, timeline: Timeline, step: int) -> ReserveBook:
        return ReserveBook(takes_part=False, is_simulated=True)

    def sold_kw(self, book: ReserveBook, name: str, span: Span) -> dict[str, Floats]:
        """Return the capacity sold, by asset and step; NaN where nothing has been bid."""
        days = defaultdict(list)
        for sale in book.sales:
            if sale.product == name:
                days[sale.asset].append(sale.capacity)
        sold = {asset: laid_over(own, span.start, span.stop) for asset, own in days.items()}
        product = self.products[name]
        if product.sold_kw and product.assets and book.takes_part:
            given_kw, holder = product.given_kw(span), product.assets[0]
            sold[holder] = np.where(np.isnan(given_kw), sold.get(holder, np.nan), given_kw)
        return sold

    def build(self, model: Problem, state: ReserveBook) -> None:
        rooms, book = (
            model.headrooms(),
            replace(state, takes_part=True) if model.information.perfect_foresight else state,
        )
        reach_kw = {asset: rows.reach(model, room) for asset, room in rooms.items()}
        holdings = [
            rows.hold(model, name, product, self.sold_kw(book, name, model.span), reach_kw)
            for name, product in self.products.items()
        ]
        for asset, room in rooms.items():
            rows.take_headroom(model, asset, room, holdings)
        up_kw, down_kw = (model.held_kw[side] + rows.held_kw(holdings, side) for side in (UP, DOWN))
        model.held_kw = (up_kw, down_kw)
        # Twice deferred, since limits that were sold are themselves stated once every component is built.
        model.afterwards(lambda: model.afterwards(lambda: meet_the_meter(model, holdings)))

    def sold_now(self, book: ReserveBook, now: StepContext) -> dict[str, dict[str, float]]:
        """Return this step's sales by product and asset, where it is above zero."""
        span = now.timeline.span(now.step, now.step + 1)
        sold = {name: self.sold_kw(book, name, span) for name in self.products}
        return {name: {asset: float(kw[0]) for asset, kw in own.items() if kw[0] > 0} for name, own in sold.items()}

    def apply_limits(self, state: ReserveBook, now: StepContext) -> None:
        if state.is_simulated:
            for name, sold_kw in self.sold_now(state, now).items():
                if sold_kw and (share := self.products[name].called_share(now)):
                    self._call(name, share, sold_kw, now)

    def apply_calls(self, state: ReserveBook, called_kw: Mapping[str, float], now: StepContext) -> None:
        """Add an operator's calls to a step: kW by product, positive up, as far as they were sold."""
        for name, sold_kw in self.sold_now(state, now).items():
            if sold_kw and (kw := called_kw.get(name)):
                self._call(name, min(max(kw / sum(sold_kw.values()), -1.0), 1.0), sold_kw, now)

    def _call(self, name: str, share: float, sold_kw: Mapping[str, float], now: StepContext) -> None:
        now.called_shares[name] = now.called_shares.get(name, 0.0) + share
        for asset, kw in sold_kw.items():
            now.called_kw[asset] = now.called_kw.get(asset, 0.0) - share * kw
        if self.products[name].energy_price_per_kwh:
            now.paid_apart_kw -= share * sum(sold_kw.values())

    def settle(self, state: ReserveBook, metered: Metered, now: StepContext) -> Outcome:
        costs: dict[str, float] = defaultdict(float)
        tallies: dict[str, float] = defaultdict(float, reserve_failures=0.0)
        sold = self.sold_now(state, now)
        for name, sold_kw in sold.items():
            product = self.products[name]
            price = now.value(product.capacity_price_per_kw_hour) if sold_kw else 0.0
            costs[f"{name}_capacity"] -= price * sum(sold_kw.values()) * now.hours
            if sold_kw and (share := now.called_shares.get(name)):
                failed_kw = sum(kw * _failed_share(asset, share, metered, now) for asset, kw in sold_kw.items())
                missing_kwh = abs(share) * failed_kw * now.hours
                costs[PENALTY] += max(price, 0.0) * failed_kw * now.hours * product.penalty_factor
                costs[PENALTY] += missing_kwh * product.penalty_per_kwh
                if energy_price := product.energy_price(UP if share > 0 else DOWN):
                    delivered_kwh = share * (sum(sold_kw.values()) - failed_kw) * now.hours
                    costs[f"{name}_energy"] -= delivered_kwh * now.value(energy_price)
                tallies["reserve_called_kwh"] += abs(share) * sum(sold_kw.values()) * now.hours
                tallies["reserve_undelivered_kwh"] += missing_kwh
                tallies["reserve_failures"] += failed_kw > 0
        for lapse in state.lapses:
            if lapse.product in self.products:  # a live site's file may have changed
                product = self.products[lapse.product]
                price = max(now.read(product.capacity_price_per_kw_hour.key, lapse.step), 0.0)
                costs[PENALTY] += price * lapse.missing_kw * now.hours * product.penalty_factor
                tallies["reserve_not_held_kw_hours"] += lapse.missing_kw * now.hours
        shown = {rows.column(name): sum(sold_kw.values(), 0.0) for name, sold_kw in sold.items()}
        state = self._cleared(state, now) if state.is_simulated else state
        return Outcome(replace(state, lapses=()) if state.lapses else state, costs, shown, tallies)

    def _cleared(self, book: ReserveBook, now: StepContext) -> ReserveBook:
        """Return the book after the simulated auctions that have closed."""
        for sale in book.sales:
            product, bid = self.products.get(sale.product), sale.capacity
            if (
                product
                and product.accepted_share
                and not sale.as_bid
                and has_closed(now.timeline, now.step, product.gate_closure, bid)
            ):
                shares = accepted_shares(product.accepted_share, now.timeline.span(bid.start, bid.stop), product.block)
                book = book.cleared(sale.product, bid.start, shares)
        return book

    def summary(self, state: ReserveBook, log: Mapping[str, Floats], timeline: Timeline) -> dict[str, float]:
        return {f"{name}_mean_kw": float(log[rows.column(name)].mean()) for name in self.products}


def _failed_share(asset: str, share: float, metered: Metered, now: StepContext) -> float:
    """An asset answers the sum of its calls. What it misses falls on the products that call in that direction."""
    called_kw = now.called_kw.get(asset, 0.0)
    if called_kw * share >= 0 or abs(called_kw) < 1e-6:
        return 0.0
    failed = min(1 - metered.delivered_kw.get(asset, 0.0) / called_kw, 1.0)
    return failed if failed > _TOLERANCE else 0.0
