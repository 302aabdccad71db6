"""The site file's `planning` block."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from gridkeel.errors import suggest
from gridkeel.lp import Solver
from gridkeel.model.component import Asset, net_load_signs
from gridkeel.model.operation import MODES, Mode
from gridkeel.model.settings import Conflict, Duration, NonNegative, Number, Place, Settings, Share, auto
from gridkeel.site.uncertainty import Uncertainty


class Risk(Settings):
    """Minimise (1 − weight) × expected cost + weight × CVaR."""

    level: float = Field(
        0.95, ge=0, lt=1, description="CVaR is the mean cost of the worst 1 − level of the probability."
    )
    weight: Share = Field(0.0, description="How much CVaR counts.")
    bound: Annotated[Number, Field(ge=1)] | None = Field(
        None,
        description="CVaR stays within this multiple of the expected cost. A plan may meet it by spending more in "
        "cheap scenarios, so `weight` is usually the better choice.",
    )

    @property
    def counts(self) -> bool:
        return bool(self.weight or self.bound)


def _two_bounds(written: Any) -> Any:
    if not isinstance(written, list | tuple) or len(written) != 2:
        raise ValueError("must be two numbers, the least and the most error, like [-50, 50].")
    return written


def _in_order(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"starts above its end. Write the least error first: [{bounds[1]:g}, {bounds[0]:g}].")
    return bounds


ErrorBounds = Annotated[tuple[Number, Number], BeforeValidator(_two_bounds), AfterValidator(_in_order)]


class Robust(Settings):
    """What `method: robust` covers. An error is the actual power less its forecast, both written positive."""

    error_kw: dict[str, ErrorBounds] = Field({}, description="By asset: `[least, most]` error.")
    error_share: dict[str, Share] = Field({}, description="By asset: its error either way, as a share of its forecast.")
    confidence: Share = Field(
        0.9, description="Where no bounds are given, they hold this share of the errors that history shows."
    )
    budget: Duration | None = Field(
        None, description="For how long, in all, errors may be at their bounds. Default: the whole horizon."
    )
    objective: Literal["nominal", "worst_case"] = Field(
        "nominal", description="Minimise the cost at the forecast, or at the worst errors and prices within bounds."
    )


class Reserve(Settings):
    """What running generators keep free in every step, under any method."""

    spinning_kw: NonNegative = Field(0.0, description="Spare power, for the loss of a unit.")
    up_kw: NonNegative = Field(0.0, description="Regulation upwards, beside the spinning reserve.")
    down_kw: NonNegative = Field(0.0, description="Regulation downwards.")


class Modes(Settings):
    """A battery's modes. Where it has a device, that says which there are and whether it takes watts."""

    available: list[Mode] = Field(
        list(MODES),
        min_length=1,
        description="`auto` follows the meter, `hold` takes a surplus alone, and `charge` and `discharge` are forced.",
    )
    takes_watts: bool = Field(True, description="If false, `charge` and `discharge` run at the battery's full power.")
    min_stay: Duration = Field("15min", validate_default=True, description="The shortest time in a mode.")
    min_saving: NonNegative | None = Field(
        None,
        json_schema_extra=auto,
        description="What a change of mode must save. `auto`: 0.2% of what a full battery's energy costs.",
    )

    @field_validator("available")
    @classmethod
    def _can_rest(cls, available: list[Mode]) -> list[Mode]:
        if not {"auto", "hold"} & set(available):
            raise ValueError("has no mode in which the battery can stay. Add auto or hold.")
        return available


class Planning(Uncertainty):
    """How plans are made. The defaults are the best controller gridkeel has."""

    method: Literal["stochastic", "deterministic", "robust"] = Field(
        "stochastic",
        description="`stochastic` plans on scenarios, `deterministic` on their mean, "
        "and `robust` for every error within bounds.",
    )
    recourse: Literal["none", "full"] | None = Field(
        None,
        json_schema_extra=auto,
        description="`none`: batteries and generators keep one schedule in all scenarios. `full`: only on/off "
        "decisions are shared. `auto`: `full` on an island, with `shared` or `feeder_ramp`; else the best strategy.",
    )
    shared: list[Literal["purchase", "direction"]] = Field(
        [], description="Also fixed before the scenario is known: the exchange, and whether a battery charges."
    )
    generation_error_kw: ErrorBounds | None = Field(
        None, description="For `robust`: `[least, most]` summed error of generation, actual less forecast."
    )
    robust: Robust = Field(default_factory=Robust, description="What `method: robust` covers.")
    reserve: Reserve | None = Field(None, description="Spinning reserve and regulation to keep on generators.")
    risk: Risk = Field(default_factory=Risk, description="Aversion to costly scenarios.")
    command: Literal["follow", "setpoint", "modes"] = Field(
        "follow",
        description="`follow`: assets follow the meter within a band. `setpoint`: they hold a fixed power. `modes`: "
        "as `follow`, but batteries take only modes, as one whose device has modes always does.",
    )
    modes: Modes = Field(default_factory=Modes, description="What a battery that takes modes can do.")
    replan_every: Duration | None = Field(None, description="The time between plans. Default: each step.")
    mip_gap: Share = Field(
        1e-4,
        json_schema_extra=auto,
        description="The solver may stop this close to the optimum. `auto`: 0.0001; see also `commit_ahead`.",
    )
    commit_ahead: Duration | None = Field(
        None,
        json_schema_extra=auto,
        description="Units are committed this far at a time, with later ones relaxed, which is faster and nearly as "
        "cheap. `auto`: 3h on drawn scenarios unless `mip_gap` is given, and else the whole horizon.",
    )
    time_limit: Duration = Field("60s", validate_default=True, description="The solver stops after this long.")

    @field_validator("time_limit", mode="before")
    @classmethod
    def _seconds(cls, written: Any) -> Any:
        return timedelta(seconds=written) if type(written) in (int, float) and 0 <= written < 1e9 else written

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        if self.shared and self.recourse == "none":
            raise Conflict("shared", "needs dispatch that adapts to each scenario. Set `recourse: full`, or drop it.")
        if self.method == "robust" and self.risk.counts:
            text = "needs scenarios, and a robust plan has bounds. Drop it, and set `robust: {objective: worst_case}`."
            raise Conflict("risk", text)
        return self

    @property
    def follows_meter(self) -> bool:
        return self.command != "setpoint"

    def solver(self) -> Solver:
        return Solver(self.mip_gap, self.time_limit.total_seconds())

    def validation_errors(self, assets: Mapping[str, Asset]) -> Iterator[tuple[Place, str]]:
        """What is wrong with the assets that it names."""
        if self.method == "robust" and "robust" in assets:
            yield ("assets", "robust"), "is the name under which a robust plan shows what it covers. Rename the asset."
        signs = net_load_signs(assets)
        for key, given in (("error_kw", self.robust.error_kw), ("error_share", self.robust.error_share)):
            for name in given:
                place = ("planning", "robust", key, name)
                if name not in signs:
                    yield place, f"is no asset with a forecast power. {suggest(name, signs)}"
                elif key == "error_share" and name in self.robust.error_kw:
                    yield place, "also stands under error_kw. Keep one of the two."
                elif signs[name] < 0 and self.generation_error_kw:
                    yield place, "is already inside generation_error_kw. Keep one of the two."
