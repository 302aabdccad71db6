"""A heat pump on the heat balance."""

from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.curves import COP, Cop, read_off
from gridkeel.assets.shared.unit import OnOffUnit
from gridkeel.assets.shared.unit_physics import UnitsState
from gridkeel.lp import Numbers
from gridkeel.model.carrier import ConversionValue
from gridkeel.model.component import ASSETS
from gridkeel.model.limits import PositiveRatedPower
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, GENERATORS, HEAT, Planned, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import Series, Temperature
from gridkeel.model.settings import Conflict


@ASSETS.register("heat_pump")
class HeatPump(OnOffUnit):
    """A heat pump: heat = COP(outdoor temperature) × power. With `cop: 1` it is an electric boiler."""

    sign = 1
    usual_response_s = 300.0

    max_kw: PositiveRatedPower = Field(description="The most electric power that it takes.")
    cop: Cop = Field(description=f"The heat given for each kWh taken: {COP}")
    outdoor_c: Temperature | None = Field(None, description="The temperature of its source, for a table of `cop`.")

    @model_validator(mode="after")
    def _can_look_up(self) -> Self:
        if len(self.cop) > 1 and self.outdoor_c is None:
            raise Conflict("cop", "is a table by temperature. Add outdoor_c, or give one number.")
        return self

    def _cop(self, read: Callable[[Series], Numbers]) -> Numbers:
        return read_off(self.cop, read(self.outdoor_c) if self.outdoor_c else 0.0)

    def build(self, model: Problem, state: UnitsState) -> None:
        schedule, cop, heat = self.schedule(model, state), self._cop(model.given), model.carriers[HEAT]
        model.consume(ELECTRICITY, schedule.output_kw)
        model.consume(HEAT, -schedule.output_kw * cop)
        model.prefer_early(schedule.output_kw)
        self.may_dump(model, HEAT, schedule.output_kw * cop)
        heat.conversion_values.append(ConversionValue(1 / float(np.mean(cop))))
        model.headroom(
            lambda: self.headroom(model, schedule)._replace(
                stored_kwh=heat.stored(1 / cop), room_kwh=heat.room(1 / cop)
            )
        )

    def rule(self, planned: Planned) -> Rule:
        """Return a rule that follows the meter with the planned units, and starts or stops them for heat."""
        heat_price = planned.import_price_per_kwh / max(self.cop.values())
        rule = super().rule(planned) if self.switches else Rule(planned.power_kw, planned.band_kw, tier=GENERATORS)
        return rule._replace(defend_kw=ANY_POWER, cost_per_kwh=heat_price, standby=False)

    def default_rule(self, state: UnitsState, now: StepContext) -> Rule:
        """Return the rule that follows the demand for heat, before any other source."""
        return Rule(0.0, None, ANY_POWER, GENERATORS, last_resort=True)

    def coupling(self, now: StepContext) -> Mapping[str, float]:
        return {HEAT: -float(self._cop(now.value))}
