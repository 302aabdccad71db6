"""What to do until the next plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import Any

import numpy as np

from gridkeel.lp import Numbers
from gridkeel.model.operation import SHEDDING, Circuit, Rule
from gridkeel.timeseries.timeline import Floats


def feedback(
    at_target: Numbers, low: Numbers, high: Numbers, at_cap: Numbers | None = None, at_floor: Numbers | None = None
) -> Floats:
    """Return the feedback rule's output: min(clip(target − net load, low, high), cap − net load).

    Each `at_` argument is the output that would put the exchange there. Any rising function of power, such as the
    stored energy after the step, serves as the output.
    """
    output = np.maximum(np.minimum(at_target, high), low)
    if at_floor is not None:
        output = np.maximum(output, at_floor)
    return output if at_cap is None else np.minimum(output, at_cap)


@dataclass(frozen=True)
class Command:
    """A rule for each asset, and the exchange that they keep to. A single asset's power is that of `feedback`."""

    rules: Mapping[str, Rule]
    target_kw: float = 0.0
    cap_kw: float = inf
    floor_kw: float = -inf
    reason: str = ""
    kept: tuple[Circuit, ...] = ()  # ranges that leave sold reserves free: only a call or the connection goes beyond
    strategy: str | None = None  # the method that made it; None for the safe rule
    islanded: bool = False  # planned for a step with no grid
    keeps_obligations: bool = True  # those of the StepContext; not where the plan itself chose to break them
    # Of a robust plan: the exchange at the forecast with nothing curtailed or shed, and what then is, by asset.
    forecast_kw: float | None = None
    curtailment_kw: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_planned(self) -> bool:
        return self.strategy is not None

    def reconnected(self) -> Command:
        """An island's command when the grid is back sooner than planned: every load is served again."""
        rules = {
            name: rule._replace(power_kw=inf, follow_kw=None)
            if rule.tier == SHEDDING
            else rule._replace(follow_kw=None)
            for name, rule in self.rules.items()
        }
        return Command(rules, reason=self.reason, strategy=self.strategy)

    def to_json(self) -> dict[str, Any]:
        """Return its JSON, in which `null` stands for no bound: as much as the asset's physics gives."""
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
    written: dict[str, Any] = {"power_kw": _bound(rule.power_kw), "low_kw": _bound(low_kw), "high_kw": _bound(high_kw)}
    written |= {key: _bound(value) for key, value in rule.orders.items()}
    written |= {"mode": rule.mode} if rule.mode else {}
    return written | ({"participation": rule.participation} if rule.participation else {})


def _bound(power_kw: float) -> float | None:
    return round(float(power_kw), 6) + 0.0 if isfinite(power_kw) else None
