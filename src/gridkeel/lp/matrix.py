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
            and self.columns.tobytes() == other.columns.tobytes()
            and bool((self.coefficients == other.coefficients).all())
        )

    def compressed(self, column_count: int) -> tuple[Array, Array, Array]:
        """Each row's first entry, and the entries' columns and coefficients."""
        line_counts, widths = np.array(self.shapes, dtype=int).reshape(-1, 2).T
        row_keys, used = np.arange(len(self.lower)) * column_count, self.coefficients != 0
        keys, coefficients = (row_keys.repeat(widths.repeat(line_counts)) + self.columns)[used], self.coefficients[used]
        order = keys.argsort(kind="stable")  # the quickest for keys that are nearly in order
        keys, coefficients = keys[order], coefficients[order]
        if (keys[1:] == keys[:-1]).any():
            keys, firsts = np.unique(keys, return_index=True)
            coefficients = np.add.reduceat(coefficients, firsts)
        return keys.searchsorted(row_keys).astype(np.int32), (keys % column_count).astype(np.int32), coefficients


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
