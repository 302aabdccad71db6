"""What electrolysers and fuel cells share."""

from collections.abc import Mapping

from pydantic import Field

from gridkeel.assets.shared.unit import OnOffUnit
from gridkeel.assets.shared.unit_physics import UnitsState
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, HYDROGEN, Outcome, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.settings import NonNegative


class Stack(OnOffUnit):
    """Units between electricity and hydrogen. Their powers are electric, and hydrogen counts at 33.33 kWh/kg."""

    wear_cost_per_kwh: NonNegative = Field(0.0, description="The cost of each electric kWh.")

    @property
    def hydrogen_per_kw(self) -> float:
        raise NotImplementedError

    @property
    def marginal_cost_per_kwh(self) -> float:
        return self.wear_cost_per_kwh

    def build(self, model: Problem, state: UnitsState) -> None:
        schedule, tanks, per_kwh = self.schedule(model, state), model.carriers[HYDROGEN], 1 / self.hydrogen_per_kw
        model.consume(ELECTRICITY, schedule.output_kw * self.sign)
        model.consume(HYDROGEN, schedule.output_kw * (-self.sign * self.hydrogen_per_kw))
        model.pay("wear", schedule.output_kw * (self.wear_cost_per_kwh * model.hours))
        model.prefer_early(schedule.output_kw)
        model.headroom(
            lambda: self.headroom(model, schedule)._replace(
                stored_kwh=tanks.stored(per_kwh), room_kwh=tanks.room(per_kwh)
            )
        )

    def default_rule(self, state: UnitsState, now: StepContext) -> Rule:
        """Return the rule that takes the surplus, or covers the deficit, that the batteries leave."""
        return Rule(0.0, ANY_POWER, ANY_POWER, self.tier, self.wear_cost_per_kwh)

    def idle_rule(self, state: UnitsState, now: StepContext) -> Rule:
        return Rule(0.0)

    def coupling(self, now: StepContext) -> Mapping[str, float]:
        return {HYDROGEN: -self.hydrogen_per_kw}

    def advance(self, state: UnitsState, power_kw: float, now: StepContext) -> Outcome:
        outcome = super().advance(state, power_kw, now)
        return outcome._replace(costs={**outcome.costs, "wear": abs(power_kw) * now.hours * self.wear_cost_per_kwh})
