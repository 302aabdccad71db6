"""Plans a community in the way that its file asks for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from gridkeel.model.operation import ELECTRICITY, State
from gridkeel.model.scenarios import Outlook
from gridkeel.model.problem import Problem
from gridkeel.control import decision
from gridkeel.model.command import Command
from gridkeel.optimization.terminal_value import ForcedPeaks
from gridkeel.optimization.formulation import Addition, describe
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.optimization.dynamic_programming import Valued, valued_command
from gridkeel.timeseries.timeline import Floats
from gridkeel.site.community import Community
from gridkeel.site.site import Site
from gridkeel.parallel.workers import Workers
from gridkeel.community.coordinator import Coordinator
from gridkeel.community.admm import Agreement, Negotiation
from gridkeel.community.member import member_plans
from gridkeel.community.subproblem import Household
from gridkeel.community.best_response import play
from gridkeel.community.aggregate import member_sites

_SURELY = 0.9


class CommunityPlanner(Planner):
    """`agreement` holds the members' own plans behind the plan that is being followed."""

    def __init__(self, community: Community, whole: Site, workers: Workers, *, in_closed_loop: bool = False) -> None:
        super().__init__(whole)
        self._community, self._workers, self._in_closed_loop = community, workers, in_closed_loop
        self._coordination = community.sharing.coordination
        self.follows_own_meters = self._coordination == "selfish" or not community.is_netted
        self.agreement: Agreement | None = None
        self._reached: Agreement | None = None
        self._state: State | None = None
        self._described: Problem | None = None

    def thinned(self, model: Problem, state: State, additions: Sequence[Addition] = ()) -> Problem:
        model = super().thinned(model, state, additions)
        # An offer or a bid is worked out centrally.
        self._described = None if additions or self._coordination == "central" else model
        self._state = state
        return model

    def solve(self, model: Problem, *, plain: bool = False) -> Plan:
        if self._described is not model or self._state is None:
            return super().solve(model, plain=plain)
        state, members = self._state, self._community.members
        coordinator = Coordinator(self, member_sites(self._community), state, model)
        if self._coordination == "distributed":
            self._reached = Negotiation(self._community, coordinator, self._workers).agree()
            return self._reached.plan
        states = {name: alone_state(each.alone, state.assets[name], model.span.start) for name, each in members.items()}
        players = {name: Household.of(each.alone, states[name], model, [], 0.0) for name, each in members.items()}
        self._reached = play(self._community.sharing, coordinator, players, with_proof=not self._in_closed_loop)
        return self._reached.plan

    def quick_command(self, state: State, outlook: Outlook, model: Problem) -> None:
        """Never: the members' commands need the whole plan."""

    def first_command(self, plan: Plan) -> Command:
        """Adopts the plan, and gives each member's plan its own command."""
        reached = self._reached
        self.agreement = reached if reached and reached.plan is plan else Agreement(plan, member_plans(plan))
        follows, is_central = self.settings.command == "follow", self._coordination == "central"
        for name, member in self.agreement.members.items():
            is_own = follows and self.follows_own_meters
            member.command = self._own_command(name, member) if is_own else self.member_command(member, 0)
        if self.follows_own_meters or not follows or self._special_command(plan, 0):
            return self.later_command(plan, 0)
        bands = decision.bands(plan, self.solver)
        guessed = {} if is_central else _plain_bands(plan, self._community.members)
        return decision.command_for(plan, 0, {**_without_swaps(plan, bands), **guessed})

    def _own_command(self, name: str, member: Plan) -> Command:
        """For a member that follows its own meter."""
        if self._in_closed_loop and self._coordination != "selfish" and (valued := self._valued(name, member)):
            return valued.command
        return self.member_command(member, 0, _plain_bands(member, member.site.assets))

    def _valued(self, name: str, member: Plan) -> Valued | None:
        """It values its stores as it would alone, within its planned scenarios plus an equal share of the room left."""
        assert self.agreement is not None and self._state is not None
        plan, count = self.agreement.plan, len(self.agreement.members)
        if not (plan.model.stance.follows and member.site.planning.value_stores):
            return None
        floor_kw, cap_kw = plan.model.meter.range_kw()
        most_kw = member.exchange_kw.max(axis=0) + np.maximum(cap_kw - plan.grid_kw, 0) / count
        least_kw = member.exchange_kw.min(axis=0) + np.minimum(floor_kw - plan.grid_kw, 0) / count
        site, state = member.site, self._state.assets[name]
        model = describe(site, state, member.model.outlook, member.model.stance)
        own_floor_kw, own_cap_kw = decision.limits_kw(model, 0)
        model.meter.connect(np.maximum(most_kw, 0), np.maximum(-least_kw, 0))
        valued = None if model.meter.peaks else valued_command(site, model, ForcedPeaks())
        # The shared limit is defended at the shared meter, where the members' errors partly cancel.
        return valued and valued._replace(command=replace(valued.command, cap_kw=own_cap_kw, floor_kw=own_floor_kw))

    def member_command(self, member: Plan, lead: int, bands: decision.Bands | None = None) -> Command:
        """Its assets see the community's prices, so that PV is cut when those are negative."""
        assert self.agreement is not None
        meter, own = member.model.meter, member.model.meter.kinks
        meter.kinks = [*own, *(kink for kink in self.agreement.plan.model.meter.kinks if not kink.is_limit)]
        try:
            command = decision.command_for(member, lead, bands)
        finally:
            meter.kinks = own
        return replace(command, target_kw=0.0) if self._community.is_netted else command


def alone_state(alone: Site, own: State, step: int) -> State:
    """A member's state, with that of the markets that it would have alone."""
    return State(own.assets, {**alone.initial_state(step).markets, **own.markets})


def _plain_bands(plan: Plan, names: Iterable[str]) -> decision.Bands:
    """Without further solves: a plan that imports anyway follows only a surplus, and one that exports only a lack."""
    off_kw: Floats = plan.exchange_kw[:, 0] - decision.target_and_prices(plan.model, 0)[0]
    close_kw = 0.02 * float(np.abs(plan.grid_kw).mean()) + 1e-6
    imports, exports = (plan.probabilities @ (sign * off_kw > close_kw) > _SURELY for sign in (1, -1))
    powers = {name: float(plan.power_kw(name, plan.site.assets[name].carrier)[0]) for name in names}
    return {name: (kw if imports else -inf, kw if exports else inf) for name, kw in powers.items()}


def _without_swaps(plan: Plan, bands: decision.Bands) -> decision.Bands:
    """A band's solves may swap equally good duties between members. Only what they move together is room to follow."""
    names = [name for name in bands if plan.site.assets[name].carrier == ELECTRICITY]
    planned_kw = np.array([plan.power_kw(name)[0] for name in names])
    ends = []
    for side, sign in enumerate((-1, 1)):
        moves_kw = (np.array([bands[name][side] for name in names]) - planned_kw) * sign
        onward_kw = np.maximum(moves_kw, 0)
        ends.append(planned_kw + sign * onward_kw * np.clip(moves_kw.sum() / max(onward_kw.sum(), 1e-9), 0, 1))
    return {**bands, **{name: (float(low), float(high)) for name, low, high in zip(names, *ends, strict=True)}}
