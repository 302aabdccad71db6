"""The least cost possible over a whole period, knowing all."""

from __future__ import annotations

import numpy as np

from gridkeel.model.operation import State
from gridkeel.model.scenarios import Outlook
from gridkeel.model.problem import Problem, Stance
from gridkeel.optimization.formulation import Draft, describe
from gridkeel.optimization.plan import Plan
from gridkeel.timeseries.timeline import Span
from gridkeel.site.planning import Risk
from gridkeel.site.site import Site


def describe_in_hindsight(site: Site, state: State, span: Span) -> Problem:
    paths = {signal.key: site.archive.actual(signal.key, span)[None] for signal in site.signals()}
    return describe(site, state, Outlook(span, paths, np.ones(1)), Stance(hindsight=True))


def plan_in_hindsight(site: Site, state: State, span: Span) -> Plan:
    """One optimisation on what really happened. If its integers cannot be closed in time, it is not optimal."""
    draft = Draft.of(describe_in_hindsight(site, state, span), Risk())
    return Plan(site, draft, site.planning.solver().solve(draft.model.program, for_bound=True))
