"""The keys under `planning` that say how the future is forecast."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from gridkeel.model.settings import NonNegative, Number, Settings, Share, auto

MOST_SCENARIOS = 50_000


class Errors(Settings):
    """How forecasts go wrong. The model's name alone will do: `errors: gaussian`."""

    model: Literal["replay", "gaussian", "arma", "beta_weibull"] = Field(
        "replay",
        description="`replay` repeats the errors of recent days. `gaussian` errors grow with lead time. `arma` is "
        "fitted to recent errors unless given. `beta_weibull` draws sun and wind from those distributions.",
    )
    load_sigma: NonNegative = Field(0.05, description="A load's day-ahead error, as a share of its forecast.")
    generation_sigma: NonNegative = Field(0.1, description="The same for PV and wind.")
    correlation: Share = Field(0.0, description="Between one step's error and the next, for the drawn models.")
    ar: list[Number] | None = Field(None, max_length=10, description="The autoregressive coefficients of `arma`.")
    ma: list[Number] | None = Field(None, max_length=10, description="Its moving-average coefficients.")

    @field_validator("ar")
    @classmethod
    def _settles(cls, ar: list[float] | None) -> list[float] | None:
        import numpy as np

        if ar and np.abs(np.roots([1.0, *(-each for each in ar)])).max() >= 1:
            raise ValueError("makes errors grow without bound. Give coefficients of a stationary process, like [0.9].")
        return ar


class Reduction(Settings):
    """Keep fewer scenarios than were drawn or given."""

    to: int = Field(ge=1, le=MOST_SCENARIOS, description="How many to keep.")
    method: Literal["fast_forward", "kmeans"] = Field(
        "fast_forward", description="`fast_forward` picks scenarios; `kmeans` takes the means of clusters."
    )


def _named(written: Any) -> Any:
    return {"model": written} if isinstance(written, str) else written


class Uncertainty(Settings):
    scenarios: int | None = Field(
        None,
        json_schema_extra=auto,
        ge=1,
        le=MOST_SCENARIOS,
        description="How many to draw. `auto`: as many as the site solves quickly.",
    )
    seed: int = Field(0, ge=0, description="The same inputs and seed give the same output.")
    probabilities: list[Share] | None = Field(None, description="Of the given `scenarios_kw`. Default: equal.")
    forecaster: Literal["regression", "persistence"] = Field(
        "regression", description="`regression` learns from the site's past; `persistence` repeats yesterday."
    )
    errors: Annotated[Errors, BeforeValidator(_named, json_schema_input_type=Errors | str)] = Field(
        default_factory=Errors, description="How forecasts go wrong."
    )
    reduce: Reduction | None = Field(None, description="Keep fewer scenarios than were drawn or given.")
    unpublished_prices: Literal["forecast", "stop"] = Field(
        "forecast", description="Whether prices that are not yet out are forecast, or the horizon stops at them."
    )
    value_stores: bool = Field(
        True,
        description="Where storage is the only decision, take the command from their value under all that may "
        "happen, by dynamic programming. If false, it always comes from the schedule.",
    )

    @field_validator("probabilities")
    @classmethod
    def _add_up(cls, probabilities: list[float] | None) -> list[float] | None:
        if probabilities is not None and abs(sum(probabilities) - 1) > 0.011:
            raise ValueError(f"add up to {sum(probabilities):g}. Make them add up to 1.")
        return probabilities
