"""The band within which an asset follows the meter, from the sensitivity of a solved plan to its first price."""

from collections.abc import Mapping
from contextlib import ExitStack
from math import inf

import numpy as np

from gridkeel.lp import Numbers, Solution, SolveError, Solver
from gridkeel.model.problem import Problem
from gridkeel.optimization.plan import Plan

Bands = Mapping[str, tuple[float, float]]
_SAME_COST, _CLOSE_KW = 1e-10, 1e-6


def at_step(model: Problem, values: Numbers, lead: int) -> float:
    """The mean over scenarios of one step."""
    if not isinstance(values, np.ndarray) or not values.ndim:
        return float(values)
    step = min(lead, values.shape[-1] - 1)
    if values.size == values.shape[-1]:
        return float(values.item(step))
    return float(model.scenario_set.probabilities @ values[..., step])


def target_and_prices(model: Problem, lead: int) -> tuple[float, float, float]:
    """The exchange at which the price jumps most, and the prices above and below it."""
    breakpoints = [
        [at_step(model, each, lead) for each in (knot.baseline_kw, knot.above_per_kwh, knot.below_per_kwh)]
        for knot in model.meter.breakpoints
        if not knot.is_limit
    ]
    target_kw = max([[0.0, 0.0, 0.0], *breakpoints], key=lambda knot: knot[1] - knot[2])[0]
    import_price = sum(above if target_kw >= baseline else below for baseline, above, below in breakpoints)
    return (
        target_kw,
        import_price,
        sum(above if target_kw > baseline else below for baseline, above, below in breakpoints),
    )


def bands(plan: Plan, solver: Solver) -> Bands:
    """Each asset's first power if that step were wholly import, and wholly export: up to two more warm solves.

    The solver must still hold the plan's program.
    """
    formulation, model = plan.formulation, plan.model
    target_kw, import_price, export_price = target_and_prices(model, 0)
    names = [name for name, asset in plan.site.assets.items() if _is_chosen(model, name, asset.carrier)]
    shares = model.scenario_set.probabilities[:, None] if formulation.bypass.shape[0] > 1 else 1.0
    if not model.meter.can_import:  # with no grid, nothing but the plan's own limits bounds the band
        return dict.fromkeys(names, (-inf, inf))
    if export_price > import_price and at_step(model, model.meter.max_export_kw, 0):
        return {}  # the cost is concave, so the best power is a set-point
    if at_step(model, model.meter.max_export_kw, 0) == 0 or any(each.sign > 0 for each in model.meter.curtailments):
        export_price = max(export_price, 0.0) if at_step(model, model.meter.max_export_kw, 0) else 0.0
    costs = [price * model.hours * shares for price in dict.fromkeys((import_price, min(export_price, import_price)))]
    # A step that plainly imports, or exports, is one of the ends already.
    even = None if model.band_slacks else solver.break_even_costs(plan.solution, formulation.bypass)
    unsolved = [cost for cost in costs if even is None or np.abs(even - cost).max() >= _SAME_COST]
    # Among several assets the faster simplex settles ties less well: by 0.2% of a community's bill.
    solved = _bypassing(plan, solver, unsolved, primal=len(names) == 1)
    solutions = [plan.solution] * (len(costs) - len(unsolved)) + solved
    ends = {name: [_first_kw(plan, name, each) for each in solutions] for name in names}
    found = {name: (min(both), max(both)) for name, both in ends.items()}
    return _through_the_plan(plan, found, target_kw) if len(plan.probabilities) == 1 else found


def _through_the_plan(plan: Plan, found: Bands, target_kw: float) -> Bands:
    """Return bands that give the planned powers if the one forecast comes true.

    Solves for a band's ends may settle a tie another way, and they do not see a bill that nets over several steps.
    """
    off_kw, fitted = float(plan.grid_kw[0]) - target_kw, {}
    # The cap of a deterministic plan holds a lone asset to that plan.
    is_capped = plan.site.planning.method == "deterministic" and len(found) == 1 and _is_at_cap(plan)
    for name, (low_kw, high_kw) in found.items():
        planned_kw = _first_kw(plan, name, plan.solution)
        if off_kw > _CLOSE_KW and not is_capped:
            low_kw = planned_kw
        elif off_kw < -_CLOSE_KW:
            high_kw = planned_kw
        fitted[name] = (low_kw, high_kw) if is_capped else (min(low_kw, planned_kw), max(high_kw, planned_kw))
    return fitted


def _is_at_cap(plan: Plan) -> bool:
    peaks = (peak for peak in plan.model.meter.peaks if peak.price_per_kw and peak.weights[0] > 0)
    caps_kw = [max(peak.floor_kw, peak.heights(plan.exchange_kw)[0]) / peak.weights[0] for peak in peaks]
    return bool(plan.grid_kw[0] > min([plan.model.meter.range_kw()[1][0], *caps_kw]) - _CLOSE_KW)


def _first_kw(plan: Plan, name: str, solution: Solution) -> float:
    return at_step(plan.model, solution[plan.model.flows[plan.site.assets[name].carrier][name]], 0)


def _bypassing(plan: Plan, solver: Solver, costs: list[Numbers], *, primal: bool) -> list[Solution]:
    """The solutions if the first step could trade any amount past the meter, at each of some costs."""
    solutions = []
    with ExitStack() as held:
        metered = plan.formulation.meter_formulation.metered
        held.enter_context(solver.held(np.concatenate([each.columns[:, 0] for each in metered]), plan.solution))
        held.enter_context(solver.bounded(plan.formulation.bypass, -inf, inf))
        for slack, most_kw in plan.model.band_slacks:
            held.enter_context(solver.bounded(slack, 0.0, most_kw))
        for cost in costs:
            solver.set_costs(plan.formulation.bypass, cost)
            try:
                solutions.append(solver.resolve(primal=primal))
            except SolveError:
                solutions.append(plan.solution)
    return solutions


def _is_chosen(model: Problem, name: str, carrier: str) -> bool:
    return name in model.flows[carrier] and bool(model.flows[carrier][name].terms)
