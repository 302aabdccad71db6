"""Makes a command leave room for the reserves that its plan holds."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from gridkeel.lp import Operand
from gridkeel.model.operation import ELECTRICITY, Circuit, Rule
from gridkeel.model.command import Command
from gridkeel.optimization.plan import Plan


def keep_promises(plan: Plan, lead: int, command: Command) -> Command:
    """A plan's powers include the calls that it expects, and the plant adds the real ones: so they are taken out."""
    model = plan.model
    if not model.promises:
        return command

    def spare_kw(limits: list[Operand]) -> float:
        return max(min((float(plan.mean(limit)[lead]) for limit in limits), default=inf), 0.0)

    rules, target_kw, kept = dict(command.rules), command.target_kw, []
    for name, promise in model.promises.items():
        if not model.flows[ELECTRICITY][name].terms:  # it has no schedule, and is cut only when called
            continue
        called_kw = float(plan.mean(promise.called_kw)[lead])
        resting_kw = float(plan.power_kw(name)[lead]) - called_kw
        kept.append(
            Circuit((name,), resting_kw - spare_kw(promise.spare_up_kw), resting_kw + spare_kw(promise.spare_down_kw))
        )
        if plan.site.assets[name].carrier == ELECTRICITY:
            rules[name], target_kw = _shifted(rules[name], -called_kw), target_kw - called_kw
    return replace(command, rules=rules, target_kw=target_kw, kept=tuple(kept))


def _shifted(rule: Rule, by_kw: float) -> Rule:
    follow_kw = rule.follow_kw and (rule.follow_kw[0] + by_kw, rule.follow_kw[1] + by_kw)
    return rule._replace(power_kw=rule.power_kw + by_kw, follow_kw=follow_kw)
