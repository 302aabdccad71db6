"""A problem from description to solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from gridkeel.lp import Expr, Program, Solution
from gridkeel.parts.operation import State
from gridkeel.parts.outlook import Outlook
from gridkeel.parts.problem import Problem, Stance
from gridkeel.planning.formulation import closing, shared_schedule
from gridkeel.planning.formulation.beyond import ForcedPeaks, value_left_energy
from gridkeel.planning.formulation.extensive import Extensive
from gridkeel.planning.robust.worst_cost import Bounded
from gridkeel.series.timeline import Floats
from gridkeel.site.planning import Risk
from gridkeel.site.site import Site

# Adds to a problem after the site's own parts: an offer, a bid.
Addition = Callable[[Problem], None]


class Formulation(Protocol):
    metered: list[Expr]

    def outcome(self, solution: Solution) -> tuple[Floats, list[Floats]]: ...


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


class Draft:
    """A described problem with its balances and its objective: ready for a solver."""

    def __init__(self, model: Problem, risk: Risk, forced: ForcedPeaks | None = None, *, plain: bool = False) -> None:
        self.model = model
        closing.balance_other_carriers(model)
        value_left_energy(model)
        (forced or ForcedPeaks()).discount(model)
        self.flow, dearest = closing.Flow.of(model), closing.dearest_per_kwh(model)
        steering = [kink for kink in model.meter.kinks if not isinstance(kink, Bounded)]
        self.kinks = steering + closing.connection_kinks(model, self.flow, dearest)
        closing.add_wishes(model, dearest)
        self.tie_breaks = closing.tie_break(model)
        model.program.objective += self.tie_breaks
        # Energy traded past the meter in the first step. Held at zero, except while a command's band is sought.
        self.bypass = model.program.variable((self.flow.chosen_kw.shape[0], 1), upper=0.0)
        bypass_kw = self.bypass * (np.arange(model.steps) == 0)
        plain = plain or risk.bound is not None
        self.is_fast = not plain and model.outlook.scenarios > 1 and shared_schedule.suits(model, self.flow, self.kinks)
        formulate = shared_schedule.SharedSchedule if self.is_fast else Extensive
        self.formulation: Formulation = formulate(model, self.flow, self.kinks, bypass_kw, risk)
