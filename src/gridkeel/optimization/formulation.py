"""A problem from description to solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridkeel.lp import Expr, Program, Solution
from gridkeel.model.operation import State
from gridkeel.model.scenarios import Outlook
from gridkeel.model.problem import Problem, Stance
from gridkeel.optimization import objective
from gridkeel.optimization.terminal_value import ForcedPeaks, value_left_energy
from gridkeel.optimization.extensive import Extensive
from gridkeel.optimization.lazy_cuts import SharedSchedule, suits
from gridkeel.timeseries.timeline import Floats
from gridkeel.site.planning import Risk
from gridkeel.site.site import Site

# Adds to a problem after the site's own parts: an offer, a bid.
Addition = Callable[[Problem], None]


class Formulation(Protocol):
    metered: list[Expr]  # the variables that say what passes the meter

    def outcome(self, solution: Solution) -> tuple[Floats, list[Floats]]:
        """The exchange, and how much of each relief is used."""


def describe(
    site: Site,
    state: State,
    outlook: Outlook,
    stance: Stance,
    additions: Sequence[Addition] = (),
    program: Program | None = None,
) -> Problem:
    """Let every part speak. Several sites may share one program."""
    model = Problem(outlook, stance, program)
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
    return model


@dataclass
class Draft:
    """A described problem with its balances and its objective: ready for a solver."""

    model: Problem
    flow: objective.Flow
    formulation: Formulation
    tie_breaks: list[Expr]
    # Energy traded past the meter in the first step. Held at zero, except while a command's band is sought.
    bypass: Expr

    @classmethod
    def of(cls, model: Problem, risk: Risk, forced: ForcedPeaks | None = None, *, plain: bool = False) -> Draft:
        """`plain` asks for the extensive form, even where the fast one would do."""
        objective.balance_other_carriers(model)
        value_left_energy(model)
        (forced or ForcedPeaks()).discount(model)
        flow, dearest = objective.Flow.of(model), objective.dearest_per_kwh(model)
        kinks = [kink for kink in model.meter.kinks if kink.steers] + objective.connection_kinks(model, flow, dearest)
        objective.add_wishes(model, dearest)
        tie_breaks = objective.add_tie_breaks(model)
        bypass = model.program.variable((flow.chosen_kw.shape[0], 1), upper=0.0)
        may_be_fast = not plain and risk.bound is None and model.outlook.scenarios > 1
        formulate = SharedSchedule if may_be_fast and suits(model, flow, kinks) else Extensive
        formulation = formulate(model, flow, kinks, bypass * (np.arange(model.steps) == 0), risk)
        return cls(model, flow, formulation, tie_breaks, bypass)
