"""The words in which assets and markets describe a plan.

Arrays and expressions are scenarios × steps, with a single line where all scenarios agree.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from gridkeel.aliases import PROBLEM_MEMBERS, alias_members
from gridkeel.lp import Constraint, Expr, Numbers, Operand, Program, as_expr, spread
from gridkeel.model.carrier import Carrier
from gridkeel.model.meter import Curtailment, Meter
from gridkeel.model.operation import ELECTRICITY, Circuit
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.model.series import Series
from gridkeel.timeseries.timeline import Floats, Ints

# The worth of a kWh that an asset needs itself, beside one that it is asked to keep for an error or an outage.
OWN_NEED_WORTH = 5.0
T = TypeVar("T")


class Level(Expr):
    """A quantity at the end of each step. `before` is the same at the start of each step."""

    __slots__ = ("before",)

    def __init__(self, at_edges: Expr) -> None:
        after = at_edges[:, 1:]
        super().__init__(after.terms, after.constant, after.shape)
        self.before = at_edges[:, :-1]

    def change(self) -> Expr:
        return self - self.before


class Ramp(NamedTuple):
    """How far an asset's electric power can move from one step to the next. Up is less consumption."""

    up_kw: Operand
    down_kw: Operand
    before_kw: float  # its power before the first step
    running_kw: tuple[Operand, Operand]  # up and down, of the units that run, leaving starts and stops aside


class Responsive(Protocol):
    """An asset, as far as reserves ask how fast it is."""

    @property
    def response_s(self) -> float: ...

    def reach_kw(self, seconds: float) -> float: ...


class Headroom(NamedTuple):
    """How far an asset could leave its planned electric power at short notice. Up is less consumption.

    Energies are at the grid side, at the start and at the end of each step; None where it cannot run out.
    """

    up_kw: Operand
    down_kw: Operand
    stored_kwh: tuple[Operand, Operand] | None = None
    room_kwh: tuple[Operand, Operand] | None = None
    cost_per_kwh: float = 0.0  # of going up
    ramp: Ramp | None = None
    # Told the regulation (up, down) and the spinning reserve held on it, it adds their own limits and costs.
    hold: Callable[[Expr, Expr, Expr], None] | None = None
    spins: bool = False  # it counts towards a required spinning reserve and regulation
    round_trip: float | None = None  # of a storage whose energy changes with its own power alone
    ramp_kw_per_hour: tuple[Operand | None, Operand | None] = (None, None)  # up and down, of the units that run


class ReserveCommitment(NamedTuple):
    """What the reserves that an asset holds mean for its rule."""

    called_kw: Operand  # the activation that its planned power includes
    spare_up_kw: list[Operand]  # it may leave its planned power by the least of these
    spare_down_kw: list[Operand]
    full_call_kw: tuple[Operand, Operand] = (0.0, 0.0)  # what a full call up, and down, adds to its planned power


class StorageModel(NamedTuple):
    """A storage as the few numbers that dynamic programming needs. Its power limits may differ by step."""

    energy_kwh: float  # above its minimum
    usable_kwh: float
    max_charge_kw: Numbers
    max_discharge_kw: Numbers
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost_per_kwh: float
    may_import: bool = True  # to charge
    may_export: bool = True


class UnitsModel(NamedTuple):
    """Equal generating units as the few numbers that dynamic programming needs. Figures are for one unit."""

    units: int
    running: int
    must_run: int  # in the first step, for their least time
    may_run: int
    min_kw: float
    max_kw: Numbers  # by step, where it varies
    cost_per_kwh: float
    running_cost_per_hour: float
    start_cost: float
    fuel_kwh: float = np.inf  # what all can still make, where they draw on a tank


class SoftConstraint(NamedTuple):
    """Something that should be zero. A unit that is missing weighs as much as `worth_kwh` missing kWh."""

    owner: str
    what: str
    unit: str
    missing: Expr
    worth_kwh: Numbers


@dataclass(frozen=True)
class InformationStructure:
    """How a plan treats the future."""

    full_recourse: bool = False  # powers may differ between scenarios
    meter_feedback: bool = False  # assets will follow the meter, which a schedule shared by all scenarios cannot show
    perfect_foresight: bool = False  # a lower bound over a whole period, in which no target holds
    shared: tuple[str, ...] = ()  # further decisions that are made before the scenario is known


