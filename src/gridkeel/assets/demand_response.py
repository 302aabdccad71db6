"""A load that can be cut for a price."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.profile import Profile
from gridkeel.lp import Expr, Operand, as_expr
from gridkeel.model.adjustments import UNPRICED_LOST_LOAD, may_go_dark
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, GENERATORS, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Problem
from gridkeel.model.settings import Conflict, NonNegative, Positive, Settings
from gridkeel.timeseries.timeline import Floats, Timeline

_CLOSE_KW = 1e-6


class CurtailmentStep(Settings):
    """One step of a contract to cut load."""

    kw: Positive = Field(description="How much more can be cut, after the steps before it.")
    price_per_kwh: NonNegative = Field(description="What each kWh of it costs.")


@dataclass(frozen=True)
class OrderedCut:
    """What a rule asks to be cut, for one step."""

    cut_kw: float = 0.0


@ASSETS.register("demand_response")
class DemandResponse(Profile):
    """A load that can be cut in priced steps. What lies beyond its steps is lost only where there is no grid.

    Equation 12 of MansourLakouraj et al., "Exploitation of Microgrid Flexibility in Distribution System Hosting
    Prosumers", but that the least cut holds only while it is called.
    """

    shape = "load"

    steps: list[CurtailmentStep] = Field(min_length=1, max_length=100, description="What can be cut, cheapest first.")
    min_cut_kw: NonNegative = Field(0.0, description="The least that is cut while it is called.")

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if any(later.price_per_kwh < earlier.price_per_kwh for earlier, later in pairwise(self.steps)):
            raise Conflict("steps", "has a step that is cheaper than the one before. List the cheapest first.")
        if self.min_cut_kw > self.most_cut_kw:
            raise Conflict("min_cut_kw", f"is more than all steps together ({self.most_cut_kw:g} kW). Lower it.")
        return self

    @property
    def most_cut_kw(self) -> float:
        return sum(step.kw for step in self.steps)

    def initial_state(self, timeline: Timeline, step: int) -> OrderedCut:
        return OrderedCut()

    def build(self, model: Problem, state: OrderedCut) -> None:
        demand_kw = model.series(self.power)
        # One schedule for all scenarios can cut only what each of them has.
        most_kw = np.clip(
            demand_kw if model.information.full_recourse else demand_kw.min(axis=0)[None], 0.0, self.most_cut_kw
        )
        cut_kw, before_kw = as_expr(np.zeros(model.shape)), 0.0
        for step in self.steps:
            part_kw = model.power(upper=np.clip(most_kw - before_kw, 0.0, step.kw))
            model.pay("demand_response", part_kw * (step.price_per_kwh * model.hours))
            cut_kw, before_kw = cut_kw + part_kw, before_kw + step.kw
        model.consume(ELECTRICITY, demand_kw - cut_kw)
        may_go_dark(model, demand_kw - np.where(most_kw < self.min_cut_kw, 0.0, most_kw))
        model.prefer_early(cut_kw)
        model.show("cut_kw", cut_kw)
        model.tally("cut_kwh", cut_kw * model.hours)
        hold = self._call(model, cut_kw, most_kw) if self.min_cut_kw else None
        price = self.steps[0].price_per_kwh
        could_kw = np.where(most_kw < self.min_cut_kw, 0.0, most_kw)
        model.headroom(lambda: Headroom(could_kw - cut_kw, cut_kw, cost_per_kwh=price, hold=hold))

    def _call(self, model: Problem, cut_kw: Expr, most_kw: Floats) -> Callable[[Expr, Expr, Expr], None]:
        """Cut nothing, or at least the least cut. Return what keeps that true of a cut that is to be varied."""
        is_called = model.program.variable(model.shape, upper=1.0, integer=True)

        def keep_between(more_kw: Operand, less_kw: Operand, _: Operand = 0.0) -> None:
            model.require(cut_kw + more_kw <= is_called * most_kw)
            model.require(cut_kw - less_kw >= is_called * self.min_cut_kw)

        keep_between(0.0, 0.0)
        return keep_between

    def rule(self, planned: Planned) -> Rule:
        cut_kw = planned.shown["cut_kw"]
        return self._ready()._replace(last_resort=cut_kw < _CLOSE_KW, orders={"cut_kw": cut_kw})

    def default_rule(self, state: OrderedCut, now: StepContext) -> Rule:
        return self._ready()

    def _ready(self) -> Rule:
        """Return the rule that gives it a turn among the generators, by price."""
        return Rule(inf, None, ANY_POWER, GENERATORS, self.steps[0].price_per_kwh, last_resort=True)

    def instructed(self, state: OrderedCut, rule: Rule) -> OrderedCut:
        return OrderedCut(rule.orders.get("cut_kw", 0.0))

    def feasible_kw(self, state: OrderedCut, wanted_kw: float, now: StepContext) -> float:
        """Return the demand less the cut. A rule cannot know the demand, so it asks for an infinite power."""
        demand_kw = now.value(self.power)
        cut_kw = state.cut_kw if wanted_kw == inf else demand_kw - wanted_kw
        most_kw = min(self.most_cut_kw, demand_kw)
        if cut_kw < _CLOSE_KW or most_kw < self.min_cut_kw:
            return demand_kw
        return demand_kw - min(max(cut_kw, self.min_cut_kw), most_kw)

    def advance(self, state: OrderedCut, power_kw: float, now: StepContext) -> Outcome:
        cost, cut_kw = 0.0, 0.0
        missing_kw = max(now.value(self.power) - power_kw, 0.0)
        for step in self.steps:
            part_kw = min(missing_kw - cut_kw, step.kw)
            cost, cut_kw = cost + part_kw * step.price_per_kwh * now.hours, cut_kw + part_kw
        tallies = {"cut_kwh": cut_kw * now.hours, "lost_load_kwh": (missing_kw - cut_kw) * now.hours}
        if tallies["lost_load_kwh"]:
            tallies[UNPRICED_LOST_LOAD] = tallies["lost_load_kwh"]
        return Outcome(OrderedCut(), {"demand_response": cost}, {"cut_kw": cut_kw}, tallies)
