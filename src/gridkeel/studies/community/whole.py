"""A community as one Site, in which each member is an asset. Planners, markets and offers then work as for any site."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import ConfigDict

from gridkeel.control.traders import TRADERS
from gridkeel.errors import InputError
from gridkeel.lp import Expr, Numbers, Operand, as_expr
from gridkeel.parts.meter import Kink, Relief
from gridkeel.parts.operation import ANY_POWER, ELECTRICITY, Metered, Moment, Outcome, Planned, Rule, State
from gridkeel.parts.part import Asset, Market
from gridkeel.parts.problem import Headroom, Problem
from gridkeel.parts.series import Signal
from gridkeel.planning.formulation.beyond import value_left_energy
from gridkeel.planning.formulation.closing import dearest_per_kwh
from gridkeel.planning.formulation.draft import Draft, describe
from gridkeel.planning.plan import Plan, self_sufficiency
from gridkeel.series.timeline import Timeline
from gridkeel.site.community import Community
from gridkeel.site.site import Site

FEE = "sharing_fee"
_NEED_HEADROOM = ("reserves", "islanding")
_FIRM_HOURS = 1.0  # for how long a generator counts, where it shares a member with a store

_drafts = WeakKeyDictionary[Problem, dict[str, tuple[Site, Draft]]]()  # the members' own, by the community's problem


class Fee(Market):
    """fee × shared energy, where shared energy = Σ what each participant takes − what the community takes.

    So each member's meter charges it on import, and the community's refunds it and charges the common assets.
    """

    per_kwh: float
    common_assets: tuple[str, ...] = ()

    def build(self, model: Problem, state: None) -> None:
        model.meter.kinks.append(Kink(0.0, self.per_kwh, 0.0, FEE))
        for name in self.common_assets:
            power_kw = model.power_of(name)
            taken_kw = model.program.variable(power_kw.shape)
            model.require(taken_kw >= power_kw)
            model.pay(FEE, taken_kw * (-self.per_kwh * model.hours))

    def settle(self, state: None, metered: Metered, now: Moment) -> Outcome:
        taken_kw = max(metered.grid_kw, 0.0) - sum(max(metered.power_kw[name], 0.0) for name in self.common_assets)
        return Outcome(None, {FEE: taken_kw * self.per_kwh * now.hours})


class PriceLevel(Market):
    """Where the shared meter has no prices, two that cancel show by how much a risk to its limits is to weigh."""

    prices: Any

    def signals(self) -> list[Signal]:
        return []  # they are the members'

    def build(self, model: Problem, state: None) -> None:
        level = max((float(np.abs(model.series(each)).max()) for each in self.prices), default=0.0)
        model.meter.kinks += [Kink(0.0, level, level), Kink(0.0, -level, -level)]


class MemberAsset(Asset):
    """A whole site behind its own meter. Its heat, its limits and its own markets stay its own."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    site: Site
    forecast: tuple[Signal, ...] = ()
    holds_reserve: bool = False

    def signals(self) -> list[Signal]:
        return list(self.forecast)

    def initial_state(self, timeline: Timeline, step: int) -> State:
        return self.site.initial_state(step)

    def opening_state(self, timeline: Timeline, step: int) -> State:
        return self.site.opening_state(step)

    def build(self, model: Problem, state: State) -> None:
        name, outlook = model.owner, replace(model.outlook, recent_net_kw=None)
        inner = describe(self.site, state, outlook, model.stance, program=model.program)
        model.consume(ELECTRICITY, sum(inner.flows[ELECTRICITY].values(), as_expr(np.zeros((1, model.steps)))))
        for relief in inner.meter.reliefs:  # the member pays for it
            model.meter.reliefs.append(
                Relief(name, relief.sign, relief.most_kw, 0.0, None, inner.relief_variable(relief))
            )
        if self.holds_reserve:
            self._declare_headroom_within_connection(model, inner)
        elif inner.headrooms():
            model.headroom(lambda: _summed(list(inner.headrooms().values())))

        def close() -> None:
            own_dearest = dearest_per_kwh(inner)
            draft = close_member(self.site, inner, model.meter.kinks, dearest_per_kwh(model))
            _drafts.setdefault(model, {})[name] = self.site, draft
            weigh_by(model, own_dearest)

        model.afterwards(close)

    def _declare_headroom_within_connection(self, model: Problem, inner: Problem) -> None:
        if not (rooms := list(inner.headrooms().values())):
            return
        room, exchange_kw = _summed(rooms), model.expected(model.power_of(model.owner))
        sides: list[Operand] = []
        for free_kw, limit_kw, sign in (
            (room.up_kw, inner.meter.max_export_kw, 1.0),
            (room.down_kw, inner.meter.max_import_kw, -1.0),
        ):
            if np.isfinite(limit_kw).all():
                most_kw = float(model.program.bounds(as_expr(free_kw))[1].max())
                within_kw = model.power(lower=-inf, upper=most_kw)
                model.require(within_kw <= free_kw)
                model.require(within_kw <= exchange_kw * sign + limit_kw)
                free_kw = within_kw
            sides.append(free_kw)
        model.headroom(lambda: room._replace(up_kw=sides[0], down_kw=sides[1]))

    def rule(self, planned: Planned) -> Rule:
        return Rule(planned.power_kw, planned.band_kw, ANY_POWER)

    def usual_rule(self, state: Any, now: Moment) -> Rule:
        return Rule(0.0, defend_kw=ANY_POWER)


