"""A limit on how fast the load of a whole feeder changes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from gridkeel.lp import Expr
from gridkeel.model.component import MARKETS, Market
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem, SoftConstraint
from gridkeel.model.series import Measures, Series, Signal
from gridkeel.model.settings import LARGEST, NonNegative, Number
from gridkeel.timeseries.timeline import Timeline

_WORTH = 8.0  # beside other soft constraints: the limit comes before them, and after the connection's own
_CLOSE_KW = 1e-4


@dataclass(frozen=True)
class FeederLoad:
    load_kw: float | None  # in the step before, if known


@MARKETS.register("feeder_ramp")
class FeederRamp(Market):
    """A ramp limit: |change of (exchange + the neighbours' net load)| ≤ limit_kw_per_hour × hours, in every scenario.

    Equations 4 and 8 of MansourLakouraj et al., "Exploitation of Microgrid Flexibility in Distribution System Hosting
    Prosumers".
    """

    binds_exchange = True

    limit_kw_per_hour: NonNegative = Field(description="How fast the feeder's load may rise or fall.")
    neighbours_kw: Annotated[Series, Measures("kW")] | None = Field(
        None, description="The net load of all others on the feeder; negative when they feed in. Default: none."
    )
    neighbours_scenarios_kw: list[Annotated[Series, Measures("kW", "always")]] | None = Field(
        None, min_length=1, max_length=50_000, description="Your own scenarios of it, in step with `scenarios_kw`."
    )
    initial_kw: Number | None = Field(None, description="The feeder's load before the first step. Default: any.")
    penalty_per_kw: NonNegative | None = Field(
        None, description="Paid on each kW of change beyond the limit. Default: it is kept whatever that costs."
    )

    @property
    def neighbours(self) -> Series | None:
        """What stands for their real net load."""
        return self.neighbours_kw or next(iter(self.neighbours_scenarios_kw or ()), None)

    def signals(self) -> list[Signal]:
        scenarios = tuple(self.neighbours_scenarios_kw or ())
        return [Signal(self.neighbours, "level", scenarios=scenarios)] if self.neighbours else []

    def relaxed(self) -> FeederRamp:
        return self.model_copy(update={"limit_kw_per_hour": LARGEST})

    def initial_state(self, timeline: Timeline, step: int) -> FeederLoad:
        return FeederLoad(self.initial_kw)

    def build(self, model: Problem, state: FeederLoad) -> None:
        if model.information.perfect_foresight and self.penalty_per_kw is None:
            return  # a policy that breaks the limit pays nothing, and the bound must hold for it too
        load_kw = model.meter.exchange + (model.series(self.neighbours) if self.neighbours else 0.0)
        model.show("feeder_kw", load_kw)
        if self.limit_kw_per_hour < LARGEST:
            model.afterwards(lambda: self._keep(model, load_kw, state))

    def _keep(self, model: Problem, load_kw: Expr, state: FeederLoad) -> None:
        """Add the ramp limit. Steps in and next to an outage are free."""
        is_connected = ~model.meter.is_cut_off
        counts = is_connected & np.append(state.load_kw is not None, is_connected[:-1])
        change_kw, beyond_kw = load_kw - load_kw.previous(state.load_kw or 0.0), model.program.variable(load_kw.shape)
        for sign in (1, -1):
            model.require((change_kw * sign - beyond_kw)[:, counts] <= self.limit_kw_per_hour * model.hours)
        worth_kwh = _WORTH * model.hours if self.penalty_per_kw is None else 0.0
        model.soft_constraints.append(
            SoftConstraint(model.owner, "the feeder ramps beyond its limit", "kW", beyond_kw, worth_kwh)
        )
        if self.penalty_per_kw is not None:
            model.pay("feeder_ramp", beyond_kw * self.penalty_per_kw)

    def apply_limits(self, state: FeederLoad, now: StepContext) -> None:
        if state.load_kw is not None:
            steady_kw, most_kw = state.load_kw - self._neighbours_kw(now), self.limit_kw_per_hour * now.hours
            now.floor_kw, now.cap_kw = max(now.floor_kw, steady_kw - most_kw), min(now.cap_kw, steady_kw + most_kw)

    def settle(self, state: FeederLoad, metered: Metered, now: StepContext) -> Outcome:
        load_kw = metered.grid_kw + self._neighbours_kw(now)
        change_kw = 0.0 if state.load_kw is None or now.islanded else abs(load_kw - state.load_kw)
        beyond_kw = max(change_kw - self.limit_kw_per_hour * now.hours, 0.0)
        costs = {} if self.penalty_per_kw is None else {"feeder_ramp": beyond_kw * self.penalty_per_kw}
        tallies = {"ramps_beyond_limit": float(beyond_kw > _CLOSE_KW), "ramp_beyond_limit_kw": beyond_kw}
        return Outcome(FeederLoad(None if now.islanded else load_kw), costs, {"feeder_kw": load_kw}, tallies)

    def _neighbours_kw(self, now: StepContext) -> float:
        return now.value(self.neighbours) if self.neighbours else 0.0
