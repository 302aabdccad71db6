"""How far the dispatch may move each asset, for each of its purposes. None leaves an asset where it is."""

from collections.abc import Callable
from math import copysign

from gridkeel.model.operation import ANY_POWER, SHEDDING, STORAGE, Rule

Range = Callable[[Rule], tuple[float, float] | None]
_CLOSE_KW, _BISECTIONS = 1e-9, 40


def any_defence(rule: Rule) -> tuple[float, float] | None:
    return rule.defend_kw


def any_mode(rule: Rule) -> tuple[float, float] | None:
    return ANY_POWER if rule.mode else None


def soft_defence(rule: Rule) -> tuple[float, float] | None:
    return None if rule.last_resort else rule.defend_kw


def running(rule: Rule) -> tuple[float, float] | None:
    return None if rule.tier == SHEDDING else rule.defend_kw


def storage(rule: Rule) -> tuple[float, float] | None:
    return rule.defend_kw if rule.tier == STORAGE else None


def standby(rule: Rule) -> tuple[float, float] | None:
    return ANY_POWER if rule.standby else None


def first_feasible_kw(feasible_kw: Callable[[float], float], wanted_kw: float, end_kw: float) -> float:
    """Return the first power that an asset can have from the wanted one towards an end, by bisection."""
    sign, near_kw, far_kw = copysign(1.0, end_kw - wanted_kw), wanted_kw, feasible_kw(end_kw)

    def reaches(power_kw: float) -> bool:
        return (feasible_kw(power_kw) - wanted_kw) * sign >= -_CLOSE_KW

    if reaches(wanted_kw):
        return wanted_kw
    for _ in range(_BISECTIONS * reaches(far_kw)):
        middle_kw = (near_kw + far_kw) / 2
        near_kw, far_kw = (near_kw, middle_kw) if reaches(middle_kw) else (middle_kw, far_kw)
    return feasible_kw(far_kw)
