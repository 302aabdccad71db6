"""Commands for steps in which the assets, not the grid, take up the forecast's error."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from gridkeel.model.operation import CURTAILMENT, ELECTRICITY, GENERATORS, SHEDDING, STORES, Rule
from gridkeel.control import decision
from gridkeel.model.command import Command
from gridkeel.optimization.plan import Plan

_NOTICEABLE_KW = 1e-4


def holding_command(plan: Plan, lead: int) -> Command:
    """Assets rest at the plan's powers, and hold its exchange: stores first, then the generators that run."""
    command, follows = decision.command_for(plan, lead), plan.site.planning.command == "follow"
    made = {
        name: _balancing(rule, follows and plan.site.assets[name].carrier == ELECTRICITY)
        for name, rule in command.rules.items()
    }
    return replace(command, rules=made, target_kw=float(plan.grid_kw[lead]), reason="Holding the planned exchange.")


def island_command(plan: Plan, lead: int) -> Command:
    command = holding_command(plan, lead)
    made = dict(command.rules)
    if plan.site.planning.command == "follow":
        made = {name: asset.island_rule(made[name]) for name, asset in plan.site.assets.items()}
    for name, most_kw in _rations_kw(plan, lead).items():
        made[name] = made[name]._replace(power_kw=most_kw, follow_kw=(most_kw, inf))
    return replace(command, rules=made, target_kw=0.0, islanded=True, reason="Balancing the site with no grid.")


def _balancing(rule: Rule, follows: bool) -> Rule:
    if rule.tier in (CURTAILMENT, SHEDDING):  # whatever the tariff says, they yield only to the balance
        follow_kw = rule.defend_kw if follows and rule.tier == CURTAILMENT else None
        return rule._replace(power_kw=inf if rule.tier == SHEDDING else -inf, follow_kw=follow_kw)
    return rule._replace(follow_kw=rule.defend_kw) if follows and rule.tier in (STORES, GENERATORS) else rule


def _rations_kw(plan: Plan, lead: int) -> dict[str, float]:
    """Load that every scenario sheds while a store could still serve it: the plan keeps that for a dearer load."""
    rations_kw = {}
    for relief, shed_kw in plan.reliefs_kw:
        if relief.sign < 0 and shed_kw[:, lead].min() > _NOTICEABLE_KW:
            rations_kw[relief.owner] = float(np.max((relief.most_kw - shed_kw)[:, lead]))
    spares = rations_kw and any(
        min(plan.mean(room.up_kw)[lead], plan.mean(room.stored_kwh[1])[lead]) > _NOTICEABLE_KW
        for room in plan.model.headrooms().values()
        if room.stored_kwh is not None
    )
    return rations_kw if spares else {}
