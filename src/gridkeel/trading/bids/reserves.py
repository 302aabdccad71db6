"""Bids for reserves. Products whose gates close later take part in the plan, so that room is left for them."""

from collections.abc import Sequence
from functools import partial
from math import ceil

import numpy as np

from gridkeel.lp import Expr, as_expr
from gridkeel.markets.day_ahead import Traded
from gridkeel.markets.reserves import MARKET, Reserves
from gridkeel.markets.reserves.book import CapacityShortfall, ReserveBook, Sale
from gridkeel.markets.reserves.product import Product
from gridkeel.markets.reserves.rows import column
from gridkeel.model.operation import State
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.formulation import Addition
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.timeseries.timeline import Bools, Floats, Span

_DUST_KW, _NOTICEABLE_KW = 1e-5, 1e-3


def bid_reserves(
    planner: Planner, state: State, scenario_set: ScenarioSet, day: Span, names: Sequence[str]
) -> tuple[list[Sale], Plan]:
    """The bids for some products. `scenario_set` runs from now to the end of the day of delivery."""
    market = Reserves.among(planner.site.markets)
    plan, sales = _plan_in_lots(planner, state, scenario_set, day, names), []
    for name in names:
        allowed = market.products[name].assets
        holders = [asset for asset in plan.model.reserve_commitments if allowed is None or asset in allowed]
        for asset in holders:
            held_kw = _held_kw(plan, day, name, asset if len(holders) > 1 else None)
            sales.append(Sale(name, asset, Traded(day.start, tuple((held_kw.round(5).clip(0) + 0.0).tolist()))))
    return sales, plan


def _plan_in_lots(planner: Planner, state: State, scenario_set: ScenarioSet, day: Span, names: Sequence[str]) -> Plan:
    """Rounds one product after another, the largest lots first, and lets the rest take up what that frees.

    With integers, hours that are nearly alike keep a solver busy for minutes over the last percent.
    """
    products, fixed = Reserves.among(planner.site.markets).products, list[Addition]()
    plan = planner.plan(state, scenario_set)
    in_lots = [name for name in names if _lot_kw(products[name])]
    in_lots.sort(key=lambda name: (-_lot_kw(products[name]), plan.costs.get(f"{name}_capacity", 0.0)))
    for name in in_lots:
        product, held_kw = products[name], _held_kw(plan, day, name)
        is_free = np.isnan(product.given_kw(day))
        lower_kw, upper_kw = lots_around(product, held_kw)
        if (goes_up := is_free & (upper_kw - held_kw < held_kw - lower_kw)).any():
            aim = partial(_aim_at, day, name, product, np.where(goes_up, upper_kw, lower_kw), is_free)
            reached_kw = _held_kw(planner.plan(state, scenario_set, [*fixed, aim]), day, name)
            lower_kw = lots_around(product, reached_kw)[0]
        fixed.append(partial(_fix_at, day, name, lower_kw, is_free))
        if np.abs(held_kw - lower_kw)[is_free].max(initial=0.0) > _DUST_KW:
            plan = planner.plan(state, scenario_set, fixed)
    return plan


def _lot_kw(product: Product) -> float:
    return max(product.min_bid_kw, product.bid_step_kw)


def lots_around(product: Product, wanted_kw: Floats) -> tuple[Floats, Floats]:
    """The largest bid that the market takes up to a quantity, and the next larger one."""
    step_kw, least_kw = product.bid_step_kw, product.min_bid_kw
    lower_kw = np.floor((wanted_kw + _DUST_KW) / step_kw) * step_kw if step_kw else wanted_kw
    least_kw = ceil(least_kw / step_kw - 1e-9) * step_kw if step_kw else least_kw
    is_enough = lower_kw >= least_kw - _DUST_KW
    return lower_kw * is_enough, np.where(is_enough, lower_kw + step_kw, least_kw)


def _held_kw(plan: Plan, day: Span, name: str, asset: str | None = None) -> Floats:
    return plan.mean(plan.model.shown[MARKET][column(name, asset)])[-len(day) :]


def _bid_kw(model: Problem, day: Span, name: str, steps: Bools) -> Expr:
    return as_expr(model.shown[MARKET][column(name)])[:, np.flatnonzero(steps) + model.steps - len(day)]


def _aim_at(day: Span, name: str, product: Product, aim_kw: Floats, is_free: Bools, model: Problem) -> None:
    """A lot that is more than half full is worth filling at up to twice its price, or all of it is lost."""
    bid_kw, price = _bid_kw(model, day, name, is_free), model.mean(model.series(product.capacity_price_per_kw_hour))
    model.require(bid_kw <= aim_kw[is_free])
    model.pay(None, bid_kw * (-model.hours * price[:, -len(day) :][:, is_free]))


def _fix_at(day: Span, name: str, fixed_kw: Floats, is_free: Bools, model: Problem) -> None:
    if (bid_kw := _bid_kw(model, day, name, is_free)).terms:
        model.require(bid_kw <= fixed_kw[is_free])
        model.soft_constraint(f"{name} cannot be held in full", fixed_kw[is_free] - bid_kw, "kW", model.hours)


def lapses(plan: Plan, book: ReserveBook, step: int) -> tuple[CapacityShortfall, ...]:
    """What was sold for a step of a plan, and is not held in it."""
    market, found = Reserves.among(plan.site.markets), []
    if not plan.span.start <= step < plan.span.stop:
        return ()
    for name in market.products:
        sold = market.sold_kw(book, name, plan.span.timeline.span(step, step + 1))
        if sold_kw := float(np.nansum(list(sold.values()))):
            missing_kw = sold_kw - float(plan.mean(plan.model.shown[MARKET][column(name)])[step - plan.span.start])
            if missing_kw > _NOTICEABLE_KW:
                found.append(CapacityShortfall(name, step, missing_kw))
    return tuple(found)
