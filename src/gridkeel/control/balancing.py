"""How a command becomes each asset's power, given what is really happening. Simulated and live plants share it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import Any

from gridkeel.parts.operation import ELECTRICITY, Moment, Rule
from gridkeel.parts.part import Asset
from gridkeel.planning.command import Command

Range = Callable[[Rule], tuple[float, float] | None]
_CLOSE_KW = 1e-9


class Balance:
    """The assets' powers in one step, moved one asset at a time until every limit and balance holds, if it can."""

    def __init__(self, assets: Mapping[str, Asset], states: Mapping[str, Any], command: Command, now: Moment) -> None:
        self._assets, self._states, self._rules, self._now = assets, states, command.rules, now
        # The kW of each carrier that an asset takes for each kW of its own.
        self.factors = {name: {asset.carrier: 1.0, **asset.coupling(now)} for name, asset in assets.items()}
        self.power_kw = {name: self._feasible(name, self._rules[name].power_kw) for name in assets}
        self.delivered_kw: dict[str, float] = {}
        self._settle(command)

    def flow_kw(self, name: str, carrier: str = ELECTRICITY) -> float:
        return self.power_kw[name] * self.factors[name].get(carrier, 0.0)

    def total_kw(self, carrier: str = ELECTRICITY, names: Iterable[str] | None = None) -> float:
        return sum(self.flow_kw(name, carrier) for name in (self._assets if names is None else names))

    @property
    def other_carriers(self) -> list[str]:
        return sorted({carrier for factors in self.factors.values() for carrier in factors} - {ELECTRICITY})

    def _settle(self, command: Command) -> None:
        now = self._now
        for circuit in now.circuits:
            self._keep(circuit.least_kw, circuit.most_kw, _any_defence, names=circuit.assets)
        self._balance_other_carriers()
        self._participate(command.target_kw)
        self._keep(command.target_kw, command.target_kw, lambda rule: rule.follow_kw)
        self._keep(command.floor_kw, command.cap_kw, lambda rule: None if rule.last_resort else rule.defend_kw)
        self._answer_calls()
        for _ in range(2):  # a unit with a least power overshoots, and the others then take that up
            self._keep(-now.max_export_kw, now.max_import_kw, _any_defence)
        self._balance_other_carriers()
        self._keep(-now.max_export_kw, now.max_import_kw, _any_defence)

    def _balance_other_carriers(self) -> None:
        for carrier in self.other_carriers:
            for _ in range(2):
                self._keep(0.0, 0.0, _any_defence, carrier)

    def _participate(self, target_kw: float) -> None:
        error_kw = self.total_kw() - target_kw
        for name, rule in self._rules.items():
            if rule.participation:
                self._move(name, self.power_kw[name] - rule.participation * error_kw)

    def _answer_calls(self) -> None:
        for name, called_kw in self._now.called_kw.items():
            before_kw = self.flow_kw(name)
            self._move(name, self.power_kw[name] + called_kw / self.factors[name][ELECTRICITY])
            self.delivered_kw[name] = self.flow_kw(name) - before_kw

    def _keep(
        self,
        least_kw: float,
        most_kw: float,
        within: Range,
        carrier: str = ELECTRICITY,
        names: Iterable[str] | None = None,
    ) -> None:
        """Bring the summed flow between two limits: lower tiers first, and the cheapest way within a tier."""
        total_kw = self.total_kw(carrier, names)
        excess_kw = total_kw - min(max(total_kw, least_kw), most_kw)
        if abs(excess_kw) <= _CLOSE_KW:
            return
        sign = 1 if excess_kw > 0 else -1
        movers = [name for name in (self._assets if names is None else names) if self.factors[name].get(carrier)]
        for name in sorted(movers, key=lambda name: self._turn(name, sign, carrier)):
            if (allowed := within(self._rules[name])) is None:
                continue
            power_kw, factor = self.power_kw[name], self.factors[name][carrier]
            low_kw, high_kw = min(allowed[0], power_kw), max(allowed[1], power_kw)
            self._move(name, min(max(power_kw - excess_kw / factor, low_kw), high_kw))
            excess_kw += (self.power_kw[name] - power_kw) * factor
            if excess_kw * sign <= _CLOSE_KW:
                return

    def _turn(self, name: str, sign: int, carrier: str) -> tuple[int, float]:
        """What an earlier pass gave up in a high tier is taken back before anything else moves."""
        rule = self._rules[name]
        undoes = (self.power_kw[name] - self._feasible(name, rule.power_kw)) * self.factors[name][
            carrier
        ] * sign > _CLOSE_KW
        if undoes and rule.last_resort:
            return -1, -rule.cost_per_kwh
        return rule.tier, rule.cost_per_kwh if sign > 0 or not rule.tier else -rule.cost_per_kwh

    def _move(self, name: str, wanted_kw: float) -> None:
        """As near as the asset's physics and its circuits allow."""
        low_kw, high_kw, factor = -inf, inf, self.factors[name].get(ELECTRICITY)
        for circuit in self._now.circuits:
            if factor and name in circuit.assets:
                others_kw = self.total_kw(names=circuit.assets) - self.flow_kw(name)
                ends = sorted(((circuit.least_kw - others_kw) / factor, (circuit.most_kw - others_kw) / factor))
                low_kw, high_kw = max(low_kw, ends[0]), min(high_kw, ends[1])
        power_kw = self.power_kw[name]
        self.power_kw[name] = self._feasible(name, min(max(wanted_kw, min(low_kw, power_kw)), max(high_kw, power_kw)))

    def _feasible(self, name: str, wanted_kw: float) -> float:
        return self._assets[name].feasible_kw(self._states[name], wanted_kw, self._now)


def _any_defence(rule: Rule) -> tuple[float, float] | None:
    return rule.defend_kw
