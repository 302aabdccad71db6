"""A number that may instead be a table: a heat pump's efficiency by the outdoor temperature."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from gridkeel.lp import Numbers
from gridkeel.parts.settings import Number


def _table(written: Any) -> Any:
    return written if isinstance(written, dict) else {0: written}


Cop = Annotated[
    dict[Number, Annotated[Number, Field(ge=0.1, le=20)]],
    Field(min_length=1),
    BeforeValidator(_table, json_schema_input_type=dict[str, float] | float),
]
COP = "a number, or a table by outdoor temperature such as `{-7: 2.5, 7: 4}`."


def looked_up(table: dict[float, float], at: Numbers) -> Numbers:
    """On straight lines between the table's points, and level beyond them."""
    if len(table) == 1:
        return next(iter(table.values()))
    points = sorted(table)
    return np.interp(at, points, [table[point] for point in points])
