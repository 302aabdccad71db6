"""The plan that a valuation implies: its rule, played through every scenario."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gridkeel.lp import Expr, Solution, Solver, as_expr
from gridkeel.model.problem import Problem, Store
from gridkeel.optimization import objective
from gridkeel.optimization.terminal_value import value_left_energy
from gridkeel.optimization.formulation import Draft
from gridkeel.optimization.exchange_cost import ExchangeCost
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.dynamic_programming.first_stage import Valued
from gridkeel.optimization.dynamic_programming.lattice import NODE_EDGES
from gridkeel.optimization.dynamic_programming.recursion import ENERGY_LEVELS, Stage, band_end_kw, carried_out, stored_kwh
from gridkeel.timeseries.timeline import Floats, Ints
from gridkeel.site.site import Site


def followed_plan(site: Site, model: Problem, valued: Valued, solver: Solver) -> Plan:
    """Its schedule keeps the mean stored energy over scenarios, and its costs are those of following."""
    flow, played_kw = objective.Flow.of(model), _played_kw(model, valued)
    kinks = model.meter.kinks + objective.connection_kinks(model, flow, objective.dearest_per_kwh(model))
    followed = _Followed(
        flow, played_kw - model.mean(played_kw), ExchangeCost.of(kinks, model.meter.reliefs, model.hours)
    )
    _track(model, flow, valued.terms.store, played_kw)
    objective.add_wishes(model, 1e-6)  # the rule has had its say on the connection: these only name what is left
    draft = Draft(model, flow, followed, objective.add_tie_breaks(model), bypass=as_expr(0.0))
    plan = Plan(site, draft, solver.solve(model.program))
    value_left_energy(model)
    plan.objective = plan.expected_cost + plan.unbilled_cost
    return plan


def _track(model: Problem, flow: objective.Flow, store: Store, played_kw: Floats) -> None:
    """The mean power would overfill the store, since it hides the losses of scenarios that go opposite ways."""
    stored_kw = model.mean(stored_kwh(store, played_kw, 1.0))
    tracked_kw = np.maximum(stored_kw / store.charge_efficiency, stored_kw * store.discharge_efficiency)
    off_kw = model.power()
    for sign in (1, -1):
        model.require(off_kw >= (flow.chosen_kw - tracked_kw) * sign)
    model.program.minimise(off_kw * np.linspace(2, 1, model.steps))


@dataclass
class _Followed:
    """The formulation in which each scenario strays from the schedule as the rule makes it."""

    flow: objective.Flow
    straying_kw: Floats
    cost: ExchangeCost
    metered: list[Expr] = field(default_factory=list)

    def outcome(self, solution: Solution) -> tuple[Floats, list[Floats]]:
        return self.cost.relieved(self.flow.given_kw + solution[self.flow.chosen_kw] + self.straying_kw)[:2]


def _played_kw(model: Problem, valued: Valued) -> Floats:
    """Scenarios × steps: the store's power."""
    terms, lattice, first = valued.terms, valued.lattice, valued.choice
    store, net_kw, nodes = terms.store, terms.net_kw, _nodes(model, valued)
    played_kw, energy_kwh = np.zeros(net_kw.shape), np.full(len(net_kw), store.energy_kwh)
    peak = valued.ahead.peak
    peak_kw = np.full(len(net_kw), peak.floor_kw if peak else 0.0)
    for step, index in enumerate(np.searchsorted(lattice.starts, np.arange(model.steps), side="right") - 1):
        low_kw, high_kw, cap_kw = np.array(first[:3])
        if index:
            stage = valued.ahead.stages[index - 1]
            if stage.peak is not peak and (peak := stage.peak) is not None:
                peak_kw[:] = peak.floor_kw
            low_kw, high_kw, cap_kw = _rule(valued, stage, step, nodes[:, index], energy_kwh, peak_kw, model.hours)
        wanted_kw = np.maximum(np.clip(-net_kw[:, step], low_kw, high_kw), terms.floor_kw[step] - net_kw[:, step])
        wanted_kw = np.minimum(wanted_kw, cap_kw - net_kw[:, step])
        played_kw[:, step], energy_kwh = carried_out(store, energy_kwh, wanted_kw, model.hours)
        if peak is not None:
            exchange_kw = net_kw[:, step] + played_kw[:, step] + terms.target_kw[step]
            peak_kw = np.maximum(peak_kw, exchange_kw * peak.weights[step])
    return played_kw


def _nodes(model: Problem, valued: Valued) -> Ints:
    """Scenarios × stages: the node that each is in."""
    order = valued.lattice.order
    chances = model.outlook.probabilities[order]
    nodes = np.empty(order.shape, np.int64)
    np.put_along_axis(nodes, order, np.searchsorted(NODE_EDGES[1:-1], chances.cumsum(axis=0) - chances / 2), axis=0)
    return nodes


def _rule(
    valued: Valued, stage: Stage, step: int, nodes: Ints, energy_kwh: Floats, peak_kw: Floats, hours: float
) -> tuple[Floats, Floats, Floats]:
    """Each scenario's band and cap."""
    terms, levels_kw = valued.terms, stage.peak_levels_kw
    cell_kwh = terms.store.usable_kwh / (ENERGY_LEVELS - 1)
    reached = np.maximum(np.searchsorted(levels_kw, peak_kw, side="right") - 1, 0)
    costs = stage.costs[np.round(energy_kwh / cell_kwh).astype(int), nodes]
    chosen = np.where(np.arange(len(levels_kw)) >= reached[:, None], costs, np.inf).argmin(axis=1)
    buy_to, cover_from, keep_to, sell_from = stage.band_levels[:, nodes * len(levels_kw) + chosen] * cell_kwh
    low_kw = band_end_kw(terms.store, energy_kwh, buy_to, cover_from, hours)
    high_kw = np.maximum(band_end_kw(terms.store, energy_kwh, keep_to, sell_from, hours), low_kw)
    cap_kw = np.full(len(nodes), min((limit.level_kw[step] for limit in terms.limits), default=np.inf))
    if stage.peak is not None and (weight := stage.peak.weights[step]):
        cap_kw = np.minimum(cap_kw, np.maximum(levels_kw[chosen], peak_kw) / weight - terms.target_kw[step])
    return low_kw, high_kw, cap_kw
