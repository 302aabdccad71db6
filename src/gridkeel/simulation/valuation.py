"""The prices at which every policy is credited for what it leaves behind, and charged for what it fails to deliver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gridkeel.lp import Expr, Solution, as_expr, spread
from gridkeel.markets.tariff import Tariff
from gridkeel.model import adjustments as tallies
from gridkeel.model.adjustments import Leftover, LowerBound, deliver
from gridkeel.model.operation import ELECTRICITY, HEAT, State, StepContext, added
from gridkeel.model.problem import InformationStructure, Problem
from gridkeel.optimization.formulation import build_problem
from gridkeel.optimization.perfect_foresight import as_it_happened
from gridkeel.site.community import PRICE_BLOCKS
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Span

_PEAK_HOURS = 4.0  # a kWh that goes undelivered bears a peak charge as if the peak lasted this long
_LOST_LOAD_FACTOR = 10.0  # times the highest price, where no load states what its loss costs
_HELD_RESERVE = "operating_reserve"
_USED_FIRST = 10.0  # in tie-breaks: where using stored energy costs the same as keeping it, `perfect` uses it


def priced_problem(site: Site, span: Span) -> Problem:
    """Return the site's problem over a past period, with the prices that the period really had."""
    state = site.opening_state(span.start)
    bare = replace(site, markets={"grid": site.grid})
    model = build_problem(bare, state, as_it_happened(site, span), InformationStructure(perfect_foresight=True))
    # A plan's prices at the meter include tiers and netting, which a lower bound states in rows.
    model.information = InformationStructure()
    for model.owner in (key for key in PRICE_BLOCKS if key in site.markets):
        site.markets[model.owner].build(model, state.markets[model.owner])
    return model


