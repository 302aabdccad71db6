"""What loads, PV and wind share: a power that is measured or forecast, not chosen."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, field_validator, model_validator

from gridkeel.model.component import Asset
from gridkeel.model.operation import ANY_POWER, CURTAILMENT, ELECTRICITY, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import MeasuredPower, Measures, Series, Signal, StatedPower
from gridkeel.model.series_forms import Shape
from gridkeel.model.settings import Conflict, Settings

MOST_SCENARIOS = 50_000


class Quantiles(Settings):
    """A forecast with its uncertainty."""

    p10: StatedPower = Field(description="The power is below this one time in ten.")
    p50: StatedPower = Field(description="The median.")
    p90: StatedPower = Field(description="The power is above this one time in ten.")


class Profile(Asset):
    """An asset whose power is given. All its series are written positive."""

    shape: ClassVar[Shape]

    measured_kw: MeasuredPower | None = Field(None, description="Its history, from which gridkeel forecasts.")
    forecast_kw: StatedPower | Quantiles | None = Field(
        None,
        description="Your own forecast: a series, or `{p10, p50, p90}` with a series each. "
        "Beside `measured_kw`, its past errors give the uncertainty.",
    )
    scenarios_kw: list[StatedPower] | None = Field(
        None,
        min_length=1,
        max_length=MOST_SCENARIOS,
        description="Your own scenarios. The i-th of every asset belong together.",
    )
    drivers: list[Annotated[Series, Measures("")]] = Field(
        [],
        max_length=20,
        description="Outside series that help to forecast it, such as temperature. "
        "Give a weather forecast its `published` time.",
    )

    @field_validator("forecast_kw", mode="wrap")
    @classmethod
    def _one_form(cls, written: Any, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        """Tell the two forms apart here, so that an error speaks of the one that was meant."""
        if isinstance(written, dict) and written.keys() & Quantiles.model_fields.keys():
            return Quantiles.model_validate(written, context=info.context)
        return None if written is None else Measures("kW", "always", "load").parse(written, info)

    @model_validator(mode="after")
    def _has_one_future(self) -> Self:
        if self.forecast_kw is not None and self.scenarios_kw is not None:
            raise Conflict("scenarios_kw", "stands beside forecast_kw. Keep one of the two.")
        if not self.has_power():
            raise ValueError("says nothing of its power. Give measured_kw, forecast_kw or scenarios_kw.")
        return self

    def has_power(self) -> bool:
        return any(series is not None for series in (self.measured_kw, self.forecast_kw, self.scenarios_kw))

    @property
    def power(self) -> Series:
        """What stands for its real power: the measurement, or else the forecast, or else the first scenario."""
        forecast = self.forecast_kw.p50 if isinstance(self.forecast_kw, Quantiles) else self.forecast_kw
        return self.measured_kw or forecast or (self.scenarios_kw or [])[0]

    def signals(self) -> list[Signal]:
        given = self.forecast_kw
        forecast, quantiles = (given.p50, (given.p10, given.p90)) if isinstance(given, Quantiles) else (given, None)
        scenarios = tuple(self.scenarios_kw or ())
        sign = 0 if self.carrier != ELECTRICITY else 1 if self.shape == "load" else -1
        return [Signal(self.power, self.shape, forecast, quantiles, scenarios, None, tuple(self.drivers), sign)]


class Renewable(Profile):
    """Output that the weather gives. A negative value is the plant's own use, and cannot be cut."""

    curtailable: bool = Field(False, description="Whether its output may be cut, freely in each scenario.")

    def build(self, model: Problem, state: None) -> None:
        output_kw = model.series(self.power)
        model.consume(ELECTRICITY, -output_kw)
        if self.curtailable:
            model.may_curtail(np.maximum(output_kw, 0))

    def rule(self, planned: Planned) -> Rule:
        if self.curtailable and planned.import_price_per_kwh < 0:
            return Rule(0.0, defend_kw=ANY_POWER, tier=CURTAILMENT)
        spares_export = self.curtailable and planned.export_price_per_kwh < 0
        return Rule(-np.inf, ANY_POWER if spares_export else None, ANY_POWER, CURTAILMENT)

    def default_rule(self, state: None, now: StepContext) -> Rule:
        return Rule(-np.inf, defend_kw=ANY_POWER, tier=CURTAILMENT)

    def feasible_kw(self, state: None, wanted_kw: float, now: StepContext) -> float:
        full_kw = -now.value(self.power)
        # With no grid to take it, any inverter backs off.
        return max(full_kw, min(wanted_kw, 0.0)) if self.curtailable or now.islanded else full_kw

    def advance(self, state: None, power_kw: float, now: StepContext) -> Outcome:
        spilled_kwh = (now.value(self.power) + power_kw) * now.hours
        return Outcome(None, tallies={"generated_kwh": -power_kw * now.hours, "spilled_kwh": spilled_kwh})
