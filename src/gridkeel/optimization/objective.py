"""Turns what the components added into balances and an objective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridkeel.lp import Expr, Numbers
from gridkeel.model.adjustments import HEAT_LACKING, LowerBound, deliver
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.operation import ELECTRICITY, HEAT
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats

# Multiples of the highest price in the plan. A soft constraint yields to a limit, and both outweigh any saving.
SOFT_PENALTY, LIMIT_PENALTY = 100.0, 1000.0
# Where assets follow the meter they will keep the limits in most scenarios that a shared schedule shows as broken.
FOLLOWED_LIMIT = 10.0


@dataclass
class Flow:
    """The assets' electric power before any curtailing or shedding: a part that is given, and a part that is chosen."""

    given_kw: Floats
    chosen_kw: Expr
    least_kw: Floats  # of the chosen part
    most_kw: Floats

    @classmethod
    def of(cls, model: Problem) -> Flow:
        total = model.summed_kw()
        arrays = [array for term in total.terms for array in term if isinstance(array, np.ndarray)]
        lines = max((array.shape[0] for array in arrays if array.ndim == 3), default=1)
        chosen = Expr(total.terms, 0.0, (lines, model.steps))
        return cls(model.net_load_kw(), chosen, *model.program.bounds(chosen))


def balance_other_carriers(model: Problem) -> None:
    """Balance heat and hydrogen, which have no grid: a surplus is dumped by its maker, and a lack is a shortfall."""
    for carrier in list(model.flows):
        if carrier != ELECTRICITY:
            model.owner = carrier
            total = model.summed_kw(carrier)
            if carrier == HEAT:
                deliver(model, "demand not met", total * model.hours, HEAT_LACKING)
            else:
                model.soft_constraint("demand not met", total * model.hours)
            if total.terms:
                model.require(total + model.carriers[carrier].dumped_kw >= 0)


def highest_price_per_kwh(model: Problem) -> float:
    """The largest price in the plan, whatever its currency."""
    per_kw_step = [_largest(by) for _, cost in model.costs for _, by in cost.terms]
    per_kw_step += [peak.price_per_kw * _largest(peak.weights) for peak in model.meter.peaks]
    return max(max(per_kw_step, default=0.0) / model.hours, highest_energy_price_per_kwh(model))


def highest_energy_price_per_kwh(model: Problem) -> float:
    prices = [_largest(side) for knot in model.meter.breakpoints for side in (knot.above_per_kwh, knot.below_per_kwh)]
    return (
        float(max([*prices, *(curtailment.cost_per_kwh for curtailment in model.meter.curtailments)], default=0.0))
        or 1.0
    )


def _largest(values: Numbers) -> float:
    return float(np.abs(values).max(initial=0.0) if isinstance(values, np.ndarray) else abs(values))


def reach_kw(model: Problem, flow: Flow) -> tuple[Floats, Floats]:
    """The lowest and the highest exchange that any decision could give."""
    lowest, highest = flow.given_kw + flow.least_kw, flow.given_kw + flow.most_kw
    for curtailment in model.meter.curtailments:
        lowest, highest = (
            (lowest, highest + curtailment.most_kw) if curtailment.sign > 0 else (lowest - curtailment.most_kw, highest)
        )
    return lowest, highest


def connection_breakpoints(model: Problem, flow: Flow, highest_price: float) -> list[PriceBreakpoint]:
    """The connection's limits as penalties, where they can be reached at all."""
    meter, (lowest, highest) = model.meter, reach_kw(model, flow)
    import_penalty: Floats | float = LIMIT_PENALTY * highest_price
    export_penalty: Floats | float = LIMIT_PENALTY * highest_price
    may_overdraw, may_overfeed = (highest > meter.max_import_kw).any(), (lowest < -meter.max_export_kw).any()
    if model.information.meter_feedback and (may_overdraw or may_overfeed):
        energy = highest_energy_price_per_kwh(model)
        import_penalty = FOLLOWED_LIMIT * energy
        export_penalty = np.maximum(meter.marginal_prices()[1], 0) + 0.01 * energy
        model.owner, worth = "grid", LIMIT_PENALTY / SOFT_PENALTY * model.hours
        if may_overdraw:
            least = flow.chosen_kw + model.mean(lowest - flow.least_kw)
            model.soft_constraint("import above max_import_kw", least - meter.max_import_kw, "kW", worth)
        if may_overfeed:
            most = flow.chosen_kw + model.mean(highest - flow.most_kw)
            model.soft_constraint("export above max_export_kw", -most - meter.max_export_kw, "kW", worth)
    breakpoints = [PriceBreakpoint(meter.max_import_kw, import_penalty, 0.0, is_limit=True)] if may_overdraw else []
    return breakpoints + (
        [PriceBreakpoint(-meter.max_export_kw, 0.0, -export_penalty, is_limit=True)] if may_overfeed else []
    )


def penalise_soft_constraints(model: Problem, highest_price: float) -> None:
    if model.information.perfect_foresight and not (bound := LowerBound.of(model)).closings:
        for _, amount_kwh in bound.undelivered:  # with no valuation, all is delivered
            model.program.minimise(amount_kwh * (SOFT_PENALTY * highest_price))
    for soft_constraint in model.soft_constraints:
        model.program.minimise(
            weighted(model, soft_constraint.missing * (soft_constraint.worth_kwh * SOFT_PENALTY * highest_price))
        )


def add_tie_breaks(model: Problem) -> list[Expr]:
    """Add costs just above the solver's tolerance, which decide between equally good plans."""
    costs = [power * (1e-6 / power.shape[0] ** 0.5) for power in model.tie_breaks]
    model.program.objective += costs
    return costs


def weighted(model: Problem, by_scenario: Expr) -> Expr:
    """Each line times its scenario's probability, if it has one for each."""
    if (
        not by_scenario.shape
        or by_scenario.shape[0] != model.scenario_set.scenarios
        or model.scenario_set.scenarios == 1
    ):
        return by_scenario
    return by_scenario * model.scenario_set.probabilities.reshape(-1, *[1] * (len(by_scenario.shape) - 1))
