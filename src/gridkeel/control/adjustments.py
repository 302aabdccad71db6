"""The adjustments that follow a decision's rules. Each returns the command unchanged where it does not apply."""

from dataclasses import replace
from math import inf

import numpy as np

from gridkeel.control.decision import Decision
from gridkeel.lp import Operand
from gridkeel.model.command import Command
from gridkeel.model.operation import CURTAILMENT, ELECTRICITY, GENERATORS, SHEDDING, STORAGE, Circuit, Rule
from gridkeel.optimization.deliverable import within_circuits
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.robust.participation import OWNER
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

_NOTICEABLE_KW, _NOTHING = 1e-4, 1e-6


def keep_limits(command: Command, decision: Decision) -> Command:
    """Add the floor and the cap that the connection and accepted limits set."""
    settings = decision.site.planning
    if settings.command == "setpoint" and settings.method != "robust":
        return command
    floor_kw, cap_kw = (float(each[decision.lead]) for each in decision.model.meter.range_kw())
    # A robust plan defends no peak: that would spend what later steps count on.
    return replace(
        command, floor_kw=floor_kw, cap_kw=cap_kw if settings.method == "robust" else min(cap_kw, command.cap_kw)
    )


def keep_reserves(command: Command, decision: Decision) -> Command:
    """Leave room for sold reserves. Expected calls are taken out, since the plant adds the real ones."""
    plan, lead, model = decision.source, decision.lead, decision.model
    if plan is None or not model.reserve_commitments:
        return command

    def spare_kw(limits: list[Operand]) -> Floats:
        return np.maximum(np.min([plan.mean(limit) for limit in limits], axis=0), 0.0)

    commitments = model.reserve_commitments.items()
    up_kw = within_circuits(plan, {name: spare_kw(each.spare_up_kw) for name, each in commitments}, 0)
    down_kw = within_circuits(plan, {name: spare_kw(each.spare_down_kw) for name, each in commitments}, 1)
    rules, target_kw, kept = dict(command.rules), command.target_kw, []
    for name, commitment in commitments:
        if not model.flows[ELECTRICITY][name].terms:  # it has no schedule, and is cut only when called
            continue
        called_kw = float(plan.mean(commitment.called_kw)[lead])
        resting_kw = float(plan.power_kw(name)[lead]) - called_kw
        kept.append(Circuit((name,), resting_kw - float(up_kw[name][lead]), resting_kw + float(down_kw[name][lead])))
        if plan.site.assets[name].carrier == ELECTRICITY:
            rules[name], target_kw = _shifted(rules[name], -called_kw), target_kw - called_kw
    return replace(command, rules=rules, target_kw=target_kw, kept=tuple(kept))


def share_error(command: Command, decision: Decision) -> Command:
    """Give the assets of a robust plan their base points and participation factors."""
    plan, lead = decision.source, decision.lead
    if plan is None or decision.site.planning.method != "robust":
        return command
    rules, covered, curtailment_kw = dict(command.rules), plan.markets[OWNER]["covered"][lead], {}
    for each in plan.model.meter.curtailments:
        curtailment_kw[each.owner] = each.sign * float(plan.mean(plan.model.curtailment_variable(each))[lead])
        rules[each.owner] = rules[each.owner]._replace(power_kw=-each.sign * inf, follow_kw=None)
    for name, own in plan.assets.items():
        if "error_share" in own and own["error_share"][lead] > _NOTHING:
            rules[name] = rules[name]._replace(participation=float(own["error_share"][lead] / covered))
    target_kw = float(plan.grid_kw[lead] - plan.called_kw()[lead])  # the rules do not hold the calls on sold reserves
    return replace(
        command,
        rules=rules,
        target_kw=target_kw,
        forecast_kw=target_kw - sum(curtailment_kw.values()),
        curtailment_kw=curtailment_kw,
        reason="Sharing the forecast's error by participation factors.",
    )


