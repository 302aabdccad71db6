"""Runs a community in the simulated plant: each member by its own command, then all of them by the community's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf
from typing import Any

from gridkeel.community.aggregate import aggregate_site, member_sites
from gridkeel.community.fees import FEE
from gridkeel.community.member import MemberAsset
from gridkeel.community.strategies import CommunityDecision, CommunityStrategy
from gridkeel.control.baselines import safe_command
from gridkeel.control.dispatch import Dispatch
from gridkeel.model.command import Command
from gridkeel.model.operation import (
    ANY_POWER,
    CURTAILMENT,
    GENERATORS,
    SHEDDING,
    Circuit,
    Outcome,
    Rule,
    State,
    StepContext,
)
from gridkeel.optimization.plan import Plan
from gridkeel.parallel.workers import Workers
from gridkeel.simulation.ledger import settle
from gridkeel.simulation.plant import carry_out, moment
from gridkeel.simulation.policies import POLICIES, Policy
from gridkeel.site.community import Community
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.trading.controller import TradingController

_OF_THE_SHARED_METER = ("import_kwh", "export_kwh")


class MemberStep:
    """One member in one step: where its own command puts it, and how it moves from there when asked."""

    def __init__(self, site: Site, state: State, command: Command, shared: StepContext, *, follows: bool) -> None:
        self._site, self._state, self._command = site, state, command
        self._now = moment(site, state, shared.step, shared.read)
        held = {name: rule._replace(follow_kw=None) for name, rule in command.rules.items()}
        resting = command if follows else replace(command, rules=held)
        balance = self._balance(resting)
        self.rest_kw, self._powers_kw, self._follows = balance.total_kw(), balance.power_kw, follows
        self._commands = {self.rest_kw: resting}  # by the exchange that they give
        self.deepest_tier = GENERATORS

    def _balance(self, command: Command) -> Dispatch:
        return Dispatch(self._site.assets, self._state.assets, command, self._now)

    def giving_way_kw(self) -> tuple[float, float]:
        """How far it would cut output or load by itself, to bring the shared meter to its target."""
        if self._follows or not any(rule.follow_kw for rule in self._command.rules.values()):
            return 0.0, 0.0
        less, more = (self._balance(replace(self._command, target_kw=end)).total_kw() for end in (-1e9, 1e9))
        return less - self.rest_kw, more - self.rest_kw

    def nearest_kw(self, wanted_kw: float) -> float:
        if abs(wanted_kw - self.rest_kw) < 1e-9 or wanted_kw in self._commands:
            return wanted_kw if wanted_kw in self._commands else self.rest_kw
        rules = {
            name: rule._replace(power_kw=self._powers_kw[name], follow_kw=self._range(rule), participation=0.0)
            for name, rule in self._command.rules.items()
        }
        command = replace(self._command, rules=rules, target_kw=min(max(wanted_kw, -1e9), 1e9))
        reached_kw = self._balance(command).total_kw()
        self._commands.setdefault(reached_kw, command)
        return reached_kw

    def _range(self, rule: Rule) -> tuple[float, float] | None:
        if self.deepest_tier == SHEDDING or (rule.tier <= self.deepest_tier and not rule.last_resort):
            return rule.defend_kw
        return rule.follow_kw if self.deepest_tier == CURTAILMENT else None

    def outcome(self, power_kw: float) -> Outcome:
        command = self._commands[self.nearest_kw(power_kw)]
        entry = settle(self._site, self._state, carry_out(self._site, self._state, command, self._now), self._now)
        shown = {key: value for key, value in entry.log.items() if key != "grid_kw"}
        shown["cost"] = sum(cost for name, cost in entry.costs.items() if name != FEE)
        tallies = {key: amount for key, amount in entry.tallies.items() if key not in _OF_THE_SHARED_METER}
        return Outcome(entry.state, entry.costs, shown, tallies)


class _SimulatedMember(MemberAsset):
    """A member as the plant sees it. `steps` holds each member's current Step."""

    name: str
    steps: Any
    on_step: Any

    def feasible_kw(self, state: State, wanted_kw: float, now: StepContext) -> float:
        return self.steps[self.name].nearest_kw(wanted_kw)

    def advance(self, state: State, power_kw: float, now: StepContext) -> Outcome:
        outcome = self.steps[self.name].outcome(power_kw)
        self.on_step(self.name, outcome, now)
        return outcome


