"""An electrolyser."""

from pydantic import Field

from gridkeel.assets.shared.flexible import CLOSE
from gridkeel.assets.shared.hydrogen import Stack
from gridkeel.assets.shared.unit_physics import UnitsState
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import FLEXIBLE_LOADS, GENERATORS, STORAGE, Planned, Rule
from gridkeel.model.problem import Problem
from gridkeel.model.settings import Efficiency


@ASSETS.register("electrolyser")
class Electrolyser(Stack):
    """An electrolyser: hydrogen = efficiency × power."""

    sign, tier = 1, FLEXIBLE_LOADS

    efficiency: Efficiency = Field(0.65, description="The hydrogen, by its lower heating value, from a kWh taken.")

    @property
    def hydrogen_per_kw(self) -> float:
        return self.efficiency

    def build(self, model: Problem, state: UnitsState) -> None:
        super().build(model, state)
        if self._starts_freely:
            model.balancing.add(model.owner)
            model.declare_rows()

    def rule(self, planned: Planned) -> Rule:
        """Return a rule that yields before the batteries and takes what they leave, since hydrogen loses more."""
        rule = super().rule(planned)
        if not self._starts_freely:
            return rule
        tier = STORAGE if planned.power_kw > CLOSE else GENERATORS
        return rule._replace(defend_kw=self.rated_kw, tier=tier, cost_per_kwh=0.0)

    def island_rule(self, rule: Rule) -> Rule:
        """The batteries fill first: a plan would leave them room for a surplus that may never come."""
        return rule._replace(power_kw=0.0, tier=GENERATORS, orders={}) if self._starts_freely else rule

    @property
    def _starts_freely(self) -> bool:
        return not (self.start_cost or self.running_cost_per_hour or self.min_up or self.min_down)