@dataclass(frozen=True)
class Valuation:
    """One set of prices for all policies on a site over a period. Each is for a kWh."""

    leftover_per_kwh: Mapping[str, float]  # by carrier
    mean_per_kwh: float
    unserved_per_kwh: float
    unserved_heat_per_kwh: float
    lost_load_per_kwh: float
    submetered_per_kwh: Mapping[str, float]  # by asset: for its leftover, in place of electricity's

    @classmethod
    def of(cls, site: Site, span: Span) -> Valuation:
        """Return the valuation on the prices that the period really had."""
        model = priced_problem(site, span)
        tariff = Tariff.among(site.markets) if "tariff" in site.markets else None
        submetered = (
            {
                name: model.series(meter.import_price_per_kwh)[0] * (1 + tariff.tax_share)
                for meter in tariff.submeters
                for name in meter.assets
            }
            if tariff
            else {}
        )
        return cls.of_prices(model, submetered)

    @classmethod
    def of_prices(cls, model: Problem, submetered: Mapping[str, Floats]) -> Valuation:
        import_price, export_price = (model.mean(each)[0] for each in model.meter.marginal_prices())
        stated = [each.cost_per_kwh for each in model.meter.curtailments if each.sign < 0]
        if is_island := model.meter.is_cut_off.all():
            supplies = [room.cost_per_kwh for room in model.headrooms().values() if room.spins]
            cheapest = min((cost for cost in supplies + stated if cost > 0), default=1.0)
            import_price, export_price = np.full(model.steps, cheapest), np.zeros(model.steps)
        highest = max(float(each.max(initial=0.0)) for each in (import_price, export_price, *submetered.values()))
        lost_load = max(stated, default=0.0) or _LOST_LOAD_FACTOR * highest
        peak_per_kw = sum({peak.price_per_kw for peak in model.meter.peaks})
        unserved = lost_load if is_island else highest + peak_per_kw / _PEAK_HOURS
        left = _replacement_price(model, import_price, export_price)
        own = {name: _replacement_price(model, price, price) for name, price in submetered.items()}
        # Heat is mostly made behind the submeter, where there is one.
        converted = min([left, *(price for name, price in own.items() if name in model.flows.get(HEAT, ()))])
        by_carrier = {
            name: max(
                min((each.electric_kwh * converted + each.money for each in carrier.conversion_values), default=0), 0
            )
            for name, carrier in model.carriers.items()
        }
        sources = model.carriers[HEAT].conversion_values if HEAT in model.carriers else []
        heat = max([unserved, *(each.electric_kwh * unserved + each.money for each in sources)])
        mean = max(float(import_price.mean()), 0.0)
        return cls({ELECTRICITY: left, **by_carrier}, mean, unserved, heat, max(lost_load, unserved), own)

    @property
    def by_tally(self) -> dict[str, tuple[str, float]]:
        """The adjustment that each tally counts towards, and its price."""
        return {
            tallies.MISSING_AT_DEPARTURE: ("unserved_energy", self.unserved_per_kwh),
            tallies.LEFT_UNDONE: ("unserved_energy", self.unserved_per_kwh),
            tallies.HEAT_LACKING: ("unserved_heat", self.unserved_heat_per_kwh),
            tallies.UNPRICED_LOST_LOAD: ("unpriced_lost_load", self.lost_load_per_kwh),
            tallies.BEYOND_CONNECTION: ("beyond_connection", self.unserved_per_kwh),
            tallies.SETBACK: ("setback", self.mean_per_kwh),
            tallies.DISCOMFORT: ("discomfort", self.unserved_per_kwh),
        }

    def _price_of(self, asset: str, leftover: Leftover) -> float:
        price = self.submetered_per_kwh.get(asset, self.leftover_per_kwh.get(leftover.carrier, 0.0))
        return max(price - leftover.use_cost_per_kwh, 0.0)

    def of_tallies(self, amounts: Mapping[str, float]) -> dict[str, float]:
        """Return the adjustments for what was not delivered."""
        priced = self.by_tally.items()
        return added({name: amounts[key] * price} for key, (name, price) in priced if amounts.get(key))

    def of_leftovers(
        self, first: Mapping[str, Leftover], last: Mapping[str, Leftover], held_kwh: Mapping[str, Floats] = {}
    ) -> dict[str, float]:
        """Return the adjustments for what the assets hold less at the end than at the start.

        `held_kwh` has, for those that leak, the energy after each step. What would have leaked from the first charge
        of a storage at rest is not charged, or using that charge early would count as a saving.
        """
        amounts = []
        for name, before in first.items():
            used_kwh = before.kwh - last[name].kwh
            if name in held_kwh:
                kept_kwh = np.minimum(held_kwh[name], _resting_kwh(before, len(held_kwh[name])))
                used_kwh -= kept_kwh.sum() * _leaked_per_kwh_kept(before)
            amounts.append({before.name: float(used_kwh * self._price_of(name, before))})
        return added(amounts)

    def add_to(self, model: Problem, first: Mapping[str, Leftover]) -> None:
        """Make a lower bound minimise its comparable cost."""
        bound = LowerBound.of(model)
        _may_pass_the_connection(model)
        for key, amount_kwh in bound.undelivered:
            model.pay(None, amount_kwh * self.by_tally[key][1])
            model.tally(key, amount_kwh)
        for name in sorted(first.keys() & bound.leftovers.keys()):
            before, kwh = first[name], as_expr(bound.leftovers[name].kwh)
            model.pay(None, kwh[:, -1:] * -self._price_of(name, before))
            model.tie_breaks.append(kwh[:, -1:] * _USED_FIRST)
            if before.leaked_share:
                kept_kwh = model.program.variable((1, model.steps), -np.inf, _resting_kwh(before, model.steps))
                model.require(kept_kwh <= kwh)
                model.pay(None, kept_kwh * (-_leaked_per_kwh_kept(before) * self._price_of(name, before)))

    def of_solution(self, model: Problem, solution: Solution, first: Mapping[str, Leftover]) -> dict[str, float]:
        """Return the adjustments of a lower bound."""
        bound = LowerBound.of(model)
        first = {name: before for name, before in first.items() if name in bound.leftovers}
        held_kwh = {name: solution[as_expr(bound.leftovers[name].kwh)][0] for name in first}
        last = {name: before._replace(kwh=held_kwh[name][-1]) for name, before in first.items()}
        leaking = {name: held_kwh[name] for name, before in first.items() if before.leaked_share}
        return added([self.of_leftovers(first, last, leaking), self.of_tallies(_summed(bound.undelivered, solution))])

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