class Problem:
    """One plan while it is being described. `owner` is the component that is being built."""

    def __init__(
        self, scenario_set: ScenarioSet, information: InformationStructure, program: Program | None = None
    ) -> None:
        self.scenario_set, self.information, self.program = scenario_set, information, program or Program()
        self.span, self.timeline = scenario_set.span, scenario_set.span.timeline
        self.steps, self.hours = len(self.span), self.timeline.hours
        self.shape = (scenario_set.scenarios if information.full_recourse else 1, self.steps)
        self.meter = Meter(self.program, scenario_set.probabilities, self.steps)
        self._owner, self._first_column, self._first_constraint = "", 0, 0
        self._columns: dict[str, list[int]] = defaultdict(list)
        self.flows: dict[str, dict[str, Expr]] = defaultdict(dict)  # by carrier and asset
        self.costs: list[tuple[str | None, Expr]] = []  # with no name, it steers the plan but is on no bill
        self.soft_constraints: list[SoftConstraint] = []
        self.tie_breaks: list[Expr] = []
        self.notes: list[str] = []  # for whoever reads the plan
        self.band_slacks: list[tuple[Expr, float]] = []
        self.terminal_energies: list[tuple[Expr, float]] = []
        self.shown: dict[str, dict[str, Operand]] = defaultdict(dict)
        self.orders: dict[str, dict[str, Operand]] = defaultdict(dict)
        self.tallies: list[tuple[str, Expr]] = []
        self.storages: dict[str, StorageModel] = {}
        self.units: dict[str, Callable[[], UnitsModel]] = {}
        self.balancing: set[str] = set()  # assets that need no schedule on an island: they take what is left over
        self.declared: set[int] = set()  # the constraints that say no more than `storages` and `units` do
        self.carriers: dict[str, Carrier] = defaultdict(Carrier)  # all but electricity
        self.circuits: list[Circuit] = []  # limits on groups of assets, which reserves must respect too
        self.reserve_commitments: dict[str, ReserveCommitment] = {}  # by asset
        self.is_on_feeder = False  # whose limits are added only as a solution breaks them
        self.held_kw: tuple[Operand, Operand] = (0.0, 0.0)  # headroom that is already promised, up and down
        self.deferred: list[tuple[str, Callable[[], None]]] = []
        self.assets: Mapping[str, Responsive] = {}
        self._headrooms: dict[str, Callable[[], Headroom]] = {}

    @property
    def owner(self) -> str:
        return self._owner

    @owner.setter
    def owner(self, name: str) -> None:
        self._columns[self._owner] += self._first_column, self.program.column_count
        self._owner = name
        self._first_column, self._first_constraint = self.program.column_count, len(self.program.constraints)

    def columns_of(self, owners: Iterable[str]) -> Ints:
        """Return the program's columns that some components have added."""
        self.owner = self._owner
        ends = [end for name in owners for end in self._columns[name]]
        return np.concatenate([np.empty(0, np.int64), *map(np.arange, ends[::2], ends[1::2])])

    def series(self, series: Series) -> Floats:
        """A series in each scenario."""
        return self.scenario_set.paths[series.key]

    def given(self, series: Series) -> Floats:
        """A series as the asset's own variables can answer to it: by scenario if they adapt, else its mean."""
        return self.series(series) if self.information.full_recourse else self.mean(self.series(series))

    def mean(self, values: Floats) -> Floats:
        return values if len(values) == 1 else self.scenario_set.probabilities[None] @ values

    def expected(self, values: Expr) -> Expr:
        """The mean over scenarios, without that axis."""
        if values.shape[0] == 1:
            return values[0]
        return (values * self.scenario_set.probabilities.reshape(-1, *[1] * (len(values.shape) - 1))).sum(0)

    def power(self, lower: Numbers = 0.0, upper: Numbers = np.inf, *, shared: bool = False) -> Expr:
        """A decision for each step. A shared one is the same in all scenarios, whatever the recourse."""
        return self.program.variable((1, self.steps) if shared else self.shape, lower, upper)

    def switch(self, lower: Numbers = 0.0, upper: Numbers = 1.0) -> Expr:
        """An on/off decision, or a count, for each step. It is the same in all scenarios."""
        return self.program.variable((1, self.steps), lower, upper, integer=True)

    def level(self, start: float, lower: Numbers = -np.inf, upper: Numbers = np.inf) -> Level:
        shape = (self.shape[0], self.steps + 1)
        least, most = spread(float(start), shape), spread(float(start), shape)
        least[:, 1:], most[:, 1:] = lower, upper
        return Level(self.program.variable(shape, least, most))

    def require(self, constraint: Constraint) -> None:
        """Add a hard constraint: physics. Whatever could make a plan impossible is a soft constraint instead."""
        self.program.require(constraint)

    def never_both(self, one: Expr, other: Expr) -> None:
        self.program.never_both(one, other)

    def soft_constraint(self, what: str, lacking: Expr, unit: str = "kWh", worth_kwh: Numbers = 1.0) -> None:
        """Ask that `lacking` is not above zero. If it must be, the plan names the shortfall, and keeps it small.

        A unit of it weighs as much as `worth_kwh` missing kWh. `what` reads like "below final_soc".
        """
        missing = self.program.variable(lacking.shape)
        self.require(lacking <= missing)
        self.soft_constraints.append(SoftConstraint(self.owner, what, unit, missing, worth_kwh))

    def target(self, what: str, lacking: Expr, unit: str = "kWh", worth_kwh: Numbers = 1.0) -> None:
        """Add a soft constraint that only plans aim at. A policy may miss it, so a lower bound does not hold to it."""
        if not self.information.perfect_foresight:
            self.soft_constraint(what, lacking, unit, worth_kwh)

    def tightened(self, planned: T, possible: T) -> T:
        """Return a limit with the margin that plans keep; in a lower bound, all that the plant can do."""
        return possible if self.information.perfect_foresight else planned

    def foreseen(self, expected: T, actual: T) -> T:
        """Return what the information structure knows of an event that is no series, such as a car's visit."""
        return actual if self.information.perfect_foresight else expected

    def consume(self, carrier: str, power_kw: Operand) -> None:
        flows = self.flows[carrier]
        flows[self.owner] = flows[self.owner] + power_kw if self.owner in flows else as_expr(power_kw)

    def may_curtail(self, most_kw: Floats, cost_per_kwh: float = 0.0, name: str | None = None) -> None:
        """Allow up to this much of its electric output to be cut, freely in each scenario."""
        self.meter.curtailments.append(Curtailment(self.owner, 1, most_kw, cost_per_kwh, name))

    def may_shed(self, most_kw: Floats, cost_per_kwh: float, name: str) -> None:
        """Allow up to this much of its electric load to be shed, freely in each scenario."""
        self.meter.curtailments.append(Curtailment(self.owner, -1, most_kw, cost_per_kwh, name))

    def pay(self, name: str | None, cost: Operand) -> None:
        """A cost, by scenario and step, by scenario and anything else, or as one number. Revenue is negative."""
        self.costs.append((name, by_scenario(cost)))

    def pay_square(self, name: str | None, base: Expr, price: float) -> None:
        """A cost of price × base² in each step."""
        if price > 0:
            self.pay(name, self.program.square(base, price))

    def prefer_early(self, power_kw: Expr) -> None:
        """Break ties: use less of this, and sooner, so that one plan agrees with the next."""
        self.tie_breaks.append(power_kw * (1.0 if self.information.perfect_foresight else _lateness(self.steps)))

    def prefer_full(self, energy_kwh: Expr) -> None:
        """Break ties: end with more of this, so that free surplus is stored before it is curtailed."""
        self.tie_breaks.append(energy_kwh * (-(3 + min(self.steps, 200) / 2) / self.hours))

    def terminal_value(self, energy_kwh: Expr, use_cost_per_kwh: float = 0.0) -> None:
        """Value the electric energy left at the horizon's end in each scenario at what it will displace."""
        if not self.information.perfect_foresight:
            self.terminal_energies.append((energy_kwh, use_cost_per_kwh))

    def show(self, name: str, values: Operand) -> None:
        """A further column of the plan, such as `soc`."""
        self.shown[self.owner][name] = values

    def order(self, name: str, values: Operand) -> None:
        """Pass a column to the asset's own rule, without showing it."""
        self.orders[self.owner][name] = values

    def tally(self, name: str, amount: Operand) -> None:
        """An amount that reports add up, such as `emissions_kg`."""
        self.tallies.append((name, by_scenario(amount)))

    def headroom(self, describe: Callable[[], Headroom]) -> None:
        """What it can hold in reserve. Described only when asked for, and without adding variables or rows."""
        self._headrooms[self.owner] = describe

    def headrooms(self) -> dict[str, Headroom]:
        return {name: describe() for name, describe in self._headrooms.items()}

    def declare_storage(self, storage: StorageModel) -> None:
        """State that the owner's rows so far come to this. Where its later rows bind, it keeps to a solver's plan."""
        self.storages[self.owner] = storage
        self.declare_rows()

    def declare_rows(self) -> None:
        """State that the rows which the owner has just added say no more than its declared model."""
        self.declared.update(range(self._first_constraint, len(self.program.constraints)))

    def band_slack_kw(self, most_kw: float) -> Expr:
        """Return a slack for a limit that the plant keeps by itself. It is zero, except while a band is sought."""
        self.band_slacks.append((self.program.variable((self.shape[0], 1), upper=0.0), most_kw))
        return self.band_slacks[-1][0] * (np.arange(self.steps) == 0)

    def afterwards(self, build: Callable[[], None]) -> None:
        """Add rows once every component is built."""
        self.deferred.append((self.owner, build))

    def terminal_price(self) -> float:
        """Return what a kWh delivered after the horizon is worth: less than cheap imports, and more than export."""
        import_price, export_price = (np.sort(self.mean(prices)[0]) for prices in self.meter.marginal_prices())
        if not self.meter.can_import:
            supplies = [each.cost_per_kwh for each in self.headrooms().values() if each.stored_kwh is None]
            shedding = [curtailment.cost_per_kwh for curtailment in self.meter.curtailments if curtailment.sign < 0]
            return 0.75 * min((cost for cost in supplies + shedding if cost > 0), default=1.0)
        cheap, export = import_price[len(import_price) // 4], export_price[len(export_price) // 2]
        return float(
            max(cheap - 0.25 * max(cheap - export, 0.0), min(export, import_price[len(import_price) // 2]), 0.0)
        )

    def summed_kw(self, carrier: str = ELECTRICITY) -> Expr:
        """All assets' flows of a carrier, before any curtailing or shedding."""
        return sum(self.flows[carrier].values(), as_expr(np.zeros((1, self.steps))))

    def net_load_kw(self) -> Floats:
        """The part of the electric flows that no decision changes, in every scenario."""
        given_kw = sum((flow.constant for flow in self.flows[ELECTRICITY].values()), 0.0)
        return spread(given_kw, (self.scenario_set.scenarios, self.steps))

    def power_of(self, asset: str) -> Expr:
        """An asset's electric power, after any curtailing or shedding. Asking for that rules out the fast path."""
        power = self.flows[ELECTRICITY].get(asset, as_expr(np.zeros((1, self.steps))))
        for curtailment in self.meter.curtailments:
            if curtailment.owner == asset:
                power = power + self.curtailment_variable(curtailment) * curtailment.sign
        return power

    def curtailment_variable(self, curtailment: Curtailment) -> Expr:
        if curtailment.variable is None:
            curtailment.variable = self.program.variable(
                (self.scenario_set.scenarios, self.steps), upper=curtailment.most_kw
            )
        return curtailment.variable


@lru_cache(maxsize=8)
def _lateness(steps: int) -> Floats:
    return 1.0 + np.minimum(np.arange(steps), 200) / 4


def by_scenario(amount: Operand) -> Expr:
    """Return an amount with two axes, of which the first is the scenario."""
    expression = as_expr(amount)
    if len(expression.shape) < 2:
        return Expr(expression.terms, expression.constant, (1, *(expression.shape or (1,))))
    return expression


alias_members(Problem, PROBLEM_MEMBERS)
