"""A heat pump on the heat balance."""

from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.curves import COP, Cop, read_off
from gridkeel.lp import Numbers
from gridkeel.model.carrier import ConversionValue
from gridkeel.model.component import ASSETS, Asset
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, GENERATORS, HEAT, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Problem
from gridkeel.model.series import Series, Temperature
from gridkeel.model.settings import Conflict, Positive


@ASSETS.register("heat_pump")
class HeatPump(Asset):
    """A heat pump: heat = COP(outdoor temperature) × power. With `cop: 1` it is an electric boiler."""

    max_kw: Positive = Field(description="The most electric power that it takes.")
    cop: Cop = Field(description=f"The heat given for each kWh taken: {COP}")
    outdoor_c: Temperature | None = Field(None, description="The temperature of its source, for a table of `cop`.")

    @model_validator(mode="after")
    def _can_look_up(self) -> Self:
        if len(self.cop) > 1 and self.outdoor_c is None:
            raise Conflict("cop", "is a table by temperature. Add outdoor_c, or give one number.")
        return self

    @property
    def rated_kw(self) -> tuple[float, float]:
        return 0.0, self.max_kw

    def _cop(self, read: Callable[[Series], Numbers]) -> Numbers:
        return read_off(self.cop, read(self.outdoor_c) if self.outdoor_c else 0.0)

    def build(self, model: Problem, state: None) -> None:
        power, cop, heat = model.power(upper=self.max_kw), self._cop(model.given), model.carriers[HEAT]
        model.consume(ELECTRICITY, power)
        model.consume(HEAT, -power * cop)
        model.prefer_early(power)
        heat.conversion_values.append(ConversionValue(1 / float(np.mean(cop))))
        model.headroom(lambda: Headroom(power, self.max_kw - power, heat.stored(1 / cop), heat.room(1 / cop)))

    def rule(self, planned: Planned) -> Rule:
        heat_price = planned.import_price_per_kwh / max(self.cop.values())
        return Rule(planned.power_kw, planned.band_kw, ANY_POWER, GENERATORS, heat_price)

    def default_rule(self, state: None, now: StepContext) -> Rule:
        """Return the rule that follows the demand for heat, before any other source."""
        return Rule(0.0, None, ANY_POWER, GENERATORS, last_resort=True)

    def feasible_kw(self, state: None, wanted_kw: float, now: StepContext) -> float:
        return min(max(wanted_kw, 0.0), self.max_kw)

    def coupling(self, now: StepContext) -> Mapping[str, float]:
        return {HEAT: -float(self._cop(now.value))}
