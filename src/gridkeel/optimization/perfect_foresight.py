"""The least cost possible over a whole period, knowing all."""

import numpy as np

from gridkeel.model.operation import State
from gridkeel.model.problem import InformationStructure, Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.formulation import Formulation, build_problem
from gridkeel.optimization.plan import Plan
from gridkeel.site.planning import Risk
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Span


def build_with_perfect_foresight(site: Site, state: State, span: Span) -> Problem:
    paths = {signal.key: site.archive.actual(signal.key, span)[None] for signal in site.signals()}
    return build_problem(
        site, state, ScenarioSet(span, paths, np.ones(1)), InformationStructure(perfect_foresight=True)
    )


def plan_with_perfect_foresight(site: Site, state: State, span: Span) -> Plan:
    """One optimisation on what really happened. If it cannot be solved to optimality in time, it is not optimal."""
    formulation = Formulation.of(build_with_perfect_foresight(site, state, span), Risk())
    return Plan(site, formulation, site.planning.solver().solve(formulation.model.program, for_bound=True))
