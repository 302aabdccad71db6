"""A program's description as the flat arrays that HiGHS takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridkeel.lp.expression import Array, Constraint, Expr, spread

_NO_INTS, _NO_FLOATS = np.empty(0, np.int32), np.empty(0)


@dataclass
class RowBlock:
    """Rows as they were written: a column may stand twice in one, and coefficients may be zero."""

    lower: Array
    upper: Array
    shapes: list[tuple[int, ...]]
    columns: Array
    coefficients: Array

    @classmethod
    def of(cls, constraints: Sequence[Constraint]) -> RowBlock:
        matrices = [constraint.body.matrix() for constraint in constraints]
        constants = [spread(each.body.constant, each.body.shape).ravel() for each in constraints]
        return cls(
            join([each.lower - constant for each, constant in zip(constraints, constants, strict=True)]),
            join([each.upper - constant for each, constant in zip(constraints, constants, strict=True)]),
            [columns.shape for columns, _ in matrices],
            np.concatenate([_NO_INTS, *(columns.ravel() for columns, _ in matrices)]),
            join([coefficients.ravel() for _, coefficients in matrices]),
        )

    def has_matrix_of(self, other: RowBlock) -> bool:
        return (
            self.shapes == other.shapes
            and np.array_equal(self.columns, other.columns)
            and np.array_equal(self.coefficients, other.coefficients)
        )

    def compressed(self, column_count: int) -> tuple[Array, Array, Array]:
        """Each row's first entry, and the entries' columns and coefficients."""
        widths = np.concatenate([_NO_INTS, *(np.full(lines, width) for lines, width in self.shapes)])
        used = self.coefficients != 0
        keys = (np.repeat(np.arange(len(widths)) * column_count, widths) + self.columns)[used]
        entries, place = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(entries, np.arange(len(widths)) * column_count)
        coefficients = np.bincount(place, self.coefficients[used], len(entries)).astype(float)
        return starts.astype(np.int32), (entries % column_count).astype(np.int32), coefficients


def cost_vector(objective: Sequence[Expr], column_count: int) -> tuple[Array, float]:
    """Each column's cost, and the constant."""
    costs, constant = np.zeros(column_count), 0.0
    for cost in objective:
        if cost.terms:
            columns, coefficients = cost.matrix()
            costs += np.bincount(columns.ravel(), coefficients.ravel(), column_count)
        if not isinstance(cost.constant, float) or cost.constant:
            constant += float(spread(cost.constant, cost.shape).sum())
    return costs, constant


def join(arrays: Sequence[Array]) -> Array:
    return np.concatenate([_NO_FLOATS, *arrays])
