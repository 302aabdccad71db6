"""Generating units as dynamic programming sees them."""

from collections.abc import Callable
from math import inf

import numpy as np

from gridkeel.assets.shared.unit import OnOffUnit
from gridkeel.assets.shared.unit_physics import UnitsState, commitments
from gridkeel.model.problem import Problem, UnitsModel

_LONGEST_LEAST_TIME_S = 3 * 3600


def declare_units(
    asset: OnOffUnit, model: Problem, state: UnitsState, fuel: Callable[[], tuple[float, float]] = lambda: (0.0, inf)
) -> None:
    """Declare units that reach any output within a step. `fuel` gives a tank's price and energy, per kWh made."""
    limits = asset.limits(model.hours)
    is_slow = min(limits.rise_kw, limits.fall_kw, limits.start_kw) < limits.max_kw
    if is_slow or max(limits.min_up_s, limits.min_down_s) > _LONGEST_LEAST_TIME_S:
        return

    def describe() -> UnitsModel:
        least_kw, most_kw = asset.range_kw(model)
        first = limits._replace(min_kw=float(np.ravel(least_kw)[0]), max_kw=float(np.ravel(most_kw)[0]))
        possible = [len(each.ranges_kw) for each in commitments(state, first)] if asset.switches else [asset.count]
        counts = asset.count, state.on, min(possible), max(possible)
        # A least time is priced as idling through half of it. The plant keeps it in any case.
        idling_h = max(limits.min_up_s / 3600 - max(model.hours, 1.0), 0.0) / 2
        price, fuel_kwh = fuel()
        costs = (
            asset.marginal_cost_per_kwh + price,
            asset.no_load_cost_per_hour,
            asset.start_cost + idling_h * asset.no_load_cost_per_hour,
        )
        return UnitsModel(*counts, first.min_kw, most_kw, *costs, fuel_kwh)

    model.units[model.owner] = describe
    model.declare_rows()
