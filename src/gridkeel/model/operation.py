"""What parts exchange with a plant: rules to follow, and what came of a step."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal, NamedTuple, TypeVar

from gridkeel.model.series import Series
from gridkeel.timeseries.timeline import Floats, Timeline

Amount = TypeVar("Amount", float, Floats)

ELECTRICITY, HEAT, HYDROGEN = "electricity", "heat", "hydrogen"

# Who moves first when the exchange is off: lower tiers before higher ones, and within a tier by cost.
STORAGE, FLEXIBLE_LOADS, GENERATORS, CURTAILMENT, SHEDDING = range(5)

# What most home batteries take in place of a set-point. `auto` is self-consumption; `hold` never discharges.
Mode = Literal["auto", "hold", "charge", "discharge"]
MODES: tuple[Mode, ...] = ("auto", "hold", "charge", "discharge")


class Rule(NamedTuple):
    """What one asset does until the next plan. Powers are in kW, and positive is consumption.

    It rests at `power_kw`, and moves within `follow_kw` to bring the exchange to the command's target. To hold the
    command's cap and floor, or its carrier's balance, it goes as far as `defend_kw`. Its physics comes first.
    """

    power_kw: float
    follow_kw: tuple[float, float] | None = None
    defend_kw: tuple[float, float] | None = None
    tier: int = STORAGE
    cost_per_kwh: float = 0.0
    last_resort: bool = False  # it defends the connection's limits, but no lower cap
    participation: float = 0.0  # its share of the site's forecast error, under a robust plan
    standby: bool = False  # it may start or stop units to keep the connection's limits, before any load is shed
    orders: Mapping[str, float] = {}  # what else the plan fixed, for `Asset.instructed`: how many units run
    is_override: bool = False  # its owner's word, which the asset's own deadlines and thermostat do not amend
    mode: Mode | None = None  # under `command: modes`; `power_kw` is then the power of `charge` or `discharge`
    never_feeds: tuple[str, ...] = ()  # it covers no power that these assets take


ANY_POWER = (-inf, inf)


class Planned(NamedTuple):
    """What a plan has for one asset in one step, from which the asset makes its rule."""

    power_kw: float
    band_kw: tuple[float, float] | None  # its power if the step were all import, and all export; None: a set-point
    import_price_per_kwh: float
    export_price_per_kwh: float
    shown: Mapping[str, float]  # what the asset passed to `show`


class Outcome(NamedTuple):
    """What came of one step for one part."""

    state: Any
    costs: Mapping[str, float] = {}
    shown: Mapping[str, float] = {}  # at the step's end, as in the plan: soc, temperature_c
    tallies: Mapping[str, float] = {}  # summed over a run: emissions_kg, lost_load_kwh
    running_kw: float = 0.0  # of a load that ran for only a part of the step: its power during that part


def added(amounts: Iterable[Mapping[str, Amount]]) -> dict[str, Amount]:
    """Costs or tallies, summed by name."""
    totals: dict[str, Amount] = {}
    for each in amounts:
        for name, amount in each.items():
            totals[name] = totals[name] + amount if name in totals else amount
    return totals


class Circuit(NamedTuple):
    """Assets whose summed power must stay within limits. In a plan, a limit may be an array by step."""

    assets: tuple[str, ...]
    least_kw: Any
    most_kw: Any
    shares: Mapping[str, float] = {}  # of an asset's power that it carries, where that is not all
    plus_surplus: bool = False  # what the rest of the site gives comes on top of `most_kw`

    def share(self, asset: str) -> float:
        return self.shares.get(asset, 1.0)


@dataclass
class StepContext:
    """One step in the plant. Markets set its conditions before the assets act."""

    timeline: Timeline
    step: int
    read: Callable[[str, int], float]
    max_import_kw: float = inf
    max_export_kw: float = inf
    circuits: list[Circuit] = field(default_factory=list)
    called_kw: dict[str, float] = field(default_factory=dict)  # by asset: power asked for on top of its rule
    paid_apart_kw: float = 0.0  # of the calls: energy that the reserve's buyer settles, not the wholesale market
    cap_kw: float = inf  # obligations that assets defend, though no load is shed for them
    floor_kw: float = -inf
    submetered: tuple[str, ...] = ()  # assets on meters of their own, which a command's target and cap leave out
    called_shares: dict[str, float] = field(default_factory=dict)  # by reserve product, behind `called_kw`; up is +

    @property
    def hours(self) -> float:
        return self.timeline.hours

    @property
    def islanded(self) -> bool:
        return self.max_import_kw == self.max_export_kw == 0

    def value(self, series: Series) -> float:
        """What the series really is in this step."""
        return self.read(series.key, self.step)


class Metered(NamedTuple):
    """One step as the meters saw it."""

    grid_kw: float
    power_kw: Mapping[str, float]  # each asset's electric power
    delivered_kw: Mapping[str, float] = {}  # how much of `StepContext.called_kw` each gave
    tallies: Mapping[str, float] = {}  # the assets' own

    def paid_apart_kw(self, now: StepContext) -> float:
        """How much of `StepContext.paid_apart_kw` was delivered."""
        if not now.paid_apart_kw:
            return 0.0
        called_kw = sum(now.called_kw.values())
        return now.paid_apart_kw * (sum(self.delivered_kw.values()) / called_kw if abs(called_kw) > 1e-9 else 1.0)

    part_loads_kw: Mapping[str, float] = {}  # by asset: its `Outcome.running_kw`, where no storage evens that out


@dataclass(frozen=True)
class State:
    """All that carries from step to step, by component. Each is a frozen dataclass that JSON can hold, or None."""

    assets: Mapping[str, Any]
    markets: Mapping[str, Any]

    def with_market(self, name: str, state: Any) -> State:
        return State(self.assets, {**self.markets, name: state})
