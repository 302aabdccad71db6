"""What to do until the next plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any

from gridkeel.parts.operation import Rule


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

    def to_json(self) -> dict[str, Any]:
        """`null` stands for no bound: as much as the asset's physics gives."""
        return {
            "target_kw": _bound(self.target_kw),
            "cap_kw": _bound(self.cap_kw),
            "floor_kw": _bound(self.floor_kw),
            "assets": {name: _rule_json(rule) for name, rule in self.rules.items()},
            "reason": self.reason,
        }


def _rule_json(rule: Rule) -> dict[str, Any]:
    low_kw, high_kw = rule.follow_kw or (rule.power_kw, rule.power_kw)
    written = {"power_kw": _bound(rule.power_kw), "low_kw": _bound(low_kw), "high_kw": _bound(high_kw)}
    return written | ({"participation": rule.participation} if rule.participation else {})


def _bound(power_kw: float) -> float | None:
    return round(float(power_kw), 6) + 0.0 if isfinite(power_kw) else None
