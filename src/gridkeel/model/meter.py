"""What markets say about the exchange with the grid.

They state terms here and write no rows, so the planner is free to pick the formulation that solves them fastest.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridkeel.lp import Expr, Numbers, Program, spread
from gridkeel.timeseries.timeline import Bools, Floats, Ints

SUBMETERS_FLOW = "\0submeters"  # among the electric flows, and no asset's name: it offsets what has its own meter


@dataclass
class PriceBreakpoint:
    """A baseline, a price for each kWh above it, and a price earned for each kWh below it.

    A tariff has its baseline at zero, a position at what was bought, and a limit has a price on one side only.
    Each number may differ by step, and by scenario. A side that has no name steers the plan but is on no bill.
    """

    baseline_kw: Numbers
    above_per_kwh: Numbers
    below_per_kwh: Numbers
    above_name: str | None = None
    below_name: str | None = None
    is_limit: bool = False  # commands defend it
    steers: bool = True  # if not, it is on the bill alone, and the objective has it in another form

    def sides(self, exchange_kw: Floats, hours: float) -> tuple[Floats, Floats]:
        """The cost of each step above the baseline, and below it."""
        off_kw = exchange_kw - self.baseline_kw
        return np.maximum(off_kw, 0) * self.above_per_kwh * hours, np.minimum(off_kw, 0) * self.below_per_kwh * hours


@dataclass
class Peak:
    """A price on the highest of `weights` × exchange in each scenario, above a floor. A weight of 0 leaves a step out.

    With a `limit`, there is no price: that variable is held at or above the expected peak instead.
    """

    weights: Floats
    floor_kw: float
    price_per_kw: float = 0.0
    name: str | None = None
    days_beyond: float = 0.0  # how long the billing period goes on after the horizon, where that is to be valued
    limit: Expr | None = None
    # What the plan minimises: for each level, a price on the peak's rise above it. By default, the bill's own.
    levels_kw: Floats = field(init=False)
    prices_per_kw: Floats = field(init=False)
    sample: tuple[Ints, Floats] | None = None  # the scenarios that those levels are judged on, and their probabilities

    def __post_init__(self) -> None:
        self.levels_kw = np.array([self.floor_kw])
        self.prices_per_kw = np.array([self.price_per_kw if self.limit is None else 1.0])

    def costs(self, exchange_kw: Floats) -> Floats:
        """What the bill says in each scenario."""
        return np.maximum(self.heights(exchange_kw) - self.floor_kw, 0) * self.price_per_kw

    def heights(self, exchange_kw: Floats) -> Floats:
        """The peak of each scenario."""
        (counted,) = self.weights.nonzero()
        return (exchange_kw.take(counted, axis=1) * self.weights.take(counted)).max(axis=1)


@dataclass
class Curtailment:
    """Power that is given up freely in each scenario: output curtailed (sign +1) or load shed (sign −1)."""

    owner: str
    sign: int
    most_kw: Floats
    cost_per_kwh: float
    name: str | None
    variable: Expr | None = None  # only the extensive form has one


class Meter:
    """The terms on the exchange of one plan."""

    def __init__(self, program: Program, probabilities: Floats, steps: int) -> None:
        self._program, self._probabilities, self._steps = program, probabilities, steps
        self.breakpoints: list[PriceBreakpoint] = []
        self.peaks: list[Peak] = []
        self.curtailments: list[Curtailment] = []
        self.import_tallies: dict[str, Floats] = {}  # amounts for each kWh imported, such as emissions_kg
        self.submetered: tuple[str, ...] = ()  # assets on meters of their own, which the exchange leaves out
        self.unnetted_kw: list[Expr] = []  # power that is imported in one part of a step and exported in the rest
        self.max_import_kw: Numbers = np.inf
        self.max_export_kw: Numbers = np.inf

    def connect(self, max_import_kw: Numbers, max_export_kw: Numbers) -> None:
        """The connection's limits. A plan that cannot keep them reports a shortfall."""
        self.max_import_kw = np.minimum(self.max_import_kw, max_import_kw)
        self.max_export_kw = np.minimum(self.max_export_kw, max_export_kw)

    def price(self, above: tuple[str, Numbers], below: tuple[str, Numbers], baseline_kw: Numbers = 0.0) -> None:
        """The name and price of energy taken above a baseline, and of what is earned below it."""
        self.breakpoints.append(PriceBreakpoint(baseline_kw, above[1], below[1], above[0], below[0]))

    def limit(self, name: str | None, limit_kw: Numbers, penalty_per_kwh: Numbers, *, export: bool = False) -> None:
        """A penalty on import, or export, above a limit. Steps with no penalty are free."""
        if export:
            self.breakpoints.append(PriceBreakpoint(-limit_kw, 0.0, -penalty_per_kwh, None, name, is_limit=True))
        else:
            self.breakpoints.append(PriceBreakpoint(limit_kw, penalty_per_kwh, 0.0, name, None, is_limit=True))

    def charge_peak(self, peak: Peak) -> None:
        if peak.weights.any():
            self.peaks.append(peak)

    def expected_peak(self, weights: Floats) -> Expr:
        """A variable at or above the expected highest `weights` × exchange. Negative weights count export."""
        limit = self._program.variable((), lower=-np.inf)
        self.peaks.append(Peak(weights, floor_kw=-np.inf, limit=limit))
        return limit

    @cached_property
    def exchange(self) -> Expr:
        """The exchange in each scenario and step, for rows of any kind. Asking for it rules out the fast path."""
        return self._program.variable((len(self._probabilities), self._steps), lower=-np.inf)

    @property
    def has_exchange(self) -> bool:
        return "exchange" in self.__dict__

    @property
    def can_import(self) -> bool:
        """Whether the connection gives any power in some step."""
        return bool(np.count_nonzero(self.max_import_kw))

    @property
    def is_cut_off(self) -> Bools:
        """Whether there is no grid, by step."""
        return self._by_step((self.max_import_kw == 0) & (self.max_export_kw == 0)).astype(bool)

    def range_kw(self) -> tuple[Floats, Floats]:
        """Return, by step, the lowest and the highest exchange that the connection and accepted limits allow."""
        floor_kw, cap_kw = -self.max_export_kw, self.max_import_kw
        for knot in self.breakpoints:
            if knot.is_limit:
                floor_kw = np.where(knot.below_per_kwh, np.maximum(floor_kw, knot.baseline_kw), floor_kw)
                cap_kw = np.where(knot.above_per_kwh, np.minimum(cap_kw, knot.baseline_kw), cap_kw)
        return self._by_step(floor_kw), self._by_step(cap_kw)

    def _by_step(self, values: Numbers) -> Floats:
        return spread(np.asarray(values).ravel(), (self._steps,))

    def marginal_prices(self, at_kw: Numbers = 0.0) -> tuple[Floats, Floats]:
        """What a kWh more costs and a kWh less earns at some exchange, limits aside, by scenario (or one) and step."""
        import_price = export_price = np.zeros((1, self._steps))
        for knot in self.breakpoints:
            if not knot.is_limit:
                import_price = import_price + np.where(
                    at_kw >= knot.baseline_kw, knot.above_per_kwh, knot.below_per_kwh
                )
                export_price = export_price + np.where(at_kw > knot.baseline_kw, knot.above_per_kwh, knot.below_per_kwh)
        return import_price, export_price
