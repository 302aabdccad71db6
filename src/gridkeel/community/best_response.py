"""Each member minimises its own bill, plus a price that rises with everyone's load.

With the total load L, member i pays rise × L × xᵢ for each hour. That is a potential game, with the potential
Σ own costs + rise / 2 × (L² + Σ xᵢ²), so best responses in turn approach its Nash equilibrium (Monderer and Shapley,
"Potential Games").
"""

from collections.abc import Mapping

import numpy as np

from gridkeel.community.admm import CoordinatedPlan
from gridkeel.community.coordinator import Coordinator
from gridkeel.community.subproblem import MemberProblem, PriceSignal, Subproblem
from gridkeel.optimization.plan import Plan
from gridkeel.site.community import Sharing
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats


def play(
    sharing: Sharing,
    coordinator: Coordinator,
    players: Mapping[str, MemberProblem],
    sites: Mapping[str, Site],
    *,
    with_proof: bool = True,
) -> CoordinatedPlan:
    """Return the equilibrium of best responses. `players` have the prices that they would pay alone."""
    nothing = np.zeros((1, coordinator.empty.steps))
    own_kw = {
        name: Subproblem(each.site, each.formulate, 1.0).respond(PriceSignal(nothing, nothing)).grid_kw
        for name, each in players.items()
    }
    size_kw = float(np.sqrt(np.mean(np.square(list(own_kw.values()))))) or 1.0
    rise = sharing.price_rise_per_kw or _default_rise(coordinator, np.sum(list(own_kw.values()), axis=0))
    subproblems = {name: Subproblem(each.site, each.formulate, size_kw) for name, each in players.items()}
    rounds, moved_kw = 0, np.inf
    while rounds < sharing.max_rounds and moved_kw > sharing.tolerance * size_kw:
        rounds, moved_kw, total_kw = rounds + 1, 0.0, np.sum(list(own_kw.values()), axis=0)
        for name, subproblem in subproblems.items():
            before_kw = own_kw[name]
            terms = PriceSignal(rise * (total_kw + before_kw)[None], before_kw[None], 2 * rise)
            own_kw[name] = subproblem.respond(terms).grid_kw
            total_kw = total_kw + own_kw[name] - before_kw
            moved_kw = max(moved_kw, float(np.abs(own_kw[name] - before_kw).max()))
    highest_price = coordinator.highest_price_per_kwh
    members = {
        name: coordinator.member_problem(name, sites[name]).plan_at(each, size_kw, highest_price)
        for name, each in own_kw.items()
    }
    plan = coordinator.plan_around({name: member.exchange_kw for name, member in members.items()})
    converged = bool(moved_kw <= sharing.tolerance * size_kw)
    report = {"rounds": rounds, "converged": converged, "price_rise_per_kw": rise}
    if with_proof:
        total_kw = np.sum(list(own_kw.values()), axis=0)
        report["most_gain_by_deviating"] = max(
            _gain_by_deviating(each, each.plan_at(own_kw[name], size_kw, highest_price), total_kw - own_kw[name], rise)
            for name, each in players.items()
        )
    stopped = f"Best responses were stopped after {rounds} rounds. Raise sharing.max_rounds to settle them."
    return CoordinatedPlan(plan, members, report, [] if converged else [stopped])


def _default_rise(coordinator: Coordinator, total_kw: Floats) -> float:
    """The price about doubles at the connection's limit."""
    limit_kw = float(np.min(coordinator.empty.meter.max_import_kw))
    full_kw = limit_kw if 0 < limit_kw < np.inf else float(np.abs(total_kw).max())
    return coordinator.typical_price_per_kwh / (full_kw or 1.0)


def _gain_by_deviating(player: MemberProblem, held: Plan, others_kw: Floats, rise: float) -> float:
    """Return a player's gain from its exact best response. Tangents lie below the square, so it is not understated."""
    formulation, exchange = player.formulate()
    program, hours, settings = formulation.model.program, formulation.model.hours, player.site.planning
    program.minimise(exchange * (rise * hours * others_kw) + program.square(exchange, rise * hours))
    best = settings.solver().solve(program)
    paid = rise * hours * float((others_kw + held.grid_kw) @ held.grid_kw)
    return max(held.solution.objective + paid - best.bound, 0.0)
