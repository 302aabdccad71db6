"""The community's own problem, in which it knows of each member no more than a planned exchange."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gridkeel.community.member import weigh_by
from gridkeel.community.subproblem import MemberProblem, Subproblem
from gridkeel.lp import Expr
from gridkeel.model.component import Asset
from gridkeel.model.operation import ELECTRICITY, State
from gridkeel.model.problem import Problem
from gridkeel.optimization.formulation import Formulation, build_problem
from gridkeel.optimization.objective import highest_price_per_kwh
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

Exchanges = Mapping[str, Floats]  # by member: scenarios × steps


class _StandIn(Asset):
    """A member, as a power that is given."""

    power_kw: Any  # or a function that adds it to a problem

    def build(self, model: Problem, state: Any) -> None:
        model.consume(ELECTRICITY, self.power_kw(model) if callable(self.power_kw) else self.power_kw)


class Coordinator:
    """The planner of the common assets, under the shared markets. `setting` gives everyone's scenarios."""

    def __init__(self, planner: Planner, members: Collection[str], state: State, setting: Problem) -> None:
        self.site, self._planner, self._state = planner.site, planner, state
        self.scenario_set, self.information = setting.scenario_set, setting.information
        self.members = members
        self.highest_price_per_kwh = highest_price_per_kwh(setting)
        self.empty = self._describe(dict.fromkeys(self.members, np.zeros((1, setting.steps))))
        # Members that no shared block tells apart are coordinated as one sum.
        blocks = {key: self.site.document.data.get(key) for key in self.site.markets}
        named = {word for word in _words(blocks) if word in self.members}
        pooled = [name for name in self.members if name not in named]
        self.groups = [[name] for name in self.members if name in named] + ([pooled] if pooled else [])

    @property
    def typical_price_per_kwh(self) -> float:
        """The size of the prices, by which steps and residuals are measured."""
        prices = [self.scenario_set.paths[each.key] for each in self.site.signals() if each.shape == "price"]
        sizes = [size for each in prices if (size := float(np.abs(each).mean()))]
        return float(np.mean(sizes)) if sizes else 1.0

    def member_problem(self, name: str, site: Site) -> MemberProblem:
        state, prices = self._state.assets[name], self.empty.meter.breakpoints
        return MemberProblem.of(site, state, self.empty, prices, self.highest_price_per_kwh)

    def mean(self, exchange_kw: Floats) -> Floats:
        return self.empty.mean(exchange_kw)[0]

    def summed(self, exchanges: Exchanges) -> Floats:
        """Return the groups' summed exchanges, as groups × scenarios × steps."""
        return np.array([sum(exchanges[name] for name in group) for group in self.groups])

    def plan_around(self, exchanges: Exchanges) -> Plan:
        """The community's plan, with the members' exchanges as they are."""
        return self._planner.solve(self._describe(exchanges))

    def subproblem(self, exchanges: Exchanges, size_kw: float) -> Subproblem:
        """Return its subproblem in the groups' sums. Around their means, they vary over scenarios as those given do."""
        sums_kw = self.summed(exchanges)
        means_kw = np.array([self.mean(each) for each in sums_kw])
        reach_kw = np.abs(means_kw).max() + 20 * size_kw

        def formulate() -> tuple[Formulation, Expr]:
            wanted: list[Expr] = []

            def power(group: int, model: Problem) -> Expr:
                if not wanted:
                    wanted.append(model.program.variable(means_kw.shape, -reach_kw, reach_kw))
                return wanted[0][group : group + 1] + (sums_kw[group] - means_kw[group])

            powers: dict[str, Any] = dict.fromkeys(self.members, np.zeros((1, self.empty.steps)))
            model = self._describe(powers | {group[0]: partial(power, at) for at, group in enumerate(self.groups)})
            return Formulation.of(model, self.site.planning.risk, self._planner.unavoidable_peaks), wanted[0]

        return Subproblem(self.site, formulate, size_kw)

    def _describe(self, powers: Mapping[str, Any]) -> Problem:
        stand_ins = {name: _StandIn.model_construct(power_kw=power) for name, power in powers.items()}
        site = replace(self.site, assets={**self.site.assets, **stand_ins})
        model = build_problem(site, self._state, self.scenario_set, self.information)
        weigh_by(model, self.highest_price_per_kwh)
        return model


def _words(block: Any) -> Iterator[str]:
    if isinstance(block, Mapping):
        yield from _words([*block, *block.values()])
    elif isinstance(block, list):
        for each in block:
            yield from _words(each)
    elif isinstance(block, str):
        yield block
