"""One party's own problem, solved again and again for the terms that it is sent."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridkeel.community.member import close_member
from gridkeel.lp import Expr, Numbers, Solution, as_expr
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.operation import State
from gridkeel.model.problem import InformationStructure, Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.formulation import Addition, Formulation, build_problem
from gridkeel.optimization.plan import Plan
from gridkeel.site.document import Document
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Archive
from gridkeel.timeseries.timeline import Floats

# A square is followed by chords, each twice as long as the one before. So every problem stays linear, takes integers,
# and is solved warm. These are their outer ends, as shares of a typical exchange. The last must lie beyond any
# real move: past it a move costs no more than in proportion, and the members would swing together.
EDGES = 2.0 ** np.arange(-11, 7)
_STARTS = np.append(0.0, EDGES[:-1])
_WIDTHS = np.append(np.diff(_STARTS), np.inf)
_MIDDLES = (_STARTS + EDGES) / 2
_RISE = 1.12 ** np.arange(len(EDGES))  # more than a battery loses, so that it pays to even out an excess


class PriceSignal(NamedTuple):
    """What an exchange x costs for each hour: price × x + stiffness / 2 × (x − anchor)² + friction × |x − anchor|.

    Outside the room, each kWh costs `penalty_per_kwh`, and more the further out it is.
    """

    price_per_kwh: Floats
    anchor_kw: Floats
    stiffness: Numbers = 0.0
    friction_per_kwh: float = 0.0
    room_kw: tuple[Floats, Floats] | None = None
    penalty_per_kwh: float = 0.0


# () → a problem that is ready for a solver, and the mean exchange that the terms are about: parties × steps
Formulate = Callable[[], tuple[Formulation, Expr]]


class Subproblem:
    def __init__(self, site: Site, formulate: Formulate, size_kw: float) -> None:
        self.site, self._formulate, self._size_kw = site, formulate, size_kw
        self._solver = site.planning.solver()
        self._is_warm = self._has_room = False

    @property
    def has_integers(self) -> bool:
        return bool(self._formulation.model.program.integers)

    def respond(self, terms: PriceSignal) -> Plan:
        """Its best plan. Only bounds and costs change between terms, so most solves take a few pivots."""
        solution = None
        if self._is_warm and self._has_room == (terms.room_kw is not None):
            solution = self._resolve(terms)
        if solution is None:
            solution = self._solve(terms)
        self._is_warm = not self.has_integers
        return Plan(self.site, self._formulation, solution)

    def _solve(self, terms: PriceSignal) -> Solution:
        self._formulation, exchange = self._formulate()
        program, self._has_room = self._formulation.model.program, terms.room_kw is not None
        chords, widths_kw = (*exchange.shape, len(EDGES)), _WIDTHS * self._size_kw
        self._marks = [program.variable(exchange.shape, at_kw, at_kw) for at_kw in self._marks_kw(terms)]
        self._chords = [program.variable(chords, upper=widths_kw) for _ in range(4 if self._has_room else 2)]
        up, down, *beyond = (each.sum(-1) for each in self._chords)
        program.require(exchange == self._marks[0] + up - down)
        if beyond:
            program.require(exchange >= self._marks[1] - beyond[0])
            program.require(exchange <= self._marks[2] + beyond[1])
        for chord, costs in zip(self._chords, self._costs(terms), strict=False):
            program.minimise(chord * costs)
        return self._solver.solve(program)

    def _resolve(self, terms: PriceSignal) -> Solution | None:
        """Solve again from the last basis. None where the answer calls for integers."""
        for chord, costs in zip(self._chords, self._costs(terms), strict=False):
            self._solver.set_costs(chord, costs)
        with ExitStack() as held:
            for mark, at_kw in zip(self._marks, self._marks_kw(terms), strict=True):
                held.enter_context(self._solver.bounded(mark, at_kw, at_kw))
            solution = self._solver.resolve()
        for branch in self._formulation.model.program.branchings:
            branch(solution)
        return None if self.has_integers else solution

    def _marks_kw(self, terms: PriceSignal) -> list[Floats]:
        far_kw = 1e4 * self._size_kw
        return [terms.anchor_kw, *(np.clip(side, -far_kw, far_kw) for side in terms.room_kw or ())]

    def _costs(self, terms: PriceSignal) -> list[Floats]:
        hours, price = self.site.timeline.hours, terms.price_per_kwh[..., None]
        away = np.asarray(terms.stiffness)[..., None] * _MIDDLES * self._size_kw + terms.friction_per_kwh
        beyond = terms.penalty_per_kwh * _RISE * hours
        return [(away + price) * hours, (away - price) * hours, beyond, beyond]


@dataclass(frozen=True)
class MemberProblem:
    """All that a member needs to plan by itself. None of it reaches the coordinator."""

    site: Site
    state: State
    scenario_set: ScenarioSet
    information: InformationStructure
    shared_prices: tuple[PriceBreakpoint, ...]
    highest_price_per_kwh: float
    additions: tuple[Addition, ...] = ()

    @classmethod
    def of(
        cls, site: Site, state: State, shared: Problem, prices: list[PriceBreakpoint], highest_price_per_kwh: float
    ) -> MemberProblem:
        """Return the problem with its own forecasts alone and no history, so that it is light to send."""
        scenario_set = shared.scenario_set
        paths = {signal.key: scenario_set.paths[signal.key] for signal in site.signals()}
        light = replace(site, archive=Archive(site.timeline), document=Document({}, site.name, site.document.folder))
        scenario_set = replace(scenario_set, paths=paths, recent_net_kw=None)
        return cls(light, state, scenario_set, shared.information, tuple(prices), highest_price_per_kwh)

    def formulate(self) -> tuple[Formulation, Expr]:
        model = build_problem(self.site, self.state, self.scenario_set, self.information, self.additions)
        powers = (model.power_of(name) for name in self.site.assets)
        exchange = as_expr(np.zeros((1, model.steps))) + sum(model.expected(power) for power in powers)
        return close_member(self.site, model, self.shared_prices, self.highest_price_per_kwh), exchange

    def plan_at(self, exchange_kw: Floats, size_kw: float, highest_price_per_kwh: float) -> Plan:
        """Its plan behind an exchange that it has proposed."""
        terms = PriceSignal(
            np.zeros((1, len(exchange_kw))), exchange_kw[None], friction_per_kwh=1e4 * highest_price_per_kwh
        )
        return Subproblem(self.site, self.formulate, size_kw).respond(terms)
