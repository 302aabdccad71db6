"""Broken lines through a few points, such as a heat pump's efficiency by the outdoor temperature."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from gridkeel.lp import Numbers
from gridkeel.model.settings import Number
from gridkeel.timeseries.timeline import Floats


def _table(written: Any) -> Any:
    return written if isinstance(written, dict) else {0: written}


Cop = Annotated[
    dict[Number, Annotated[Number, Field(ge=0.1, le=20)]],
    Field(min_length=1),
    BeforeValidator(_table, json_schema_input_type=dict[str, float] | float),
]
COP = "a number, or a table by outdoor temperature such as `{-7: 2.5, 7: 4}`."


def read_off(points: dict[float, float], at: Numbers) -> Floats:
    """Interpolate on straight lines between the points, and level beyond them."""
    return np.asarray(np.interp(at, sorted(points), [points[each] for each in sorted(points)]))


def upper_hull(x: Floats, y: Floats) -> list[int]:
    """The corners of the least concave function above some points, from left to right."""
    hull: list[int] = []
    for point in np.lexsort((-y, x)).tolist():
        if hull and x[point] == x[hull[-1]]:
            continue
        while len(hull) > 1 and _is_under(x[[*hull[-2:], point]], y[[*hull[-2:], point]]):
            hull.pop()
        hull.append(point)
    return hull


def _is_under(x: Floats, y: Floats) -> bool:
    """Whether the middle one of three points lies below the line through the other two."""
    return bool((y[1] - y[0]) * (x[2] - x[0]) < (y[2] - y[0]) * (x[1] - x[0]) - 1e-12)
