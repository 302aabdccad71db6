"""Lighting, ventilation, or any load that can be turned down at a price."""

import numpy as np
from pydantic import Field

from gridkeel.assets.shared.flexible import CLOSE
from gridkeel.assets.shared.profile import Profile
from gridkeel.model.adjustments import UNPRICED_LOST_LOAD, may_go_dark
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, GENERATORS, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Problem
from gridkeel.model.settings import NonNegative, Share


@ASSETS.register("dimmable_load")
class DimmableLoad(Profile):
    """A load that can be turned down at a price. Its series are what it would take undimmed, and nothing is made up."""

    shape = "load"

    dimmable_share: Share = Field(description="The most of its power that it can go without.")
    dimming_cost_per_kwh: NonNegative = Field(description="The cost of each kWh that it goes without.")

    def build(self, model: Problem, state: None) -> None:
        most_kw = np.maximum(model.given(self.power), 0) * self.dimmable_share
        dimmed, cost = model.power(upper=most_kw), self.dimming_cost_per_kwh
        model.consume(ELECTRICITY, model.series(self.power) - dimmed)
        model.pay("dimming", dimmed * (cost * model.hours))
        may_go_dark(model, model.series(self.power) - most_kw)
        model.prefer_early(dimmed)
        model.show("dimmed_kw", dimmed)
        model.headroom(lambda: Headroom(most_kw - dimmed, dimmed, cost_per_kwh=cost))

    def rule(self, planned: Planned) -> Rule:
        cost = self.dimming_cost_per_kwh
        undimmed = Rule(np.inf, None, ANY_POWER, GENERATORS, cost)
        if planned.band_kw and cost < planned.export_price_per_kwh:
            return undimmed._replace(power_kw=0.0)
        if planned.band_kw and cost < planned.import_price_per_kwh:
            return undimmed._replace(follow_kw=ANY_POWER)
        return undimmed._replace(power_kw=planned.power_kw) if planned.shown["dimmed_kw"] > CLOSE else undimmed

    def default_rule(self, state: None, now: StepContext) -> Rule:
        return Rule(np.inf, None, ANY_POWER, GENERATORS, self.dimming_cost_per_kwh, last_resort=True)

    def feasible_kw(self, state: None, wanted_kw: float, now: StepContext) -> float:
        full_kw = now.value(self.power)
        return min(full_kw, max(wanted_kw, full_kw * (1 - self.dimmable_share)))

    def advance(self, state: None, power_kw: float, now: StepContext) -> Outcome:
        dimmed_kw = max(now.value(self.power) - power_kw, 0.0)
        dark_kwh = (dimmed_kw - now.value(self.power) * self.dimmable_share) * now.hours
        tallies = {UNPRICED_LOST_LOAD: dark_kwh} if now.islanded and dark_kwh > CLOSE else {}
        costs = {"dimming": dimmed_kw * now.hours * self.dimming_cost_per_kwh}
        return Outcome(None, costs, {"dimmed_kw": dimmed_kw}, tallies)
