"""From a plan to the command for one of its steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from math import inf

import numpy as np

from gridkeel.lp import Numbers, Solution, SolveError, Solver
from gridkeel.model.operation import Planned
from gridkeel.model.scenarios import weighted_quantiles
from gridkeel.model.problem import Problem
from gridkeel.model.command import Command
from gridkeel.optimization.plan import Plan
from gridkeel.control.reserves import keep_promises

Bands = Mapping[str, tuple[float, float]]
_SAME_COST = 1e-10
CAP_QUANTILE = 0.3  # of the plan's peaks. A cap that proves too low is raised by the next plan; a peak is for good.


def at_step(model: Problem, values: Numbers, lead: int) -> float:
    """The mean over scenarios of one step."""
    if not isinstance(values, np.ndarray) or not values.ndim:
        return float(values)
    column = values[..., min(lead, values.shape[-1] - 1)]
    return float(model.outlook.probabilities @ column) if column.size > 1 else float(column.item())


def target_and_prices(model: Problem, lead: int) -> tuple[float, float, float]:
    """The exchange at which the price jumps most, and the prices above and below it."""
    kinks = [
        [at_step(model, each, lead) for each in (kink.baseline_kw, kink.above_per_kwh, kink.below_per_kwh)]
        for kink in model.meter.kinks
        if not kink.is_limit
    ]
    target_kw = max([[0.0, 0.0, 0.0], *kinks], key=lambda kink: kink[1] - kink[2])[0]
    more = sum(above if target_kw >= baseline else below for baseline, above, below in kinks)
    return target_kw, more, sum(above if target_kw > baseline else below for baseline, above, below in kinks)


def limits_kw(model: Problem, lead: int) -> tuple[float, float]:
    """The floor and the cap that the connection and accepted limits set."""
    floor_kw, cap_kw = model.meter.range_kw()
    return float(floor_kw[lead]), float(cap_kw[lead])


def bands(plan: Plan, solver: Solver) -> Bands:
    """Each asset's first power if that step were wholly import, and wholly export: up to two more warm solves.

    The solver must still hold the plan's program.
    """
    draft, model = plan.draft, plan.model
    _, more, less = target_and_prices(model, 0)
    names = [name for name, asset in plan.site.assets.items() if _is_chosen(model, name, asset.carrier)]
    shares = model.outlook.probabilities[:, None] if draft.bypass.shape[0] > 1 else 1.0
    if not np.any(model.meter.max_import_kw):  # with no grid, nothing but the plan's own limits bounds the band
        return dict.fromkeys(names, (-inf, inf))
    if at_step(model, model.meter.max_export_kw, 0) == 0 or any(each.sign > 0 for each in model.meter.reliefs):
        less = max(less, 0.0) if at_step(model, model.meter.max_export_kw, 0) else 0.0
    costs = [price * model.hours * shares for price in dict.fromkeys((more, min(less, more)))]
    # A step that plainly imports, or exports, is one of the ends already.
    even = solver.break_even_costs(plan.solution, draft.bypass)
    unsolved = [cost for cost in costs if even is None or np.abs(even - cost).max() >= _SAME_COST]
    # Among several assets the faster simplex settles ties less well: by 0.2% of a community's bill.
    solved = _bypassing(plan, solver, unsolved, primal=len(names) == 1)
    solutions = [plan.solution] * (len(costs) - len(unsolved)) + solved
    ends = {
        name: [float(plan.power_kw(name, plan.site.assets[name].carrier, each)[0]) for each in solutions]
        for name in names
    }
    return {name: (min(both), max(both)) for name, both in ends.items()}


def _bypassing(plan: Plan, solver: Solver, costs: list[Numbers], *, primal: bool) -> list[Solution]:
    """The solutions if the first step could trade any amount past the meter, at each of some costs."""
    solutions = []
    with ExitStack() as held:
        for variable in plan.draft.formulation.metered:
            first = variable[:, :1]
            planned = plan.solution[first]
            held.enter_context(solver.bounded(first, planned, planned))
        held.enter_context(solver.bounded(plan.draft.bypass, -inf, inf))
        for cost in costs:
            solver.set_costs(plan.draft.bypass, cost)
            try:
                solutions.append(solver.resolve(primal=primal))
            except SolveError:
                solutions.append(plan.solution)
    return solutions


def _is_chosen(model: Problem, name: str, carrier: str) -> bool:
    return name in model.flows[carrier] and bool(model.flows[carrier][name].terms)


def _peak_caps_kw(plan: Plan, lead: int) -> Iterator[float]:
    for peak in plan.model.meter.peaks:
        if peak.price_per_kw and peak.weights[lead] > 0:
            planned_kw = weighted_quantiles(peak.heights(plan.exchange_kw), plan.probabilities, [CAP_QUANTILE])[0]
            yield max(peak.floor_kw, float(planned_kw)) / peak.weights[lead]


def command_for(plan: Plan, lead: int, band_kw: Bands | None = None) -> Command:
    """The command for the step `lead` steps into a plan. Without bands, assets hold set-points."""
    model, site = plan.model, plan.site
    target_kw, more, less = target_and_prices(model, lead)
    rules = {}
    for name, asset in site.assets.items():
        shown = {key: float(values[lead]) for key, values in plan.assets[name].items()}
        shown |= {key: float(plan.mean(values)[lead]) for key, values in model.orders[name].items()}
        power_kw = shown.get(f"{asset.carrier}_kw", shown["power_kw"])
        rules[name] = asset.rule(Planned(power_kw, (band_kw or {}).get(name), more, less, shown))
    if site.planning.command == "setpoint":
        return keep_promises(plan, lead, Command(rules, target_kw, reason="Holding the plan's set-points."))
    floor_kw, cap_kw = limits_kw(model, lead)
    cap_kw = min([cap_kw, *_peak_caps_kw(plan, lead)])
    return keep_promises(plan, lead, Command(rules, target_kw, cap_kw, floor_kw, "Following the plan."))
