"""What the members of a community leave behind and fail to deliver, each at prices that hold under every policy."""

from dataclasses import replace
from functools import partial

from gridkeel.community.aggregate import aggregate_site, member_sites, with_members_costs
from gridkeel.community.member import member_plans
from gridkeel.model.operation import ELECTRICITY, Outcome, StepContext, added
from gridkeel.optimization.perfect_foresight import plan_with_perfect_foresight
from gridkeel.simulation.closed_loop import Run, opening_leftovers, perfect_foresight_run
from gridkeel.simulation.plant import Actuals
from gridkeel.simulation.valuation import Adjustments, Valuation, refunds
from gridkeel.site.community import Community
from gridkeel.timeseries.timeline import Span


class CommunityValuation:
    """The valuation of the common assets, and each member's. Behind one meter, electricity has one price for all."""

    def __init__(self, community: Community, span: Span) -> None:
        self.community, self.span = community, span
        self.members = {name: Valuation.of(member.alone, span) for name, member in community.members.items()}
        if not community.is_netted:
            self.common = min(self.members.values(), key=lambda each: each.leftover_per_kwh[ELECTRICITY])
            return
        self.common = Valuation.of(aggregate_site(community), span)
        electric = {ELECTRICITY: self.common.leftover_per_kwh[ELECTRICITY]}
        for name, own in self.members.items():
            self.members[name] = replace(own, leftover_per_kwh={**own.leftover_per_kwh, **electric})

    def perfect(self) -> Run:
        """Return the least comparable cost of the whole community."""
        community, span = self.community.coordinated("central"), self.span
        whole, sites = aggregate_site(community), member_sites(community)
        first = {name: opening_leftovers(site, span) for name, site in sites.items()}
        valued = {
            name: whole.assets[name].model_copy(update={"value": partial(own.add_to, first=first[name])})
            for name, own in self.members.items()
        }
        whole = replace(whole, assets={**whole.assets, **valued})
        common = opening_leftovers(whole, span)
        value = partial(self.common.add_to, first=common)
        central = plan_with_perfect_foresight(whole, whole.opening_state(span.start), span, value)
        plans = member_plans(central)
        run = perfect_foresight_run(with_members_costs(central, plans))
        own = [self.members[name].of_solution(plan.model, plan.solution, first[name]) for name, plan in plans.items()]
        run.adjustments = added([self.common.of_solution(central.model, central.solution, common), *own])
        for name, plan in plans.items():
            run.log |= {f"{name}_{key}": values for key, values in plan.columns().items() if key != "grid_kw"}
        return run


class MemberAdjustments:
    """The members' adjustments under one policy, kept step by step."""

    def __init__(self, valuation: CommunityValuation) -> None:
        self._valuation, start = valuation, valuation.span.start
        self._own: dict[str, Adjustments] = {}
        for name, site in member_sites(valuation.community).items():
            now = StepContext(site.timeline, start, Actuals(site.archive))
            self._own[name] = Adjustments(site, valuation.members[name], site.opening_state(start), now)
        self._costs = {name: dict[str, float]() for name in self._own}
        self._tallies = {name: dict[str, float]() for name in self._own}

    def step(self, name: str, outcome: Outcome, now: StepContext) -> None:
        self._own[name].step(outcome.state, now)
        self._costs[name] = added([self._costs[name], outcome.costs])
        self._tallies[name] = added([self._tallies[name], outcome.tallies])

    def add_to(self, run: Run) -> Run:
        """Return the community's run with them. It had valued the members' tallies at the common prices."""
        own = {name: each.total(self._costs[name], self._tallies[name]) for name, each in self._own.items()}
        twice = self._valuation.common.of_tallies(added(self._tallies.values())) | refunds(added(self._costs.values()))
        adjustments = added([run.adjustments, {name: -amount for name, amount in twice.items()}, *own.values()])
        totals = {name: sum(each.values(), 0.0) for name, each in own.items()}
        return replace(run, adjustments=adjustments, member_adjustments=totals)
