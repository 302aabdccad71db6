"""The two things that a site is made of: assets, and ways to pay or be paid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import BaseModel, Field

from gridkeel.aliases import ASSET_METHODS, alias_methods
from gridkeel.model.devices.device import Device
from gridkeel.model.limits import TimeVarying
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, Metered, Outcome, Planned, Rule, StepContext
from gridkeel.model.registry import Registry
from gridkeel.model.series import Series, Signal
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Duration, Place, Positive, Settings
from gridkeel.timeseries.timeline import Floats, Span, Timeline

if TYPE_CHECKING:
    from gridkeel.model.adjustments import Leftover
    from gridkeel.model.problem import Problem


class Component(Settings):
    """An asset or a market: its parameters, and what they mean in a plan. What changes over time is in State."""

    def loaded(self, loading: LoadContext) -> Any:
        """The part, ready for use: here it may read files of its own, and raise Conflict or InputError."""
        return self

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterable[str]:
        """Why it cannot work with the rest of the site or with this planning method, each with the remedy."""
        return ()

    def signals(self) -> list[Signal]:
        """What a plan needs the future of. By default, each of its series."""
        return [Signal(series, series.quantity.shape) for _, series in series_in(self)]

    def initial_state(self, timeline: Timeline, step: int) -> Any:
        """Its state as the site file gives it, for a plan or a live run that starts at this step."""
        return None

    def opening_state(self, timeline: Timeline, step: int) -> Any:
        """Its state when a backtest starts, in which nothing has been billed yet."""
        return self.initial_state(timeline, step)

    def build(self, model: Problem, state: Any) -> None:
        """Add its variables, rows and costs to a plan."""
        raise NotImplementedError

    def summary(self, state: Any, log: Mapping[str, Floats], timeline: Timeline) -> dict[str, float]:
        """Figures for a backtest's report, from its last state and its own columns of the log (`kw`, `soc`)."""
        return {}


