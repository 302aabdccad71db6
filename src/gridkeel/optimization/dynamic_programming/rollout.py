"""The plan that a valuation implies: its rule, played through every scenario."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Expr, Numbers, Solution, Solver, as_expr, total
from gridkeel.model.command import feedback
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem
from gridkeel.optimization import objective
from gridkeel.optimization.dynamic_programming.first_stage import FirstStage, ValueFunction
from gridkeel.optimization.dynamic_programming.lattice import NODE_EDGES
from gridkeel.optimization.dynamic_programming.problem import in_steps
from gridkeel.optimization.dynamic_programming.recursion import ENERGY_LEVELS, Stage, band_end_kw, carried_out
from gridkeel.optimization.exchange_cost import ExchangeCost
from gridkeel.optimization.formulation import Formulation
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.terminal_value import add_terminal_value
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Ints


class Played(NamedTuple):
    """The storage's power under the policy in each scenario, and the one schedule that stands for them."""

    power_kw: Floats
    schedule_kw: Floats


def rollout(
    site: Site, model: Problem, fast: Collection[str], played: Played, others: Plan | None, solver: Solver
) -> Plan:
    """Return the plan that keeps the policy's mean stored energy over scenarios, with the costs of following.

    The assets that are not `fast` keep the schedule that they have in `others`.
    """
    objective.balance_other_carriers(model)
    flow = objective.Flow.of(model)
    limits = objective.connection_breakpoints(model, flow, objective.highest_price_per_kwh(model))
    cost = ExchangeCost.of(model.meter.breakpoints + limits, model.meter.curtailments, model.hours)
    fast_kw = total(model.flows[ELECTRICITY][name] for name in fast)
    _track(model, fast_kw - fast_kw.constant, played.schedule_kw, np.linspace(2, 1, model.steps))
    if others is not None:
        _keep_schedules(model, fast, others)
    objective.penalise_soft_constraints(model, 1e-6)  # the policy has had its say: these only name what is left
    followed = _RolledOut(flow, played.power_kw - model.mean(played.power_kw), cost)
    formulation = Formulation(model, flow, followed, objective.add_tie_breaks(model), bypass=as_expr(0.0))
    plan = Plan(site, formulation, solver.solve(model.program))
    add_terminal_value(model)
    plan.objective = plan.expected_cost + plan.unbilled_cost
    return plan


def _keep_schedules(model: Problem, fast: Collection[str], others: Plan) -> None:
    for carrier, flows in model.flows.items():
        for name, flow in flows.items():
            if flow.terms and name not in fast:
                planned = others.model.flows[carrier][name]
                _track(model, flow - flow.constant, others.mean(planned - planned.constant), 10.0)
    scale = 1e-3 / objective.highest_price_per_kwh(model)
    for _, cost in model.costs:  # they settle what the flows leave open, such as how many units run
        model.program.minimise(objective.weighted(model, cost) * scale)


def _track(model: Problem, values: Expr, wanted: Floats, weights: Numbers) -> None:
    off = model.program.variable(values.shape)
    for sign in (1, -1):
        model.require(off >= (values - wanted) * sign)
    model.program.minimise(off * weights)


@dataclass
class _RolledOut:
    """The formulation in which each scenario strays from the schedule as the rule makes it."""

    flow: objective.Flow
    straying_kw: Floats
    cost: ExchangeCost
    metered: list[Expr] = field(default_factory=list)

    def outcome(self, solution: Solution) -> tuple[Floats, list[Floats]]:
        return self.cost.relieved(self.flow.given_kw + solution[self.flow.chosen_kw] + self.straying_kw)[:2]


def play(model: Problem, value: ValueFunction, first: FirstStage) -> Played:
    """Play the policy through the scenarios. The schedule keeps the mean energy: the mean power would hide losses."""
    problem, lattice = value.problem, value.lattice
    storage, net_kw, nodes = problem.storage, problem.net_kw, _nodes(model, value)
    played_kw, energy_kwh = np.zeros(net_kw.shape), np.full(len(net_kw), storage.energy_kwh)
    peak = value.ahead.peak
    peak_kw = np.full(len(net_kw), peak.floor_kw if peak else 0.0)
    for step, index in enumerate(np.searchsorted(lattice.starts, np.arange(model.steps), side="right") - 1):
        low_kw, high_kw, cap_kw = np.array(first[:3])
        if index:
            stage = value.ahead.stages[index - 1]
            if stage.peak is not peak and (peak := stage.peak) is not None:
                peak_kw[:] = peak.floor_kw
            low_kw, high_kw, cap_kw = _rule(value, stage, step, nodes[:, index], energy_kwh, peak_kw, model.hours)
        now_kw = net_kw[:, step]
        wanted_kw = feedback(-now_kw, low_kw, high_kw, cap_kw - now_kw, problem.floor_kw[step] - now_kw)
        played_kw[:, step], energy_kwh = carried_out(in_steps(storage, step), energy_kwh, wanted_kw, model.hours)
        if peak is not None:
            exchange_kw = net_kw[:, step] + played_kw[:, step] + problem.target_kw[step]
            peak_kw = np.maximum(peak_kw, exchange_kw * peak.weights[step])
    stored_kw = model.mean(np.minimum(played_kw * storage.charge_efficiency, played_kw / storage.discharge_efficiency))
    return Played(
        played_kw, np.maximum(stored_kw / storage.charge_efficiency, stored_kw * storage.discharge_efficiency)
    )


def _nodes(model: Problem, value: ValueFunction) -> Ints:
    """Scenarios × stages: the node that each is in."""
    order = value.lattice.order
    chances = model.scenario_set.probabilities[order]
    nodes = np.empty(order.shape, np.int64)
    np.put_along_axis(nodes, order, np.searchsorted(NODE_EDGES[1:-1], chances.cumsum(axis=0) - chances / 2), axis=0)
    return nodes


def _rule(
    value: ValueFunction, stage: Stage, step: int, nodes: Ints, energy_kwh: Floats, peak_kw: Floats, hours: float
) -> tuple[Floats, Floats, Floats]:
    """Each scenario's band and cap."""
    problem, levels_kw = value.problem, stage.peak_levels_kw
    cell_kwh = problem.storage.usable_kwh / (ENERGY_LEVELS - 1)
    reached = np.maximum(np.searchsorted(levels_kw, peak_kw, side="right") - 1, 0)
    storage, level = in_steps(problem.storage, step), np.round(energy_kwh / cell_kwh).astype(int)
    costs = stage.costs[level, nodes]
    chosen = np.where(np.arange(len(levels_kw)) >= reached[:, None], costs, np.inf).argmin(axis=1)
    buy_to, cover_from, keep_to, sell_from = stage.band_levels[:, nodes * len(levels_kw) + chosen] * cell_kwh
    low_kw = band_end_kw(storage, energy_kwh, buy_to, cover_from, hours)
    high_kw = band_end_kw(storage, energy_kwh, keep_to, sell_from, hours)
    if stage.exports is not None:
        low_kw = np.where(stage.exports[level, nodes * len(levels_kw) + chosen], high_kw, low_kw)
    cap_kw = np.full(len(nodes), min((limit.level_kw[step] for limit in problem.limits), default=np.inf))
    if stage.peak is not None and (weight := stage.peak.weights[step]):
        cap_kw = np.minimum(cap_kw, np.maximum(levels_kw[chosen], peak_kw) / weight - problem.target_kw[step])
    return low_kw, high_kw, cap_kw
