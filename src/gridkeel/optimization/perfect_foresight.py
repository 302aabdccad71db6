"""The least cost possible over a whole period, knowing all."""

import numpy as np

from gridkeel.model.adjustments import LowerBound
from gridkeel.model.operation import State
from gridkeel.model.problem import InformationStructure, Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.formulation import Addition, Formulation, build_problem
from gridkeel.optimization.plan import Plan
from gridkeel.site.planning import Risk
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Span


def as_it_happened(site: Site, span: Span) -> ScenarioSet:
    paths = {signal.key: site.archive.actual(signal.key, span)[None] for signal in site.signals()}
    return ScenarioSet(span, paths, np.ones(1))


def build_with_perfect_foresight(site: Site, state: State, span: Span) -> Problem:
    return build_problem(site, state, as_it_happened(site, span), InformationStructure(perfect_foresight=True))


def plan_with_perfect_foresight(site: Site, state: State, span: Span, value: Addition | None = None) -> Plan:
    """One optimisation on what really happened. If it cannot be solved to optimality in time, it is not optimal.

    `value` prices what is left behind and what is not delivered.
    """
    model = build_with_perfect_foresight(site, state, span)
    LowerBound.of(model).closings += [value] if value else []
    formulation = Formulation.of(model, Risk())
    return Plan(site, formulation, site.planning.solver().solve(formulation.model.program, for_bound=True))
