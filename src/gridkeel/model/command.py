"""What to do until the next plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import Any

from gridkeel.model.operation import SHEDDING, Circuit, Rule


@dataclass(frozen=True)
class Command:
    """A rule for each asset, and the exchange that they keep to. For one battery in the band [low, high]:

    power = min(clip(target − net load, low, high), cap − net load)
    """

    rules: Mapping[str, Rule]
    target_kw: float = 0.0
    cap_kw: float = inf
    floor_kw: float = -inf
    reason: str = ""
    kept: tuple[Circuit, ...] = ()  # ranges that leave sold reserves free: only a call or the connection goes beyond
    is_planned: bool = True  # and not the safe rule
    islanded: bool = False  # planned for a step with no grid
    keeps_duties: bool = True  # those of the Moment; not where the plan itself chose to break them
    # Of a robust plan: the exchange at the forecast with nothing curtailed or shed, and what then is, by asset.
    forecast_kw: float | None = None
    relief_kw: Mapping[str, float] = field(default_factory=dict)

    def reconnected(self) -> Command:
        """An island's command when the grid is back sooner than planned: every load is served again."""
        rules = {
            name: rule._replace(power_kw=inf, follow_kw=None)
            if rule.tier == SHEDDING
            else rule._replace(follow_kw=None)
            for name, rule in self.rules.items()
        }
        return Command(rules, reason=self.reason, is_planned=self.is_planned)

    def to_json(self) -> dict[str, Any]:
        """`null` stands for no bound: as much as the asset's physics gives."""
        return {
            "target_kw": _bound(self.target_kw),
            "cap_kw": _bound(self.cap_kw),
            "floor_kw": _bound(self.floor_kw),
            **({} if self.forecast_kw is None else {"forecast_kw": _bound(self.forecast_kw)}),
            "assets": {name: _rule_json(rule) for name, rule in self.rules.items()},
            "reason": self.reason,
        }


def _rule_json(rule: Rule) -> dict[str, Any]:
    low_kw, high_kw = rule.follow_kw or (rule.power_kw, rule.power_kw)
    written = {"power_kw": _bound(rule.power_kw), "low_kw": _bound(low_kw), "high_kw": _bound(high_kw)}
    written |= {key: _bound(value) for key, value in rule.orders.items()}
    return written | ({"participation": rule.participation} if rule.participation else {})


def _bound(power_kw: float) -> float | None:
    return round(float(power_kw), 6) + 0.0 if isfinite(power_kw) else None
