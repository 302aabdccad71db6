"""The energy that plans leave at the horizon's end, at one set of prices, so that their costs can be compared."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from gridkeel.community.fees import FEE
from gridkeel.model.operation import ELECTRICITY, State, StepContext
from gridkeel.model.problem import Problem
from gridkeel.optimization.plan import Plan
from gridkeel.simulation.valuation import Valuation, leftovers
from gridkeel.site.community import Community


def member_adjustments(
    community: Community, shared: Problem, members: Mapping[str, Plan], alone: Mapping[str, Plan]
) -> dict[str, float]:
    """Return, by member, the worth of what it leaves less than alone. Behind one meter, electricity has one price."""
    common = {ELECTRICITY: _shared_valuation(shared).leftover_per_kwh[ELECTRICITY]} if community.is_netted else {}
    adjustments = {}
    for name, own in alone.items():
        prices = {**Valuation.of_prices(own.model, {}).leftover_per_kwh, **common}
        adjustments[name] = _worth_left(own, prices) - _worth_left(members[name], prices)
    return adjustments


def common_adjustment(community: Community, plan: Plan) -> float:
    """Return the worth of what the common storages hold less at the end than at the start."""
    storages = {
        name: asset for name, asset in community.shared.assets.items() if asset.storage_kwh and name in plan.assets
    }
    if not storages:
        return 0.0
    site, span = replace(community.shared, assets=storages), plan.span
    first, now = (
        site.initial_state(span.start),
        StepContext(site.timeline, span.start, lambda key, _: float(plan.model.scenario_set.paths[key].mean())),
    )
    ends = {name: {"soc": float(plan.assets[name]["soc"][-1])} for name in storages}
    last = State({name: asset.observed(first.assets[name], ends[name], now) for name, asset in storages.items()}, {})
    return sum(
        _shared_valuation(plan.model).of_leftovers(leftovers(site, first, now), leftovers(site, last, now)).values()
    )


def _shared_valuation(shared: Problem) -> Valuation:
    """Return the valuation on the shared meter's prices, without the sharing fee's refund."""
    model = copy(shared)
    model.meter = copy(shared.meter)
    model.meter.breakpoints = [knot for knot in shared.meter.breakpoints if knot.above_name != FEE]
    return Valuation.of_prices(model, {})


def _worth_left(plan: Plan, prices: Mapping[str, float]) -> float:
    held = [(kwh, prices[ELECTRICITY] - use_cost) for kwh, use_cost in plan.model.terminal_energies]
    held += [(kwh, prices[name]) for name, carrier in plan.model.carriers.items() for kwh in carrier.terminal_kwh]
    return sum(float(plan.model.mean(np.atleast_2d(plan.solution[kwh])).sum()) * max(price, 0.0) for kwh, price in held)
