"""What a community adds to the markets of its file."""

from typing import Any

import numpy as np

from gridkeel.model.component import Market
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import Signal

FEE = "sharing_fee"


class Fee(Market):
    """The sharing fee: fee × (Σ what each participant takes − what the community takes).

    So each member's meter charges it on import, and the community's refunds it and charges the common assets.
    """

    per_kwh: float
    common_assets: tuple[str, ...] = ()

    def build(self, model: Problem, state: None) -> None:
        model.meter.breakpoints.append(PriceBreakpoint(0.0, self.per_kwh, 0.0, FEE))
        for name in self.common_assets:
            power_kw = model.power_of(name)
            taken_kw = model.program.variable(power_kw.shape)
            model.require(taken_kw >= power_kw)
            model.pay(FEE, taken_kw * (-self.per_kwh * model.hours))

    def settle(self, state: None, metered: Metered, now: StepContext) -> Outcome:
        taken_kw = max(metered.grid_kw, 0.0) - sum(max(metered.power_kw[name], 0.0) for name in self.common_assets)
        return Outcome(None, {FEE: taken_kw * self.per_kwh * now.hours})


class PriceLevel(Market):
    """Where the shared meter has no prices, two that cancel show by how much a risk to its limits is to weigh."""

    prices: Any

    def signals(self) -> list[Signal]:
        return []  # they are the members'

    def build(self, model: Problem, state: None) -> None:
        level = max((float(np.abs(model.series(each)).max()) for each in self.prices), default=0.0)
        model.meter.breakpoints += [PriceBreakpoint(0.0, level, level), PriceBreakpoint(0.0, -level, -level)]
