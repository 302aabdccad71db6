"""Arrays of linear expressions, which broadcast, slice and sum as NumPy's do."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Numbers: TypeAlias = float | NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
# Columns and their coefficients. Both have a last axis of their own, over which they are summed.
Term: TypeAlias = tuple[Array, Numbers]


class Constraint(NamedTuple):
    """A row for each element: lower ≤ body ≤ upper."""

    body: Expr
    lower: float
    upper: float


class Expr:
    """An array of linear expressions: Σ coefficient × column + constant."""

    __slots__ = ("constant", "shape", "terms")
    __array_ufunc__ = None  # so that `array * expr` comes here

    def __init__(self, terms: list[Term], constant: Numbers, shape: Shape) -> None:
        self.terms, self.constant, self.shape = terms, constant, shape

    @property
    def columns(self) -> Array:
        """The column of each element of a variable, or of a slice of one."""
        ((columns, _),) = self.terms
        return columns[..., 0]

    def __add__(self, other: Operand) -> Expr:
        if isinstance(other, Expr):
            return Expr(self.terms + other.terms, self.constant + other.constant, _joint(self.shape, other.shape))
        return Expr(self.terms, self.constant + other, _joint(self.shape, getattr(other, "shape", ())))

    def __mul__(self, factor: Numbers) -> Expr:
        shape = getattr(factor, "shape", ())
        by = np.asarray(factor, dtype=float)[..., None] if shape else float(factor)
        terms = [(columns, coefficients * by) for columns, coefficients in self.terms]
        is_zero = isinstance(self.constant, float) and self.constant == 0
        return Expr(terms, 0.0 if is_zero else self.constant * factor, _joint(self.shape, shape))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expr:
        return self * -1.0

    def __sub__(self, other: Operand) -> Expr:
        if isinstance(other, Expr):
            terms = self.terms + [(columns, -coefficients) for columns, coefficients in other.terms]
            return Expr(terms, self.constant - other.constant, _joint(self.shape, other.shape))
        return Expr(self.terms, self.constant - other, _joint(self.shape, getattr(other, "shape", ())))

    def __rsub__(self, other: Numbers) -> Expr:
        return -self + other

    def __truediv__(self, divisor: Numbers) -> Expr:
        return self * (1 / divisor)

    def __le__(self, other: Operand) -> Constraint:  # type: ignore[misc]
        return Constraint(self - other, -np.inf, 0.0)

    def __ge__(self, other: Operand) -> Constraint:  # type: ignore[misc]
        return Constraint(self - other, 0.0, np.inf)

    def __eq__(self, other: Operand) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, 0.0, 0.0)

    def __getitem__(self, key: Any) -> Expr:
        wide = (*key, slice(None)) if isinstance(key, tuple) else (key, slice(None))
        terms: list[Term] = []
        for columns, coefficients in self.terms:
            full = (*self.shape, columns.shape[-1])
            picked = coefficients if isinstance(coefficients, float) else spread(coefficients, full)[wide]
            terms.append((spread(columns, full)[wide], picked))
        if terms and isinstance(self.constant, float):
            return Expr(terms, self.constant, terms[0][0].shape[:-1])
        constant = spread(self.constant, self.shape)[key]
        return Expr(terms, constant, constant.shape)

    def sum(self, axis: int | None = None) -> Expr:
        """The sum over one axis, or over all."""
        dimensions = len(self.shape)
        summed = list(range(dimensions)) if axis is None else [axis % dimensions]
        kept = [each for each in range(dimensions) if each not in summed]
        shape = tuple(self.shape[each] for each in kept)

        def fold(array: Numbers, width: int) -> Array:
            return spread(array, (*self.shape, width)).transpose(*kept, *summed, dimensions).reshape(*shape, -1)

        terms: list[Term] = [
            (fold(columns, columns.shape[-1]), by if isinstance(by, float) else fold(by, columns.shape[-1]))
            for columns, by in self.terms
        ]
        is_zero = isinstance(self.constant, float) and self.constant == 0
        return Expr(terms, 0.0 if is_zero else spread(self.constant, self.shape).sum(axis), shape)

    def previous(self, first: Numbers = 0.0) -> Expr:
        """Each element's predecessor on the last axis; `first` stands before the first."""
        index = np.arange(self.shape[-1])
        return self[..., np.maximum(index - 1, 0)] * (index > 0) + first * (index == 0)

    def rolling_sum(self, width: int) -> Expr:
        """The sum of each element and the `width − 1` before it on the last axis, as far as they exist."""
        index = np.arange(self.shape[-1])[:, None] - np.arange(min(width, self.shape[-1]))
        return (self[..., np.maximum(index, 0)] * (index >= 0)).sum(-1)

    def evaluate(self, values: Array) -> Array:
        """The numbers, given a value for each column."""
        total = self.constant + 0.0
        for columns, coefficients in self.terms:
            products = values.take(columns)
            if not isinstance(coefficients, float) or coefficients != 1:
                products = products * coefficients
            total = total + (products[..., 0] if products.shape[-1] == 1 else products.sum(-1))
        return spread(total, self.shape)

    def matrix(self) -> tuple[Array, Array]:
        """Columns and coefficients, with a line for each element."""
        width = sum([columns.shape[-1] for columns, _ in self.terms])
        all_columns, all_coefficients = np.empty((*self.shape, width), np.int32), np.empty((*self.shape, width))
        filled = 0
        for columns, coefficients in self.terms:
            place = slice(filled, filled := filled + columns.shape[-1])
            all_columns[..., place], all_coefficients[..., place] = columns, coefficients
        lines = prod(self.shape)
        return all_columns.reshape(lines, width), all_coefficients.reshape(lines, width)


Operand: TypeAlias = Expr | float | NDArray[Any]


def as_expr(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else Expr([], value + 0.0, getattr(value, "shape", ()))


def spread(numbers: Numbers, shape: Shape) -> Array:
    """The numbers broadcast to a shape. For small arrays, a copy is faster than NumPy's view."""
    array = np.asarray(numbers)
    if array.shape == shape:
        return array
    full = np.empty(shape, array.dtype)
    full[...] = array
    return full


def clip(values: Numbers, least: Numbers, most: Numbers) -> Array:
    """The values within bounds. For small arrays, this takes a third of the time of NumPy's own."""
    return np.minimum(np.maximum(values, least), most)


def _joint(one: Shape, other: Shape) -> Shape:
    if one == other or not other:
        return one
    if not one or one[-1:] == other:
        return one or other
    return _broadcast_shapes(one, other)


_broadcast_shapes = lru_cache(maxsize=256)(np.broadcast_shapes)


def total(terms: Iterable[Operand]) -> Expr:
    """Their sum. Of none, it is zero."""
    first, *rest = [*terms] or [np.zeros((1, 1))]
    return as_expr(sum(rest, first))