def track_schedule(command: Command, decision: Decision) -> Command:
    """Hold the planned exchange, where it is fixed in advance or there is no grid: storage first, then generators."""
    plan, lead, site = decision.source, decision.lead, decision.site
    if site.planning.method == "robust":
        return command
    follows = site.planning.follows_meter
    if _is_cut_off(decision) or (follows and "purchase" in site.planning.shared):
        rules = {
            name: _balancing(rule, follows and site.assets[name].carrier == ELECTRICITY)
            for name, rule in command.rules.items()
        }
        command = replace(command, rules=rules)
        return (
            replace(command, target_kw=float(plan.grid_kw[lead]), reason="Holding the planned exchange.")
            if plan
            else command
        )
    if plan is None:
        return command
    binding = binding_markets(site)
    breaches = (plan.solution[each.missing] for each in plan.model.soft_constraints if each.owner in binding)
    keeps = all(each[:, lead].min() < _NOTHING for each in breaches)
    return command if keeps else replace(command, keeps_obligations=False)


def _is_cut_off(decision: Decision) -> bool:
    return bool(decision.model.meter.is_cut_off[decision.lead])


def balance_island(command: Command, decision: Decision) -> Command:
    """Make the assets balance the site in a step with no grid."""
    plan, lead, site = decision.source, decision.lead, decision.site
    if not _is_cut_off(decision):
        return command
    if site.planning.method == "robust":
        return replace(command, islanded=True)
    rules = dict(command.rules)
    if site.planning.follows_meter:
        rules = {name: asset.island_rule(rules[name]) for name, asset in site.assets.items()}
    for name, planned in decision.assets.items():
        if "loaded_kw" in planned.shown:
            rules[name] = rules[name]._replace(orders={**planned.shown, **rules[name].orders})
    for name, most_kw in (_rations_kw(plan, lead) if plan else {}).items():
        rules[name] = rules[name]._replace(power_kw=most_kw, follow_kw=(most_kw, inf))
    reason = "Balancing the site with no grid." if plan else command.reason
    return replace(command, rules=rules, target_kw=0.0, islanded=True, reason=reason)


def binding_markets(site: Site) -> list[str]:
    """Return the blocks that tie one step's exchange to the next, as a feeder's ramp limit does."""
    return [name for name, each in site.markets.items() if each.binds_exchange]


def _shifted(rule: Rule, by_kw: float) -> Rule:
    follow_kw = rule.follow_kw and (rule.follow_kw[0] + by_kw, rule.follow_kw[1] + by_kw)
    return rule._replace(power_kw=rule.power_kw + by_kw, follow_kw=follow_kw)


def _balancing(rule: Rule, follows: bool) -> Rule:
    if rule.tier in (CURTAILMENT, SHEDDING):  # whatever the tariff says, they yield only to the balance
        follow_kw = rule.defend_kw if follows and rule.tier == CURTAILMENT else None
        return rule._replace(power_kw=inf if rule.tier == SHEDDING else -inf, follow_kw=follow_kw)
    return rule._replace(follow_kw=rule.defend_kw) if follows and rule.tier in (STORAGE, GENERATORS) else rule


def _rations_kw(plan: Plan, lead: int) -> dict[str, float]:
    """Return the load that every scenario sheds while storage could still serve it, to save that for a costlier one."""
    rations_kw = {}
    for curtailment, shed_kw in plan.curtailments_kw:
        if curtailment.sign < 0 and shed_kw[:, lead].min() > _NOTICEABLE_KW:
            rations_kw[curtailment.owner] = float(np.max((curtailment.most_kw - shed_kw)[:, lead]))
    spares = rations_kw and any(
        min(plan.mean(room.up_kw)[lead], plan.mean(room.stored_kwh[1])[lead]) > _NOTICEABLE_KW
        for room in plan.model.headrooms().values()
        if room.stored_kwh is not None
    )
    return rations_kw if spares else {}
