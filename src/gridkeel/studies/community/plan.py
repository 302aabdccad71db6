"""One plan for a community, against its members alone, and who pays what."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridkeel.community.admm import CoordinatedPlan
from gridkeel.community.aggregate import aggregate_site, with_members_costs
from gridkeel.community.coordinator import Coordinator
from gridkeel.community.cost_allocation import Accounts, tariff_bill
from gridkeel.community.energy_left import common_adjustment, member_adjustments
from gridkeel.community.fees import FEE
from gridkeel.community.strategies import CommunityDecision, CommunityStrategy, alone_state
from gridkeel.control.pipeline import Pipeline, command_for
from gridkeel.control.strategies import SOLVER_STRATEGIES, select
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.model.operation import State
from gridkeel.model.problem import Problem
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.optimization.results import rounded
from gridkeel.optimization.shortfalls import Shortfall
from gridkeel.parallel.workers import Workers, open_workers
from gridkeel.site.community import Community
from gridkeel.site.coverage import When, data_notes, planning_step
from gridkeel.site.site import Site
from gridkeel.studies.single_plan import review
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Frame, Span

_MEMBER_KEYS = ("costs", "grid_kw", "assets", "command")


@dataclass(repr=False)
class CommunityPlan:
    """A community's plan. Public: `expected_cost`, `alone_cost`, `saving`, `bills`, and as a Plan."""

    community: Community
    plan: Plan  # of the whole, with everyone's costs
    members: dict[str, Plan]
    alone: dict[str, Plan]
    report: dict[str, Any]  # how the plan came about

    def __repr__(self) -> str:
        return f"CommunityPlan(expected_cost={self.expected_cost:.2f}, alone_cost={self.alone_cost:.2f})"

    @property
    def expected_cost(self) -> float:
        return self.plan.expected_cost

    @property
    def alone_cost(self) -> float:
        return sum(plan.expected_cost for plan in self.alone.values())

    @cached_property
    def adjustments(self) -> dict[str, float]:
        """By member: the worth of the energy that it leaves less than alone."""
        return member_adjustments(self.community, self.plan.model, self.members, self.alone)

    @cached_property
    def saving(self) -> float:
        """The saving against the members alone, with the energy left at the horizon's end valued alike."""
        adjustment = sum(self.adjustments.values()) + common_adjustment(self.community, self.plan)
        return self.alone_cost - self.expected_cost - adjustment

    @property
    def shortfalls(self) -> list[Shortfall]:
        return self.plan.shortfalls

    @property
    def notes(self) -> list[str]:
        return self.plan.notes

    @property
    def span(self) -> Span:
        return self.plan.span

    @cached_property
    def alone_kw(self) -> Floats:
        return np.sum([plan.grid_kw for plan in self.alone.values()], axis=0)

    @cached_property
    def accounts(self) -> Accounts:
        model, sharing, members = self.plan.model, self.community.sharing, self.members.values()
        exchange_kw = np.array([np.broadcast_to(each.exchange_kw, self.plan.exchange_kw.shape) for each in members])
        own = np.array([each.expected_cost - each.costs.get(FEE, 0.0) for each in members])
        alone = np.array([each.expected_cost for each in self.alone.values()])
        fee_per_kwh = sharing.fee_per_kwh * (FEE in self.plan.site.markets)
        bill = tariff_bill(self.plan.site, self.plan.site.initial_state(self.span.start), model)
        names, adjustments = list(self.members), np.array([self.adjustments[name] for name in self.members])
        return Accounts(names, exchange_kw, own, alone, self.expected_cost, model, fee_per_kwh, adjustments, bill)

    @cached_property
    def bills(self) -> dict[str, dict[str, Any]]:
        """By member: `bill`, `alone_cost`, `gain`, `loses`, and `bills` under each rule."""
        return self.accounts.statements(self.community.sharing.billing)

    def columns(self) -> dict[str, Floats]:
        columns = self.plan.columns()
        for name, member in self.members.items():
            columns |= {f"{name}.{key}": values for key, values in member.columns().items() if key != "grid_kw"}
        return columns

    def to_frame(self) -> Frame:
        """A row for each step: `grid_kw`, `MEMBER_kw`, and `MEMBER.ASSET_kw`."""
        return self.plan.span.frame(self.columns())

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel plan --json` prints: a site's keys, in which each member is an asset, and more."""
        sharing, own = self.community.sharing, {name: plan.to_json() for name, plan in self.members.items()}
        whole = self.plan.to_json()
        if not self.community.shared.assets:  # the members know their own cables and connections
            for key in ("free_up_kw", "free_down_kw"):
                whole[key] = rounded(np.minimum(whole[key], np.sum([each[key] for each in own.values()], axis=0)))
        return whole | {
            "coordination": {"method": sharing.coordination, **self.report},
            "alone_cost": self.alone_cost,
            "saving": self.saving,
            "billing": sharing.billing,
            "members": {name: self.bills[name] | {key: own[name][key] for key in _MEMBER_KEYS} for name in own},
            "flows": self.accounts.flows(),
        }


def plan_community(
    community: Community, at: When = None, *, workers: int | None = None, cluster: str | None = None
) -> CommunityPlan:
    """Plan from a time, using only what is known then. `workers` and `cluster` run a `distributed` plan's members."""
    whole, coordination = aggregate_site(community), community.sharing.coordination
    step = planning_step(whole, at)
    known, state = whole.archive.known_at(step), whole.initial_state(step)
    with open_workers(workers, cluster) if coordination == "distributed" else Workers() as pool:
        pipeline = Pipeline(whole, [CommunityStrategy(community, pool)])
        setting = pipeline.planner.build_reduced(state, pipeline.forecast(known))
        alone = _plans_alone(community, known, state, setting)
        if coordination == "alone":
            coordinated = _side_by_side(community, whole, state, setting, alone)
        else:
            decision, command = pipeline.step(known, state)
            assert isinstance(decision, CommunityDecision)
            coordinated = decision.coordinated
            coordinated.plan.command = command
    plan = with_members_costs(coordinated.plan, coordinated.members)
    plan.notes = list(dict.fromkeys([*data_notes(whole), *plan.notes, *coordinated.notes]))
    if coordination != "central":  # the members' own objectives hold the prices that they were sent
        own = (each.expected_cost + each.unbilled_cost for each in coordinated.members.values())
        plan.objective = coordinated.plan.objective + sum(own)
    if coordination == "selfish":
        central = Planner(whole).solve(setting)
        coordinated.report["central_cost"] = with_members_costs(central).expected_cost
        coordinated.report["cost_above_central"] = plan.expected_cost - coordinated.report["central_cost"]
    review(plan, lambda site: with_members_costs(Planner(site).plan(state, setting.scenario_set)))
    return CommunityPlan(community, plan, coordinated.members, alone, coordinated.report)


def _plans_alone(community: Community, known: AsOfView, state: State, setting: Problem) -> dict[str, Plan]:
    """Return each member's plan alone, on the community's scenarios so that the draw makes no difference."""
    plans = {}
    for name, member in community.members.items():
        site = member.alone.with_planning(scenarios=setting.scenario_set.scenarios)
        scenario_set = replace(
            setting.scenario_set, recent_net_kw=Forecaster(site).scenario_set(known, 1).recent_net_kw
        )
        problem = Pipeline(site).build(alone_state(site, state.assets[name], known.now), scenario_set)
        strategy = select(problem, SOLVER_STRATEGIES)
        plans[name] = strategy.plan(problem)
        plans[name].command = command_for(strategy.read(plans[name], problem.planner))
    return plans


def _side_by_side(
    community: Community, whole: Site, state: State, setting: Problem, alone: dict[str, Plan]
) -> CoordinatedPlan:
    """Return the sum of the plans alone, which share the connection and ignore its limits."""
    assets = {name: whole.assets[name] for name in alone}
    bare = replace(whole, assets=assets, markets={"grid": whole.grid})
    coordinator = Coordinator(Planner(bare), community.members, state, setting)
    return CoordinatedPlan(coordinator.plan_around({name: plan.exchange_kw for name, plan in alone.items()}), alone)
