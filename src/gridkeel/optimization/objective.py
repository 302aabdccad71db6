"""Turns what the parts said into balances and an objective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridkeel.lp import Expr
from gridkeel.model.meter import Kink
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats

# Multiples of the dearest thing in the plan. A wish yields to a limit, and both outweigh any saving.
WISH, LIMIT = 100.0, 1000.0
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
    """Heat and hydrogen have no grid: what is made is used or dumped by its maker; what lacks is a shortfall."""
    for carrier in list(model.flows):
        if carrier != ELECTRICITY:
            model.owner = carrier
            total = model.summed_kw(carrier)
            model.wish("demand not met", total * model.hours)
            if total.terms:
                model.require(total + model.carriers[carrier].dumped_kw >= 0)


def dearest_per_kwh(model: Problem) -> float:
    """The largest price in the plan, whatever its currency."""
    per_kw_step = [np.abs(by).max(initial=0.0) for _, cost in model.costs for _, by in cost.terms]
    per_kw_step += [peak.price_per_kw * np.abs(peak.weights).max() for peak in model.meter.peaks]
    return max(max(per_kw_step, default=0.0) / model.hours, dearest_energy_per_kwh(model))


def dearest_energy_per_kwh(model: Problem) -> float:
    prices = [np.abs(side).max() for kink in model.meter.kinks for side in (kink.above_per_kwh, kink.below_per_kwh)]
    return float(max([*prices, *(relief.cost_per_kwh for relief in model.meter.reliefs)], default=0.0)) or 1.0


def reach_kw(model: Problem, flow: Flow) -> tuple[Floats, Floats]:
    """The lowest and the highest exchange that any decision could give."""
    lowest, highest = flow.given_kw + flow.least_kw, flow.given_kw + flow.most_kw
    for relief in model.meter.reliefs:
        lowest, highest = (lowest, highest + relief.most_kw) if relief.sign > 0 else (lowest - relief.most_kw, highest)
    return lowest, highest


def connection_kinks(model: Problem, flow: Flow, dearest: float) -> list[Kink]:
    """The connection's limits as penalties, where they can be reached at all."""
    meter, (lowest, highest) = model.meter, reach_kw(model, flow)
    import_penalty: Floats | float = LIMIT * dearest
    export_penalty: Floats | float = LIMIT * dearest
    may_overdraw, may_overfeed = (highest > meter.max_import_kw).any(), (lowest < -meter.max_export_kw).any()
    if model.stance.follows and (may_overdraw or may_overfeed):
        energy = dearest_energy_per_kwh(model)
        import_penalty = FOLLOWED_LIMIT * energy
        export_penalty = np.maximum(meter.marginal_prices()[1], 0) + 0.01 * energy
        model.owner, worth = "grid", LIMIT / WISH * model.hours
        if may_overdraw:
            least = flow.chosen_kw + model.mean(lowest - flow.least_kw)
            model.wish("import above max_import_kw", least - meter.max_import_kw, "kW", worth)
        if may_overfeed:
            most = flow.chosen_kw + model.mean(highest - flow.most_kw)
            model.wish("export above max_export_kw", -most - meter.max_export_kw, "kW", worth)
    kinks = [Kink(meter.max_import_kw, import_penalty, 0.0, is_limit=True)] if may_overdraw else []
    return kinks + ([Kink(-meter.max_export_kw, 0.0, -export_penalty, is_limit=True)] if may_overfeed else [])


def add_wishes(model: Problem, dearest: float) -> None:
    for wish in model.wishes:
        model.program.minimise(weighted(model, wish.missing * (wish.worth_kwh * WISH * dearest)))


def add_tie_breaks(model: Problem) -> list[Expr]:
    """Costs just above the solver's tolerance, which decide between equally good plans."""
    costs = [power * (1e-6 / power.shape[0] ** 0.5) for power in model.tie_breaks]
    model.program.objective += costs
    return costs


def weighted(model: Problem, by_scenario: Expr) -> Expr:
    """Each line times its scenario's probability, if it has one for each."""
    if not by_scenario.shape or by_scenario.shape[0] != model.outlook.scenarios or model.outlook.scenarios == 1:
        return by_scenario
    return by_scenario * model.outlook.probabilities.reshape(-1, *[1] * (len(by_scenario.shape) - 1))
