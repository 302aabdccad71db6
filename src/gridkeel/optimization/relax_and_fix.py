"""On/off decisions under drawn scenarios, made whole a few hours at a time.

Proving a whole day's commitment optimal takes minutes, and the next plan revises it anyway. A step's command needs only
the next hours to be whole; later units may run in part, which values energy at their cost under full load.
"""

import time
from dataclasses import replace
from datetime import timedelta

import numpy as np

from gridkeel.lp import Expr, Solution, Solver
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.site.planning import Planning
from gridkeel.timeseries.timeline import Ints

_WINDOW, _LEAST_STEPS = timedelta(hours=3), 3
_ERRORS_COUNT_FOR = timedelta(hours=1)


def units_on(model: Problem) -> dict[str, Expr]:
    """Return, by asset, how many of its units run in each step."""
    return {name: on for name, own in model.shown.items() if isinstance(on := own.get("on"), Expr) and on.terms}


def with_near_errors(scenario_set: ScenarioSet) -> ScenarioSet:
    """Return scenarios that differ only in the first hour. Hedging the whole horizon would start too many units."""
    is_near = np.arange(len(scenario_set.span)) < scenario_set.span.timeline.steps_in(_ERRORS_COUNT_FOR)
    means = scenario_set.mean().paths
    return replace(
        scenario_set, paths={key: np.where(is_near, path, means[key]) for key, path in scenario_set.paths.items()}
    )


def relax_and_fix(model: Problem, solver: Solver, settings: Planning, *, first_only: bool = False) -> Solution:
    """Solve with one window's decisions whole and later ones relaxed, fix them, and go on to the next window."""
    program, width = (
        model.program,
        max(model.timeline.steps_in(settings.commit_ahead or _WINDOW), 1 if settings.commit_ahead else _LEAST_STEPS),
    )
    switches = np.concatenate([on.matrix()[0].T for on in units_on(model).values()])  # switches × steps
    if first_only and settings.commit_ahead:  # no later window has to be feasible, so every switch may be relaxed
        switches = np.concatenate(
            [each.reshape(-1, model.steps) for each in program.integers if not each.size % model.steps]
        )
    program.integers = [rest for each in program.integers if (rest := np.setdiff1d(each, switches)).size]
    bounds, limit_s, began_s = [], solver.time_limit_s, time.monotonic()
    for start in range(0, model.steps, width):
        window = switches[:, start : start + width].ravel()
        program.integers.append(window)
        solver.time_limit_s = max(limit_s - (time.monotonic() - began_s), 0.0)  # the windows share it
        try:
            solution = solver.solve(program, repairs=first_only)
        finally:
            solver.time_limit_s = limit_s
        if first_only:
            return solution
        bounds.append(solution.bound)
        program.require(_variables(window) == np.round(solution.values[window]))
    solution = replace(solution, bound=min(bounds[0], solution.objective))
    return replace(solution, optimal=solution.optimal and solution.gap <= settings.mip_gap)


def _variables(columns: Ints) -> Expr:
    return Expr([(columns[:, None], 1.0)], 0.0, columns.shape)
