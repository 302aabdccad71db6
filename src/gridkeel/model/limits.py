"""Limits on power and temperature, each of which is a number or a series."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, ValidationInfo, ValidatorFunctionWrapHandler
from pydantic_core import CoreSchema, core_schema

from gridkeel.errors import InputError
from gridkeel.lp import Numbers
from gridkeel.model.series import Measures, Series
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import NonNegative, Number, Positive
from gridkeel.timeseries.archive import Recorded
from gridkeel.timeseries.timeline import DAY_S, Floats

if TYPE_CHECKING:
    from gridkeel.model.operation import StepContext
    from gridkeel.model.problem import Problem

_LEAST_RATING_KW = 1e-9  # of a limit that must be above zero, where its series never is
_SAMPLE_YEAR_S = 54 * 365 * DAY_S  # any year shows all the values of a calendar


class TimeVarying(float):
    """A limit that was written as a series. As a number it is a power's highest value, or a temperature's mean.

    Ratings and checks across keys use the number. Plans and the plant use `over_horizon` and `in_step`.
    """

    series: Series
    least: float
    most: float


@dataclass(frozen=True)
class OrSeries:
    """Lets a number's field take a series. A `rating` is never passed, whatever values come in later."""

    unit: str
    rating: bool = False

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_wrap_validator_function(self._parse, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"anyOf": [handler(schema), {"type": "object", "x-kind": "series"}]}

    def _parse(self, written: object, as_number: ValidatorFunctionWrapHandler, info: ValidationInfo) -> float:
        if isinstance(written, TimeVarying):
            return written
        if not (isinstance(written, dict) or (hasattr(written, "index") and hasattr(written, "dtype"))):
            return as_number(written)
        series = Measures(self.unit, "always").parse(written, info)
        values, is_power = _all_values(series, info.context or {}), self.unit == "kW"
        if is_power and values.min() < 0:
            raise ValueError(f"has the value {values.min():g}. Write limits positive, whichever way the power flows.")
        nominal = max(values.max(), _LEAST_RATING_KW * self.rating) if is_power else values.mean()
        limit = TimeVarying(as_number(float(nominal)))
        limit.series, limit.least, limit.most = series, 0.0 if is_power else -inf, float(limit) if self.rating else inf
        return limit


def _all_values(series: Series, context: dict[str, Any]) -> Floats:
    if context.get("files") is None:
        raise ValueError("must be a number here.")
    timeline = context["timeline"]
    try:
        track = series.form.track(series.quantity, LoadContext(timeline, context["files"]))
    except InputError as error:
        raise ValueError(" ".join(error.problems)) from None
    first = timeline.step_holding(_SAMPLE_YEAR_S)
    ends = (track.start, track.stop) if isinstance(track, Recorded) else (first, first + 371 * timeline.steps_per_day)
    values = track.values(timeline.span(*ends))
    if np.isnan(values).all():
        raise ValueError("holds no value. A limit needs at least one when the site is loaded.")
    return values[~np.isnan(values)]


RatedPower = Annotated[NonNegative, OrSeries("kW", rating=True)]
PositiveRatedPower = Annotated[Positive, OrSeries("kW", rating=True)]
PowerLimit = Annotated[NonNegative, OrSeries("kW")]
TemperatureLimit = Annotated[Number, OrSeries("degC")]


def over_horizon(limit: float, model: Problem) -> Numbers:
    """Return a limit in each step of a plan: the number, or its series' mean over the scenarios."""
    if not isinstance(limit, TimeVarying):
        return limit
    return model.mean(np.clip(model.series(limit.series), limit.least, limit.most))[0]


def in_step(limit: float, now: StepContext, ahead: int = 0) -> float:
    """Return a limit in this step of the plant, or so many steps ahead, as far as that is known."""
    if not isinstance(limit, TimeVarying):
        return limit
    is_known = getattr(limit.series.form, "published", None) != "after"
    return min(max(now.read(limit.series.key, now.step + ahead * is_known), limit.least), limit.most)