class Asset(Component):
    """Something that takes or gives power. Its power is one number a step: kW of `carrier`, positive when taken."""

    carrier: ClassVar[str] = ELECTRICITY
    usual_response_s: ClassVar[float] = 5.0

    device: Device | None = Field(None, description="How it is reached when the site runs live.")
    response_time: Duration | None = Field(
        None,
        description="How long it takes to follow a call on a reserve, before any ramp. Default: 0 for a battery, 5min "
        "for a heat pump, and 5s for others.",
    )
    response_kw_per_second: Positive | None = Field(
        None, description="How fast it then ramps, as a whole. Default: as its other keys allow."
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        alias_methods(cls, ASSET_METHODS)

    @property
    def rated_kw(self) -> tuple[float, float]:
        """The least and the most power that it can ever have. Commands to its device are held within them."""
        return ANY_POWER

    @property
    def unit_kw(self) -> float:
        """The most output of one of its units, if they are started on demand for electricity alone. Else 0."""
        return 0.0

    @property
    def storage_kwh(self) -> float:
        """The capacity that its `soc` is a share of, if it is a storage that stays on the site. Else 0."""
        return 0.0

    def reach_kw(self, seconds: float) -> float:
        """Return how far its response time and its ramp let it move within so long after a call."""
        left_s = seconds - self.response_s
        if left_s < 0 or self.response_kw_per_second is None:
            return 0.0 if left_s < 0 else ANY_POWER[1]
        return left_s * self.response_kw_per_second

    @property
    def response_s(self) -> float:
        return self.usual_response_s if self.response_time is None else self.response_time.total_seconds()

    def rule(self, planned: Planned) -> Rule:
        """How it carries out a step of a plan. By default, as a set-point."""
        return Rule(planned.power_kw)

    def island_rule(self, rule: Rule) -> Rule:
        """What becomes of its planned rule in a step with no grid, where assets follow the balance."""
        return rule

    def default_rule(self, state: Any, now: StepContext) -> Rule:
        """What it does with no planner: the `self_consumption` policy, and the safe rule."""
        return Rule(0.0)

    def idle_rule(self, state: Any, now: StepContext) -> Rule:
        """What it does under the `idle` policy, in which no storage is used."""
        return self.default_rule(state, now)

    def guarded(self, rule: Rule, state: Any, now: StepContext) -> Rule:
        """The rule as its own controls amend it within the step: a thermostat keeps its band, a car its deadline."""
        return rule

    def instructed(self, state: Any, rule: Rule) -> Any:
        """Its state for one step under a rule, where its physics depends on the rule's orders."""
        return state

    def feasible_kw(self, state: Any, wanted_kw: float, now: StepContext) -> float:
        """The power nearest to the wanted one that its physics allows in this step."""
        raise NotImplementedError

    def permitted_kw(self, state: Any, now: StepContext) -> float:
        """The lowest power that a contract or a limit of the moment permits, which its device does not know of."""
        return ANY_POWER[0]

    def coupling(self, now: StepContext) -> Mapping[str, float]:
        """The kW of other carriers that it takes for each kW of its own: −COP of heat, for a heat pump."""
        return {}

    def advance(self, state: Any, power_kw: float, now: StepContext) -> Outcome:
        """Run one step at a feasible power."""
        return Outcome(state)

    def leftover(self, state: Any, now: StepContext) -> Leftover | None:
        """What it holds for later, or has yet to take, after this step. A plan is told the same by `adjustments.leave`.

        What it failed to deliver, it reports in the tallies that `model.adjustments` names.
        """
        return None

    def observed(self, state: Any, readings: Mapping[str, float], now: StepContext) -> Any:
        """Its state corrected by what its device reports (`soc`, `temperature_c`) or its owner says."""
        return state


alias_methods(Asset, ASSET_METHODS)


class Market(Component):
    """A top-level block of the site file that prices or limits what the assets do."""

    binds_exchange: ClassVar[bool] = False  # in every scenario and from step to step, so dispatch has to adapt

    @classmethod
    def among(cls, markets: Mapping[str, Market]) -> Self:
        """A site's block of this kind, for the code that serves that kind."""
        return next(market for market in markets.values() if isinstance(market, cls))

    def relaxed(self) -> Market | None:
        """Return the same block with nothing to keep, if it is an obligation at the site's own cost. Else None."""
        return None

    def times_a_year(self, span: Span) -> dict[str, float]:
        """Return, by a cost's name, how often its total over a span recurs in a year, where that is not by days."""
        return {}

    def caveats(self, span: Span) -> list[str]:
        """Why what it costs over a span may mislead."""
        return []

    def looks_until(self, state: Any, timeline: Timeline, step: int) -> int:
        """The step up to which a plan made now must reach, even if that is past the site's horizon."""
        return step

    def apply_limits(self, state: Any, now: StepContext) -> None:
        """Set the conditions of a step in the plant: limits, an outage, a call on reserves."""

    def settle(self, state: Any, metered: Metered, now: StepContext) -> Outcome:
        """Turn a step into money."""
        return Outcome(state)


ASSETS: Registry[type[Asset]] = Registry("gridkeel.assets", entry_points="gridkeel.assets")
MARKETS: Registry[type[Market]] = Registry("gridkeel.markets", "gridkeel.grid")


def net_load_signs(assets: Mapping[str, Asset]) -> dict[str, int]:
    """Return +1 for each load and −1 for each generation whose electric power is forecast."""
    return {name: signal.sign for name, asset in assets.items() for signal in asset.signals() if signal.sign}


def series_in(value: object, place: Place = ()) -> Iterator[tuple[Place, Series]]:
    """Every series inside a block, however deep, with its place."""
    if isinstance(value, Series):
        yield place, value
    elif isinstance(value, TimeVarying):
        yield place, value.series
    elif isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            yield from series_in(getattr(value, name), (*place, field.alias or name))
    elif isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from series_in(item, (*place, key))
