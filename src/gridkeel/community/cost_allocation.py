"""Who pays what. Under each rule, the members' bills add up to the community's cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from gridkeel.community.fees import FEE
from gridkeel.markets.market.settlement import DISPATCH, FEES, IMBALANCE
from gridkeel.markets.tariff import Tariff
from gridkeel.markets.tariff.span_bill import SpanBill
from gridkeel.model.operation import State
from gridkeel.model.problem import Problem
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

EXACT_UP_TO = 10
_ORDERS = 200  # each is also taken backwards
_MOST_BILLS = 4096  # of all coalitions and scenarios, unless there are more members than EXACT_UP_TO
_NOTICEABLE = 0.005
_BESIDE_THE_TARIFF = (DISPATCH, IMBALANCE, FEES, FEE)


@dataclass
class Accounts:
    """What the rules divide. Arrays have a line for each member."""

    names: Sequence[str]
    exchange_kw: Floats  # members × scenarios × steps
    own_costs: Floats  # behind its own meter: wear, fuel, and any tariff of its own
    alone_costs: Floats
    total_cost: float
    prices: Problem  # its meter has the community's terms
    fee_per_kwh: float = 0.0
    adjustments: Floats | float = 0.0  # how much higher than alone its own are; they count in its gain, not in its bill
    bill: SpanBill | None = None  # of the community's tariff, where the meter's terms do not state all of it

    def _kwh(self, power_kw: Floats) -> Floats:
        return power_kw.sum(axis=-1) @ self.prices.scenario_set.probabilities * self.prices.hours

    @cached_property
    def import_kwh(self) -> Floats:
        return self._kwh(np.maximum(self.exchange_kw, 0))

    @cached_property
    def export_kwh(self) -> Floats:
        return self._kwh(np.maximum(-self.exchange_kw, 0))

    @cached_property
    def flows_kwh(self) -> Floats:
        """The energy from each member (rows) to each other. In a step, it is shared in proportion."""
        taken_kw, given_kw = np.maximum(self.exchange_kw, 0), np.maximum(-self.exchange_kw, 0)
        larger_kw = np.maximum(np.maximum(taken_kw.sum(axis=0), given_kw.sum(axis=0)), 1e-12)
        weights = self.prices.scenario_set.probabilities[:, None] * self.prices.hours / larger_kw
        return np.tensordot(given_kw * weights, taken_kw, axes=([1, 2], [1, 2]))

    def _completed(self, bills: Floats) -> Floats:
        """What is still unpaid (peak charges, fees, common assets, less services sold) goes by imported energy."""
        return bills + (self.total_cost - bills.sum()) * _shares(self.import_kwh)

    def pro_rata(self) -> Floats:
        """Return bills in which export revenue goes by exported energy, and all else by imported energy."""
        export_price = self.prices.meter.marginal_prices()[1]
        export_cost = self._kwh(np.minimum(self.exchange_kw.sum(axis=0), 0) * export_price)
        return self._completed(self.own_costs + export_cost * _shares(self.export_kwh))

    def mid_market(self) -> Floats:
        """Return bills in which shared energy is traded halfway between the import and the export price."""
        import_price, export_price = self.prices.meter.marginal_prices()
        import_price = import_price + self.fee_per_kwh  # the meter's terms hold the fee's refund
        taken_kw, given_kw = np.maximum(self.exchange_kw, 0), np.maximum(-self.exchange_kw, 0)
        shared_kw = np.minimum(taken_kw.sum(axis=0), given_kw.sum(axis=0))
        bought, sold = (shared_kw / np.maximum(each.sum(axis=0), 1e-12) for each in (taken_kw, given_kw))
        middle, half_fee = (import_price + export_price) / 2, self.fee_per_kwh / 2
        buying = bought * (middle + half_fee) + (1 - bought) * import_price
        selling = sold * (middle - half_fee) + (1 - sold) * export_price
        return self._completed(self.own_costs + self._kwh(taken_kw * buying - given_kw * selling))

    def coalition_cost(self, among: Sequence[int], exchange_kw: Floats) -> float:
        """Some members' own costs and the tariff on their summed exchange, or their costs alone if those are less."""
        alone, meter = float(self.alone_costs[list(among)].sum()), self.prices.meter
        prices = [knot for knot in meter.breakpoints if knot.above_name and not knot.is_limit]
        prices = [knot for knot in prices if not self.bill or knot.above_name in _BESIDE_THE_TARIFF]
        if len(among) < 2 or not (prices or self.bill):
            return alone
        costs = sum(side.sum(axis=1) for knot in prices for side in knot.sides(exchange_kw, self.prices.hours))
        if self.bill:
            costs = costs + self._billed(self.bill, exchange_kw)
        else:
            costs = costs + sum(peak.costs(exchange_kw) for peak in meter.peaks if peak.name)
        own = (self.own_costs + self.fee_per_kwh * self.import_kwh)[list(among)].sum()
        return min(float(own + np.sum(self.prices.scenario_set.probabilities * costs)), alone)

    def _billed(self, bill: SpanBill, exchange_kw: Floats) -> float:
        """Return the expected bill. Where coalitions are many, a few of the scenarios stand for all."""
        probabilities = self.prices.scenario_set.probabilities
        count = max(_MOST_BILLS >> min(len(self.names), EXACT_UP_TO), 1)
        picked = np.arange(0, len(probabilities), -(-len(probabilities) // count))
        return float(
            np.average([bill.total(int(at), exchange_kw[at]) for at in picked], weights=probabilities[picked] + 1e-12)
        )

    @cached_property
    def shapley(self) -> tuple[Floats, Floats]:
        """What each adds to the cost of those before it, averaged over all orders; and the standard error of that.

        What only the whole community has (common assets, limits, services) falls on the last, so on all alike.
        """
        count = len(self.names)
        values, errors = (self._exact_shapley(), np.zeros(count)) if count <= EXACT_UP_TO else self._sampled_shapley()
        return values + (self.total_cost - values.sum()) / count, errors

    def _sampled_shapley(self) -> tuple[Floats, Floats]:
        random = np.random.default_rng(0)
        orders = [random.permutation(len(self.names)) for _ in range(_ORDERS)]
        samples = np.array([(self._added(order) + self._added(order[::-1])) / 2 for order in orders])
        return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(_ORDERS)

    def _added(self, order: Any) -> Floats:
        sums_kw, added = np.cumsum(self.exchange_kw[order], axis=0), np.empty(len(order))
        added[order] = np.diff(
            [self.coalition_cost(order[: at + 1], each) for at, each in enumerate(sums_kw)], prepend=0
        )
        return added

    def _exact_shapley(self) -> Floats:
        count = len(self.names)
        holds = (np.arange(2**count)[:, None] >> np.arange(count)) & 1 == 1
        costs = np.array(
            [self.coalition_cost(np.flatnonzero(row).tolist(), self.exchange_kw[row].sum(0)) for row in holds]
        )
        weights = np.array([1 / (count * comb(count - 1, min(size, count - 1))) for size in holds.sum(axis=1)])
        without = [np.flatnonzero(~holds[:, member]) for member in range(count)]
        return np.array([weights[rest] @ (costs[rest + 2**at] - costs[rest]) for at, rest in enumerate(without)])

    def statements(self, billing: str) -> dict[str, dict[str, Any]]:
        """Return the statements by member, as JSON holds them."""
        by_rule = {"pro_rata": self.pro_rata(), "mid_market": self.mid_market(), "shapley": self.shapley[0]}
        adjustments = np.broadcast_to(self.adjustments, len(self.names))
        gains = self.alone_costs - by_rule[billing] - adjustments
        return {
            name: {
                "bill": float(by_rule[billing][at]),
                "alone_cost": float(self.alone_costs[at]),
                "adjustment": float(adjustments[at]),
                "gain": float(gains[at]),
                "loses": bool(gains[at] < -_NOTICEABLE),
                "bills": {rule: float(bills[at]) for rule, bills in by_rule.items()},
                "shapley_error": float(self.shapley[1][at]),
                "import_kwh": float(self.import_kwh[at]),
                "export_kwh": float(self.export_kwh[at]),
            }
            for at, name in enumerate(self.names)
        }

    def flows(self) -> list[dict[str, Any]]:
        return [
            {"from": self.names[giver], "to": self.names[taker], "kwh": float(self.flows_kwh[giver, taker])}
            for giver, taker in np.argwhere(self.flows_kwh > 1e-6).tolist()
        ]


def tariff_bill(site: Site, state: State, prices: Problem) -> SpanBill | None:
    """Return the bill of a community's own tariff on a problem's scenarios. None for a plain one."""
    if "tariff" not in site.markets or Tariff.among(site.markets).is_plain:
        return None
    return SpanBill(Tariff.among(site.markets), state.markets["tariff"], prices.scenario_set)


def _shares(amounts: Floats) -> Floats:
    return amounts / amounts.sum() if amounts.sum() > 1e-9 else np.full(len(amounts), 1 / len(amounts))
