"""The expectation of convex costs, one for each scenario, held up by lazy cuts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridkeel.lp.expression import Array, Expr
from gridkeel.lp.lazy import SOLVER_TOLERANCE
from gridkeel.lp.program import Program, Solution

GROUPS = 128  # beyond this many scenarios, several share a variable and its cuts
RELATIVE_TOLERANCE = 1e-7
GROUPED_TOLERANCE = 1e-5
# Solutions jump about while cuts are few. Their running mean is nearer the optimum, and cuts there last.
_MEAN_PACE = 0.35


class Tangents(NamedTuple):
    """Each scenario's cost at a point, and its slopes along some of the arguments, as scenarios × entries."""

    values: Array
    slopes: Array
    places: Array


ScenarioCost = Callable[[Array], Tangents]


def expectation(
    program: Program, cost: ScenarioCost, probabilities: Array, arguments: Expr, start: Array, least: float
) -> Expr:
    """An expression at or above the expected cost of a variable `arguments`. No scenario costs less than `least`."""
    first, count = cost(start), len(probabilities)
    groups = min(count, GROUPS)
    group = np.arange(count)
    if count > groups:  # alike scenarios lose least by sharing a cut
        group[np.lexsort((first.values, first.places[:, 0]))] = np.arange(count) * groups // count
    shares = np.bincount(group, probabilities, groups)
    within = probabilities / np.maximum(shares[group], 1e-300) if count > groups else np.ones(count)
    means, columns = program.variable((groups,), least), arguments.columns
    mean_columns, centre, visited = means.columns, start.astype(float), set[bytes]()

    def hold(tangents: Tangents, at: Array, wanted: Array) -> None:
        values, slopes, places = tangents
        offsets = np.bincount(group, within * (values - (slopes * at[places]).sum(axis=1)), groups)
        if count > groups:
            cells = (group[:, None] * len(at) + places).ravel()
            slopes = np.bincount(cells, (slopes * within[:, None]).ravel(), groups * len(at)).reshape(groups, -1)
            places = np.broadcast_to(np.arange(len(at)), slopes.shape)
        entries = np.column_stack([mean_columns[wanted], columns[places[wanted]]])
        program.require_at_least(entries, np.column_stack([np.ones(len(entries)), -slopes[wanted]]), offsets[wanted])

    def cut(solution: Solution) -> float:
        point, held = solution.values[columns], solution.values[mean_columns]
        here = cost(point)
        values = np.bincount(group, within * here.values, groups)
        relative = RELATIVE_TOLERANCE if count == groups else GROUPED_TOLERANCE
        missed = float(shares @ np.maximum(values - held, 0))
        tolerance = SOLVER_TOLERANCE + relative * float(shares @ np.abs(values))
        if missed > tolerance and point.tobytes() not in visited:
            visited.add(point.tobytes())
            hold(here, point, values - held > tolerance / 2)
            centre[:] += (point - centre) * _MEAN_PACE
            there = cost(centre)
            reached = there.values + (there.slopes * (point - centre)[there.places]).sum(axis=1)
            reached = np.bincount(group, within * reached, groups)
            hold(there, centre, (reached - held > tolerance) & (reached < values - tolerance))
        return missed

    hold(first, start, np.ones(groups, dtype=bool))
    program.cuts.append(cut)
    return (means * shares).sum()
