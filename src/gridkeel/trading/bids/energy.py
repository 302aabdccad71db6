"""The day-ahead bid: the assets' schedule for a day, plus a quantile of the net load."""

from functools import partial
from math import ceil
from statistics import NormalDist

import numpy as np

from gridkeel.lp import Operand
from gridkeel.markets.day_ahead import Traded, block_means, block_numbers
from gridkeel.markets.market import DayBid, Wholesale
from gridkeel.markets.market.settlement import SPREAD
from gridkeel.model.operation import ELECTRICITY, State
from gridkeel.model.problem import InformationStructure, Problem
from gridkeel.model.scenarios import ScenarioSet, weighted_quantiles
from gridkeel.model.settings import LARGEST
from gridkeel.optimization.formulation import build_problem
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Ints, Span

LEAST_SCENARIOS, MOST_SCENARIOS = 60, 1000
RECENT_DAYS = 60  # that show how high loads and generation can go


def scenarios_wanted(market: Wholesale, planner: Planner) -> int:
    """Return how many scenarios the bid's quantile needs: enough for two to lie beyond it."""
    probability = market.cover_probability
    if probability is None and not market.prices_deviations:
        return planner.scenarios_wanted
    tail = min(probability, 1 - probability) if probability and market.cover_from == "scenarios" else 0.5
    return planner.settings.scenarios or min(max(ceil(2 / tail), LEAST_SCENARIOS), MOST_SCENARIOS)


def bid_energy(
    planner: Planner, known: AsOfView, state: State, scenario_set: ScenarioSet, day: Span
) -> tuple[DayBid, Plan]:
    """Return the day's bid and its plan. `scenario_set` runs from now to the end of the day of delivery."""
    site, market = planner.site, Wholesale.among(planner.site.markets)
    plan = planner.plan(state, scenario_set, [partial(_buy_ahead, market, day)])
    # The plan may have kept few of the scenarios, and the quantile wants them all.
    model = (
        plan.model
        if plan.model.scenario_set.scenarios == scenario_set.scenarios
        else build_problem(site, state, scenario_set, InformationStructure())
    )
    lead, blocks = slice(day.start - known.now, None), block_numbers(day, market.bid_interval)
    net_kw = sum(_given_flows_kw(model), np.zeros((1, model.steps)))
    margin_kw = _margin_kw(market, scenario_set, block_means((net_kw - model.mean(net_kw))[:, lead], blocks), blocks)
    return day_bid(site, known, plan, day, lead, margin_kw, model), plan


def day_bid(
    site: Site, known: AsOfView, plan: Plan, day: Span, places: Ints | slice, margin_kw: Floats | float, model: Problem
) -> DayBid:
    """A plan's exchange plus a margin, within what the net load can be and what the connection carries.

    `places` are the day's steps in the plan. Calls on reserves are not bid: their buyer answers for that energy.
    """
    given, blocks = given_assets(model), block_numbers(day, Wholesale.among(site.markets).bid_interval)

    def by_block(kw: Operand) -> Floats:
        return block_means(plan.mean(kw)[places], blocks)

    net_kw = by_block(sum((plan.assets[name]["power_kw"] for name in given), np.zeros(model.steps)))
    scheduled_kw = by_block(plan.grid_kw - plan.called_kw()) - net_kw
    wanted_kw = scheduled_kw + np.clip(net_kw + margin_kw, *_net_load_range_kw(site, model, known))
    most_out_kw, most_in_kw = (
        by_block(np.minimum(kw, LARGEST)) for kw in (plan.model.meter.max_export_kw, plan.model.meter.max_import_kw)
    )
    position_kw = block_means(np.clip(wanted_kw, -most_out_kw, most_in_kw), blocks)
    position, covers = (
        Traded(day.start, tuple((np.round(kw, 6) + 0.0).tolist())) for kw in (position_kw, position_kw - scheduled_kw)
    )
    return DayBid(position, covers, given)


def given_assets(model: Problem) -> tuple[str, ...]:
    """Those that have no schedule: together they are the net load."""
    return tuple(name for name, flow in model.flows[ELECTRICITY].items() if not flow.terms)


def _given_flows_kw(model: Problem) -> list[Floats]:
    return [np.atleast_2d(model.flows[ELECTRICITY][name].constant) for name in given_assets(model)]


def _net_load_range_kw(site: Site, model: Problem, known: AsOfView) -> tuple[float, float]:
    """All generation with no load, and all load with no generation: as high as they were lately, or may become."""
    recent = known.timeline.span(known.now - RECENT_DAYS * known.timeline.steps_per_day, known.now)
    most_kw = {}
    for sign in (-1, 1):
        seen = (known.values(signal.key, recent) for signal in site.signals() if signal.sign == sign)
        most_kw[sign] = max(
            sum(float(np.nan_to_num(values).max()) for values in seen),
            sum(float((flow_kw * sign).max(initial=0.0)) for flow_kw in _given_flows_kw(model)),
        )
    return -most_kw[-1], most_kw[1]


def _buy_ahead(market: Wholesale, day: Span, model: Problem) -> None:
    """What is scheduled for the day will be bid, and so has the day-ahead price, not the real-time one."""
    prices, steps = market.prices(model.scenario_set), np.arange(model.span.start, model.span.stop)
    day_ahead = block_means(np.atleast_2d(prices.day_ahead), block_numbers(model.span, market.bid_interval))
    spread = (day_ahead - prices.dispatch) * ((steps >= day.start) & (steps < day.stop))
    model.meter.price(above=(SPREAD, spread), below=(SPREAD, spread))


def _margin_kw(market: Wholesale, scenario_set: ScenarioSet, errors_kw: Floats, blocks: Ints) -> Floats | float:
    """How much to buy beyond the expected exchange."""
    probability, weights = market.cover_probability, scenario_set.probabilities
    if len(errors_kw) == 1:
        return 0.0
    if probability is not None and market.cover_from == "normal":  # equation 19 of Copp, Nguyen and Byrne
        return NormalDist().inv_cdf(probability) * np.sqrt(weights @ errors_kw**2)
    if probability is not None:
        return weighted_quantiles(errors_kw, weights, [probability])[0]
    if not market.prices_deviations:
        return 0.0
    prices, shape = market.prices(scenario_set), (scenario_set.scenarios, len(scenario_set.span))
    short, long = (
        block_means(np.broadcast_to(price + market.deviation_fee_per_kwh, shape)[:, -len(blocks) :], blocks)
        for price in (prices.short, prices.long)
    )
    return cheapest_cover(errors_kw, weights[:, None] * short, weights[:, None] * long)


def cheapest_cover(needs: Floats, short: Floats, long: Floats) -> Floats:
    """Return each column's q that minimises Σ short × (need − q)⁺ + long × (q − need)⁺; of several, the nearest 0."""
    order = np.argsort(needs, axis=0)
    needs, short, long = (np.take_along_axis(each, order, axis=0) for each in (needs, short, long))
    slope = np.cumsum(short + long, axis=0) - short.sum(axis=0)  # just above each need
    tolerance = 1e-9 * (short + long).sum(axis=0)
    first, last = ((slope < edge).sum(axis=0).clip(max=len(needs) - 1) for edge in (-tolerance, tolerance + 1e-300))
    columns = np.arange(needs.shape[1])
    return np.clip(0.0, needs[first, columns], needs[last, columns])