class CommunityPolicy:
    """A policy to simulate on its own `site`. A name that is no coordination is a policy that each member follows."""

    def __init__(
        self,
        community: Community,
        name: str,
        workers: Workers,
        on_step: Callable[[str, Outcome, StepContext], None] = lambda *_: None,
    ) -> None:
        """`on_step` is told what came of each member's step."""
        whole, self._steps = aggregate_site(community), dict[str, MemberStep]()
        self._members = member_sites(community)
        running = {
            key: _SimulatedMember.model_construct(
                **dict(whole.assets[key]), name=key, steps=self._steps, on_step=on_step
            )
            for key in self._members
        }
        self.site = replace(whole, assets={**whole.assets, **running})
        self._strategy = CommunityStrategy(community, workers, in_closed_loop=True)
        self._controller = TradingController(whole, [self._strategy])
        make = POLICIES.get(name) if name in ("idle", "self_consumption") else None
        self._unplanned: dict[str, Policy] = {key: make(site) for key, site in self._members.items()} if make else {}
        self._common = make(whole) if make else self._controller

    @property
    def failures(self) -> int:
        return self._controller.failures

    def trade(self, known: AsOfView, state: State) -> State:
        return self._common.trade(known, state)

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        command = self._common.command(known, state, now)
        decision = self._controller.decision
        coordinated = decision.coordinated if isinstance(decision, CommunityDecision) else None
        lead = known.now - coordinated.plan.span.start if coordinated else -1
        is_planned = coordinated is not None and 0 <= lead < len(coordinated.plan.span)
        for name, site in self._members.items():
            own_state = state.assets[name]
            if coordinated and is_planned:
                plan = coordinated.members[name]
                own = (
                    plan.command
                    if plan.command and not lead
                    else self._strategy.member_command(coordinated.plan, plan, lead)
                )
            elif self._unplanned:
                own = self._unplanned[name].command(known, own_state, now)
            else:
                own = safe_command(site, own_state, now)
            follows = self._strategy.follows_own_meters or not is_planned
            self._steps[name] = MemberStep(site, own_state, own, now, follows=follows)
        rests_kw = {name: step.rest_kw for name, step in self._steps.items()}
        shared = coordinated.plan if coordinated and is_planned else None
        return self._tier_by_tier(_as_it_happens(command, rests_kw, shared, lead), state, now)

    def _tier_by_tier(self, command: Command, state: State, now: StepContext) -> Command:
        """Return a command in which all storage moves before any PV is cut, and that before any load is shed."""
        uncalled = replace(now, called_kw={})
        rules = {name: command.rules[name] for name in self._steps}
        reached_kw = self._reached_kw(command, rules, state, uncalled, GENERATORS)
        for name, step in self._steps.items():
            less_kw, more_kw = step.giving_way_kw()
            at_kw = reached_kw[name]
            rules[name] = Rule(at_kw, (at_kw + less_kw, at_kw + more_kw), rules[name].defend_kw, CURTAILMENT)
        reached_kw = self._reached_kw(command, rules, state, uncalled, CURTAILMENT)
        for name, step in self._steps.items():
            rules[name] = Rule(reached_kw[name], None, ANY_POWER, SHEDDING, inf, last_resort=True)
            step.deepest_tier = SHEDDING
        return replace(command, rules={**command.rules, **rules})

    def _reached_kw(
        self, command: Command, rules: Mapping[str, Rule], state: State, now: StepContext, tier: int
    ) -> Mapping[str, float]:
        for step in self._steps.values():
            step.deepest_tier = tier
        return Dispatch(
            self.site.assets, state.assets, replace(command, rules={**command.rules, **rules}), now
        ).power_kw


def _as_it_happens(command: Command, rests_kw: Mapping[str, float], plan: Plan | None, lead: int) -> Command:
    """The plan's ranges for each member, moved by the error of its forecast."""
    if plan is None:
        rules = {name: Rule(rest_kw, defend_kw=ANY_POWER) for name, rest_kw in rests_kw.items()}
        return replace(command, rules={**command.rules, **rules})
    errors_kw = {name: rest_kw - float(plan.power_kw(name)[lead]) for name, rest_kw in rests_kw.items()}
    rules, kept = dict(command.rules), []
    for name, error_kw in errors_kw.items():
        rule = rules[name]
        off_plan_kw = rule.power_kw - float(plan.assets[name]["power_kw"][lead])  # the expected call on reserves
        follow_kw = rule.follow_kw and (rule.follow_kw[0] + error_kw, rule.follow_kw[1] + error_kw)
        rules[name] = Rule(rests_kw[name] + off_plan_kw, follow_kw, ANY_POWER)
    for circuit in command.kept:
        error_kw = sum(errors_kw.get(name, 0.0) for name in circuit.assets)
        kept.append(Circuit(circuit.assets, circuit.least_kw + error_kw, circuit.most_kw + error_kw))
    return replace(command, rules=rules, kept=tuple(kept))