class Adjustments:
    """The adjustments of one site under one policy, kept step by step."""

    def __init__(self, site: Site, valuation: Valuation, state: State, now: StepContext) -> None:
        self._site, self._valuation, self._state, self._now = site, valuation, state, now
        self._first = leftovers(site, state, now)
        self._held_kwh = {name: list[float]() for name, each in self._first.items() if each.leaked_share}

    def step(self, state: State, now: StepContext) -> None:
        """Take note of the state after a step."""
        self._state, self._now = state, now
        for name, held_kwh in self._held_kwh.items():
            held_kwh.append((self._site.assets[name].leftover(state.assets[name], now) or self._first[name]).kwh)

    def total(self, costs: Mapping[str, float], amounts: Mapping[str, float]) -> dict[str, float]:
        """Return the adjustments by name, given the run's costs and tallies."""
        held_kwh = {name: np.array(each) for name, each in self._held_kwh.items()}
        left = self._valuation.of_leftovers(self._first, leftovers(self._site, self._state, self._now), held_kwh)
        return added([left, self._valuation.of_tallies(amounts), refunds(costs)])


def refunds(costs: Mapping[str, float]) -> dict[str, float]:
    """Return the adjustment for holding an operating reserve, which only a policy that plans does."""
    return {_HELD_RESERVE: -costs[_HELD_RESERVE]} if _HELD_RESERVE in costs else {}


def leftovers(site: Site, state: State, now: StepContext) -> dict[str, Leftover]:
    """Return what each asset holds for later, if it holds anything."""
    held = {name: asset.leftover(state.assets[name], now) for name, asset in site.assets.items()}
    return {name: each for name, each in held.items() if each is not None}


def _replacement_price(model: Problem, import_price: Floats, export_price: Floats) -> float:
    """Return what it costs to put a kWh back: the lowest import price of the last day.

    On a site that nearly always exports, it is no more than export earns.
    """
    lowest = import_price[-model.timeline.steps_per_day :].min()
    marginal = np.where(model.mean(model.net_load_kw())[0] < 0, export_price, import_price)
    return max(min(float(lowest), float(np.quantile(marginal, 0.75))), 0.0)


def _may_pass_the_connection(model: Problem) -> None:
    """Let a lower bound pass the connection as far as the net load alone does, at the price that policies pay."""
    meter, net_kw = model.meter, model.net_load_kw()
    shed_kw, cut_kw = (sum(each.most_kw for each in meter.curtailments if each.sign == sign) for sign in (-1, 1))
    sides = (
        (1.0, meter.max_import_kw, net_kw - shed_kw, np.equal(meter.max_import_kw, 0)),
        (-1.0, meter.max_export_kw, -net_kw - cut_kw, meter.is_cut_off),
    )
    limits_kw = []
    for sign, limit_kw, forced_kw, is_firm in sides:
        excess_kw = np.where(is_firm, 0.0, np.maximum(forced_kw - limit_kw, 0.0))
        limits_kw.append(limit_kw + excess_kw[0])
        if len(steps := np.flatnonzero(excess_kw[0])):
            beyond_kw = meter.exchange[:, steps] * sign - spread(limit_kw, excess_kw.shape)[:, steps]
            deliver(model, "beyond the connection", beyond_kw * model.hours, tallies.BEYOND_CONNECTION)
    meter.max_import_kw, meter.max_export_kw = limits_kw


def _resting_kwh(first: Leftover, steps: int) -> Floats:
    """Return what a storage at rest holds after each step."""
    return first.kwh * (1 - first.leaked_share) ** np.arange(1, steps + 1)


def _leaked_per_kwh_kept(leftover: Leftover) -> float:
    return leftover.leaked_share / max(1 - leftover.leaked_share, 1e-3)


def _summed(amounts: Sequence[tuple[str, Expr]], solution: Solution) -> dict[str, float]:
    return added({key: float(solution[amount].sum())} for key, amount in amounts)
