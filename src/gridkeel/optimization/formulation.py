"""A problem from description to solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridkeel.lp import Expr, Program, Solution
from gridkeel.model.adjustments import LowerBound
from gridkeel.model.operation import State
from gridkeel.model.problem import InformationStructure, Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization import objective
from gridkeel.optimization.extensive import Extensive
from gridkeel.optimization.lazy_cuts import LazyCuts, suits
from gridkeel.optimization.terminal_value import UnavoidablePeaks, add_terminal_value
from gridkeel.site.planning import Risk
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

# Adds to a problem after the site's own parts: an offer, a bid.
Addition = Callable[[Problem], None]


class MeterFormulation(Protocol):
    metered: list[Expr]  # the variables that say what passes the meter

    def outcome(self, solution: Solution) -> tuple[Floats, list[Floats]]:
        """The exchange, and how much of each curtailment is used."""


def build_problem(
    site: Site,
    state: State,
    scenario_set: ScenarioSet,
    information: InformationStructure,
    additions: Sequence[Addition] = (),
    program: Program | None = None,
) -> Problem:
    """Return the problem with every component built. Several sites may share one program."""
    model = Problem(scenario_set, information, program)
    model.assets = site.assets
    for name, asset in site.assets.items():
        model.owner = name
        asset.build(model, state.assets[name])
    for name, market in site.markets.items():
        model.owner = name
        market.build(model, state.markets[name])
    for add in additions:
        add(model)
    for model.owner, build in model.deferred:  # noqa: B020
        build()
    model.owner = ""
    return model


@dataclass
class Formulation:
    """A described problem with its balances and its objective: ready for a solver."""

    model: Problem
    flow: objective.Flow
    meter_formulation: MeterFormulation
    tie_breaks: list[Expr]
    # Energy traded past the meter in the first step. Held at zero, except while a command's band is sought.
    bypass: Expr

    @classmethod
    def of(
        cls, model: Problem, risk: Risk, forced: UnavoidablePeaks | None = None, *, plain: bool = False
    ) -> Formulation:
        """Close a problem. `plain` asks for the extensive form, even where lazy cuts would do."""
        objective.balance_other_carriers(model)
        for close in LowerBound.of(model).closings if model.information.perfect_foresight else ():
            close(model)
        add_terminal_value(model)
        (forced or UnavoidablePeaks()).discount(model)
        flow, highest_price = objective.Flow.of(model), objective.highest_price_per_kwh(model)
        breakpoints = [knot for knot in model.meter.breakpoints if knot.steers] + objective.connection_breakpoints(
            model, flow, highest_price
        )
        objective.penalise_soft_constraints(model, highest_price)
        tie_breaks = objective.add_tie_breaks(model)
        bypass = model.program.variable((flow.chosen_kw.shape[0], 1), upper=0.0)
        may_be_fast = not plain and risk.bound is None and model.scenario_set.scenarios > 1
        formulate = LazyCuts if may_be_fast and suits(model, flow, breakpoints) else Extensive
        meter_formulation = formulate(model, flow, breakpoints, bypass * (np.arange(model.steps) == 0), risk)
        return cls(model, flow, meter_formulation, tie_breaks, bypass)