def _summed(rooms: Sequence[Headroom]) -> Headroom:
    def lasting(sides: list[tuple[Operand, tuple[Operand, Operand] | None]]) -> tuple[Operand, Operand] | None:
        if all(energy is None for _, energy in sides):
            return None
        ends = [(power * _FIRM_HOURS,) * 2 if energy is None else energy for power, energy in sides]
        return _total([each[0] for each in ends]), _total([each[1] for each in ends])

    return Headroom(
        _total([room.up_kw for room in rooms]),
        _total([room.down_kw for room in rooms]),
        lasting([(room.up_kw, room.stored_kwh) for room in rooms]),
        lasting([(room.down_kw, room.room_kwh) for room in rooms]),
        min(room.cost_per_kwh for room in rooms),
    )


def _total(terms: list[Operand]) -> Expr:
    return sum(map(as_expr, terms), as_expr(0.0))


def close_member(site: Site, inner: Problem, shared_prices: Sequence[Kink], dearest: float) -> Draft:
    """Energy that a member leaves is worth what it will save the community, and its wishes outweigh all its prices."""
    own = inner.meter.kinks
    inner.meter.kinks = [*own, *(kink for kink in shared_prices if not kink.is_limit)]
    value_left_energy(inner)
    inner.meter.kinks, inner.left_over = own, []
    weigh_by(inner, dearest)
    return Draft(inner, site.planning.risk)


def weigh_by(model: Problem, price_per_kwh: Numbers) -> None:
    """Wishes and limits weigh by the dearest cost in a problem. This one is never paid: it shows a price elsewhere."""
    model.pay(None, model.program.variable((1, 1), upper=0.0) * (price_per_kwh * model.hours))


def member_plans(plan: Plan) -> dict[str, Plan]:
    """Of a central plan."""
    return {name: Plan(site, draft, plan.solution) for name, (site, draft) in _drafts[plan.model].items()}


def with_members_costs(plan: Plan, members: Mapping[str, Plan]) -> Plan:
    """The same solution, with what the members pay behind their own meters on its bill."""
    whole = Plan(plan.site, plan.draft, plan.solution)
    whole.notes, whole.command, whole.details = plan.notes, plan.command, plan.details
    costs = dict(plan.scenario_costs)
    for member in members.values():
        costs |= {name: costs.get(name, 0.0) + cost for name, cost in member.scenario_costs.items()}
    tallies = dict(plan.tallies)
    for member in members.values():
        tallies |= {name: tallies.get(name, 0.0) + amount for name, amount in member.tallies.items()}
    own = [each._replace(part=f"{name}.{each.part}") for name, member in members.items() for each in member.shortfalls]
    whole.scenario_costs, whole.tallies = costs, tallies
    whole.shortfalls = [*(each for each in plan.shortfalls if each.part not in members), *own]
    powers = [each for name, each in plan.assets.items() if name not in members]
    powers += [each for member in members.values() for each in member.assets.values()]
    share = self_sufficiency(
        whole.totals["import_kwh"], [(each["power_kw"], "soc" in each) for each in powers], plan.model.hours
    )
    whole.totals = whole.totals | {"self_sufficiency": share or 0.0}
    return whole


def whole_site(community: Community) -> Site:
    _refuse_what_cannot_work(community)
    shared, fee_per_kwh = community.shared, community.sharing.fee_per_kwh
    fee = {FEE: Fee(per_kwh=fee_per_kwh)} if fee_per_kwh else {}
    refund = {FEE: Fee(per_kwh=-fee_per_kwh, common_assets=tuple(shared.assets))} if fee else {}
    added: dict[str, Market] = dict(refund)
    if not community.is_netted:
        signals = [signal for member in community.members.values() for signal in member.joined.signals()]
        added["price_level"] = PriceLevel(prices=[each.series for each in signals if each.shape == "price"])
    of_all = {signal.key for signal in shared.signals()}
    members = {
        name: MemberAsset.model_construct(
            site=replace(member.joined, markets={**member.joined.markets, **fee}),
            forecast=tuple(signal for signal in member.alone.signals() if signal.key not in of_all),
            holds_reserve=any(key in shared.markets for key in _NEED_HEADROOM),
        )
        for name, member in community.members.items()
    }
    whole = replace(shared, assets={**members, **shared.assets}, markets={**shared.markets, **added})
    return whole.with_planning(value_stores=False)


def members_of(whole: Site) -> dict[str, Site]:
    return {name: asset.site for name, asset in whole.assets.items() if isinstance(asset, MemberAsset)}


def _refuse_what_cannot_work(community: Community) -> None:
    describe_at, coordination = community.shared.document.describe, community.sharing.coordination
    problems = [
        describe_at(("members", name), f"trades by itself under `{key}`. Move that block to the community file.")
        for name, member in community.members.items()
        for key in member.joined.markets
        if TRADERS.get(key)
    ]
    problems += [
        describe_at((key,), f"needs the members' headroom, which `{coordination}` keeps private. Use `central`.")
        for key in _NEED_HEADROOM
        if key in community.shared.markets and coordination in ("distributed", "selfish")
    ]
    if problems:
        raise InputError(*problems)
