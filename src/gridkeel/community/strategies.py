"""Plans a community in the way that its file asks for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridkeel.community.admm import CoordinatedPlan
from gridkeel.community.aggregate import member_sites
from gridkeel.community.best_response import play
from gridkeel.community.coordinator import Coordinator
from gridkeel.community.local_members import agree
from gridkeel.community.member import member_plans
from gridkeel.community.subproblem import MemberProblem
from gridkeel.control.adjustments import keep_limits, keep_reserves
from gridkeel.control.bands import Bands, bands, target_and_prices
from gridkeel.control.decision import Decision
from gridkeel.control.pipeline import command_for
from gridkeel.control.storage_strategy import DynamicProgramming
from gridkeel.control.strategies import ControlProblem, Strategy, has_bands
from gridkeel.model.command import Command
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.operation import ELECTRICITY, State
from gridkeel.optimization.dynamic_programming.decomposition import scheduled_assets
from gridkeel.optimization.dynamic_programming.problem import fast_storages
from gridkeel.optimization.formulation import build_problem
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.parallel.workers import Workers
from gridkeel.site.community import Community
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

_SURELY = 0.9


@dataclass(kw_only=True)
class CommunityDecision(Decision):
    """A decision for the shared meter, with each member's own plan and command."""

    coordinated: CoordinatedPlan


class CommunityStrategy(Strategy):
    """Plans all members together: as one program, by ADMM, or by best responses, as the community's file asks."""

    name = "community"

    def __init__(self, community: Community, workers: Workers, *, in_closed_loop: bool = False) -> None:
        self._community, self._workers, self._in_closed_loop = community, workers, in_closed_loop
        self._method = community.sharing.coordination
        self.follows_own_meters = self._method == "selfish" or not community.is_netted

    def plan(self, problem: ControlProblem) -> Plan:
        return self._coordinate(problem).plan

    def solve(self, problem: ControlProblem) -> CommunityDecision:
        coordinated = self._coordinate(problem)
        plan, follows, shared_bands = coordinated.plan, problem.planner.settings.follows_meter, None
        for name, member in coordinated.members.items():
            if follows and self.follows_own_meters:
                member.command = self._own_command(coordinated, member, problem.state.assets[name])
            else:
                member.command = self.member_command(plan, member, 0)
        if not self.follows_own_meters and has_bands(plan):
            guessed = {} if self._method == "central" else plain_bands(plan, self._community.members)
            shared_bands = {**_without_swaps(plan, bands(plan, problem.planner.solver)), **guessed}
        return CommunityDecision(**vars(Decision.of(self.name, plan, 0, shared_bands)), coordinated=coordinated)

    def _coordinate(self, problem: ControlProblem) -> CoordinatedPlan:
        if self._method == "central":
            plan = super().plan(problem)
            return CoordinatedPlan(plan, member_plans(plan))
        planner, state, community = problem.planner, problem.state, self._community
        model = planner.reduce_scenarios(problem.model, state)
        coordinator = Coordinator(planner, community.members, state, model)
        if self._method == "distributed":
            return agree(community, coordinator, self._workers)
        players = {
            name: MemberProblem.of(
                each.alone, alone_state(each.alone, state.assets[name], model.span.start), model, [], 0.0
            )
            for name, each in community.members.items()
        }
        return play(
            community.sharing, coordinator, players, member_sites(community), with_proof=not self._in_closed_loop
        )

    def _own_command(self, coordinated: CoordinatedPlan, member: Plan, state: State) -> Command:
        """Return the command of a member that follows its own meter."""
        if self._in_closed_loop and self._method != "selfish" and (command := _as_if_alone(coordinated, member, state)):
            return command
        return self.member_command(coordinated.plan, member, 0, plain_bands(member, member.site.assets))

    def member_command(self, shared: Plan, member: Plan, lead: int, own_bands: Bands | None = None) -> Command:
        command = command_at_shared_prices(member, shared.model.meter.breakpoints, lead, own_bands)
        return replace(command, target_kw=0.0) if self._community.is_netted else command


def command_at_shared_prices(
    member: Plan, prices: Sequence[PriceBreakpoint], lead: int, own_bands: Bands | None
) -> Command:
    """Return a member's command. Its assets see the community's prices, so PV is cut when those are negative."""
    meter, own = member.model.meter, member.model.meter.breakpoints
    meter.breakpoints = [*own, *(knot for knot in prices if not knot.is_limit)]
    try:
        return command_for(Decision.of(CommunityStrategy.name, member, lead, own_bands), (keep_limits, keep_reserves))
    finally:
        meter.breakpoints = own


def _as_if_alone(coordinated: CoordinatedPlan, member: Plan, state: State) -> Command | None:
    """Return a member's command by dynamic programming, within its planned scenarios plus a share of the room left."""
    plan, count, site = coordinated.plan, len(coordinated.members), member.site
    if not (plan.model.information.meter_feedback and site.planning.value_stores):
        return None
    floor_kw, cap_kw = plan.model.meter.range_kw()
    most_kw = member.exchange_kw.max(axis=0) + np.maximum(cap_kw - plan.grid_kw, 0) / count
    least_kw = member.exchange_kw.min(axis=0) + np.minimum(floor_kw - plan.grid_kw, 0) / count
    model = build_problem(site, state, member.model.scenario_set, member.model.information)
    own_floor_kw, own_cap_kw = (float(each[0]) for each in model.meter.range_kw())
    model.meter.connect(np.maximum(most_kw, 0), np.maximum(-least_kw, 0))
    problem, strategy = ControlProblem(Planner(site), state, model.scenario_set, model), DynamicProgramming()
    if model.meter.peaks or strategy.obstacle(problem) or scheduled_assets(model, fast_storages(model)):
        return None
    decision = strategy.solve(problem)
    # The shared limit is defended at the shared meter, where the members' errors partly cancel.
    return replace(command_for(decision, ()), cap_kw=own_cap_kw, floor_kw=own_floor_kw)


def alone_state(alone: Site, own: State, step: int) -> State:
    """A member's state, with that of the markets that it would have alone."""
    return State(own.assets, {**alone.initial_state(step).markets, **own.markets})


def plain_bands(plan: Plan, names: Iterable[str]) -> Bands:
    """Return bands with no further solve: a plan that imports anyway follows only a surplus, and the reverse."""
    off_kw: Floats = plan.exchange_kw[:, 0] - target_and_prices(plan.model, 0)[0]
    close_kw = 0.02 * float(np.abs(plan.grid_kw).mean()) + 1e-6
    imports, exports = (plan.probabilities @ (sign * off_kw > close_kw) > _SURELY for sign in (1, -1))
    powers = {name: float(plan.power_kw(name, plan.site.assets[name].carrier)[0]) for name in names}
    return {name: (kw if imports else -inf, kw if exports else inf) for name, kw in powers.items()}


def _without_swaps(plan: Plan, bands: Bands) -> Bands:
    """Return bands that hold only what members move together, since the solves may swap equally good schedules."""
    names = [name for name in bands if plan.site.assets[name].carrier == ELECTRICITY]
    planned_kw = np.array([plan.power_kw(name)[0] for name in names])
    ends = []
    for side, sign in enumerate((-1, 1)):
        moves_kw = (np.array([bands[name][side] for name in names]) - planned_kw) * sign
        onward_kw = np.maximum(moves_kw, 0)
        ends.append(planned_kw + sign * onward_kw * np.clip(moves_kw.sum() / max(onward_kw.sum(), 1e-9), 0, 1))
    return {**bands, **{name: (float(low), float(high)) for name, low, high in zip(names, *ends, strict=True)}}
