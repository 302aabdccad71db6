"""Electric demand."""

import numpy as np
from pydantic import Field

from gridkeel.assets.shared.profile import Profile
from gridkeel.model.adjustments import UNPRICED_LOST_LOAD, may_go_dark
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, SHEDDING, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import LARGEST, NonNegative


@ASSETS.register("load")
class Load(Profile):
    """Electric demand."""

    shape = "load"

    lost_load_cost_per_kwh: NonNegative | None = Field(
        None, description="It may be shed at this cost, freely in each scenario. The cheapest load is shed first."
    )

    def build(self, model: Problem, state: None) -> None:
        demand_kw = model.series(self.power)
        model.consume(ELECTRICITY, demand_kw)
        if self.lost_load_cost_per_kwh is not None:
            model.may_shed(np.maximum(demand_kw, 0), self.lost_load_cost_per_kwh, "lost_load")
        else:
            may_go_dark(model, demand_kw)

    def rule(self, planned: Planned) -> Rule:
        served, cost = self._served(), self.lost_load_cost_per_kwh
        if cost is not None and cost < planned.export_price_per_kwh:
            return served._replace(power_kw=0.0)
        if cost is not None and cost < planned.import_price_per_kwh:
            return served._replace(follow_kw=ANY_POWER)
        return served._replace(last_resort=planned.shown.get("shed_kw", 0.0) < 1e-6)

    def default_rule(self, state: None, now: StepContext) -> Rule:
        return self._served()

    def _served(self) -> Rule:
        cost = LARGEST if self.lost_load_cost_per_kwh is None else self.lost_load_cost_per_kwh
        return Rule(np.inf, defend_kw=ANY_POWER, tier=SHEDDING, cost_per_kwh=cost, last_resort=True)

    def feasible_kw(self, state: None, wanted_kw: float, now: StepContext) -> float:
        demand_kw = now.value(self.power)
        may_shed = self.lost_load_cost_per_kwh is not None or now.max_import_kw == 0
        return min(demand_kw, max(wanted_kw, 0.0)) if may_shed else demand_kw

    def advance(self, state: None, power_kw: float, now: StepContext) -> Outcome:
        lost_kwh, cost = (now.value(self.power) - power_kw) * now.hours, self.lost_load_cost_per_kwh
        tallies = {"lost_load_kwh": lost_kwh}
        if cost is None:
            return Outcome(None, tallies=tallies | {UNPRICED_LOST_LOAD: lost_kwh} if lost_kwh else tallies)
        return Outcome(None, {"lost_load": lost_kwh * cost}, tallies=tallies)
