"""Demand for heat."""

import numpy as np

from gridkeel.assets.shared.profile import Profile
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import HEAT, Planned, Rule, StepContext
from gridkeel.model.problem import Problem


@ASSETS.register("heat_load")
class HeatLoad(Profile):
    """Demand on the heat balance. What the sources and storages cannot give is a shortfall."""

    carrier, shape = HEAT, "load"

    def build(self, model: Problem, state: None) -> None:
        model.consume(HEAT, np.maximum(model.given(self.power), 0))

    def rule(self, planned: Planned) -> Rule:
        return Rule(np.inf)

    def feasible_kw(self, state: None, wanted_kw: float, now: StepContext) -> float:
        return max(now.value(self.power), 0.0)
