"""The site file's `planning` block."""

from __future__ import annotations

from datetime import timedelta
from typing import Any, Literal

from pydantic import Field, field_validator

from gridkeel.parts.settings import Duration, Settings, Share
from gridkeel.site.uncertainty import Uncertainty


class Risk(Settings):
    """Minimise (1 − weight) × expected cost + weight × CVaR."""

    level: float = Field(
        0.95, ge=0, lt=1, description="CVaR is the mean cost of the worst 1 − level of the probability."
    )
    weight: Share = Field(0.0, description="How much CVaR counts.")


class Planning(Uncertainty):
    """How plans are made. The defaults are the best controller gridkeel has."""

    method: Literal["stochastic", "deterministic"] = Field(
        "stochastic", description="`stochastic` plans on scenarios, `deterministic` on their mean."
    )
    recourse: Literal["none", "full"] = Field(
        "none",
        description="`none`: batteries and generators keep one schedule in all scenarios. "
        "`full`: only on/off decisions are shared.",
    )
    risk: Risk = Field(default_factory=Risk, description="Aversion to costly scenarios.")
    command: Literal["follow", "setpoint"] = Field(
        "follow", description="`follow`: assets follow the meter within a band. `setpoint`: they hold a fixed power."
    )
    replan_every: Duration | None = Field(None, description="The time between plans. Default: each step.")
    mip_gap: Share = Field(1e-4, description="The solver may stop this close to the optimum.")
    time_limit: Duration = Field("60s", validate_default=True, description="The solver stops after this long.")

    @field_validator("time_limit", mode="before")
    @classmethod
    def _seconds(cls, written: Any) -> Any:
        return timedelta(seconds=written) if type(written) in (int, float) and 0 <= written < 1e9 else written
