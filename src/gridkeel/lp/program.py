"""A linear program with integers and lazy rows, as it is described. `Solver` solves it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridkeel.lp.expression import Array, Constraint, Expr, Numbers, Operand, Shape, as_expr, spread

NEGLIGIBLE = 1e-6
_SQUARE_TOLERANCE = 1e-7  # of the square's largest value
_FIRST_TANGENTS = 5


@dataclass
class Solution:
    """A solver's answer. `solution[expr]` gives an expression's numbers."""

    values: Array
    objective: float
    bound: float  # no solution costs less
    optimal: bool = True

    def __getitem__(self, expression: Operand) -> Array:
        return as_expr(expression).evaluate(self.values)

    @property
    def gap(self) -> float:
        return min(max(self.objective - self.bound, 0.0) / max(abs(self.objective), 1e-9), 1e9)


# Looks at a solution, and adds the rows (and variables) that it violates, if any. It may return how much the
# objective falls short of the truth there.
Lazy = Callable[[Solution], float | None]


class Program:
    """Variables, rows and an objective to minimise."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self.lower: list[Array] = []
        self.upper: list[Array] = []
        self.integers: list[Array] = []
        self.constraints: list[Constraint] = []
        self.objective: list[Expr] = []
        self.cuts: list[Lazy] = []
        self.branchings: list[Lazy] = []  # these add integers, so they are asked only once no cut is left

    def variable(self, shape: Shape, lower: Numbers = 0.0, upper: Numbers = np.inf, *, integer: bool = False) -> Expr:
        columns = np.arange(self.column_count, self.column_count + math.prod(shape), dtype=np.int32)
        self.column_count += columns.size
        self.lower.append(spread(lower + 0.0, shape).ravel())
        self.upper.append(spread(upper + 0.0, shape).ravel())
        if integer and columns.size:
            self.integers.append(columns)
        return Expr([(columns.reshape(*shape, 1), 1.0)], 0.0, shape)

    def require(self, constraint: Constraint) -> None:
        self.constraints.append(constraint)
        self.row_count += math.prod(constraint.body.shape)

    def require_at_least(self, columns: Array, coefficients: Array, least: Array) -> None:
        """Rows straight from lines × entries, for cuts that are made by the thousand."""
        if len(least):
            self.require(Constraint(Expr([(columns, coefficients)], -least, least.shape), 0.0, np.inf))

    def minimise(self, cost: Operand) -> None:
        """Add the sum of all elements to the objective."""
        self.objective.append(as_expr(cost))

    def bounds(self, expression: Expr) -> tuple[Array, Array]:
        """The least and the most that each element can be, by its variables' bounds alone."""
        lower, upper = np.concatenate([*self.lower, [0.0]]), np.concatenate([*self.upper, [0.0]])
        columns, coefficients = expression.matrix()
        columns[coefficients == 0] = -1  # 0 × ∞ is 0 here
        ends = lower[columns] * coefficients, upper[columns] * coefficients
        least, most = np.minimum(*ends).sum(-1), np.maximum(*ends).sum(-1)
        shape = expression.shape
        return least.reshape(shape) + expression.constant, most.reshape(shape) + expression.constant

    def never_both(self, one: Expr, other: Expr) -> None:
        """Allow at most one of two bounded, non-negative expressions above zero. Binaries come only where needed."""
        guarded = np.zeros(one.shape, dtype=bool)

        def branch(solution: Solution) -> None:
            both = (np.minimum(solution[one], solution[other]) > NEGLIGIBLE) & ~guarded
            if not np.count_nonzero(both):
                return
            if guarded.any():  # the fault has moved to a neighbour once, and would again
                for _ in range(4):
                    both[..., 1:] |= both[..., :-1].copy()
                    both[..., :-1] |= both[..., 1:].copy()
                both &= ~guarded
            guarded[both] = True
            first, second = one[both], other[both]
            is_first = self.variable(first.shape, upper=1, integer=True)
            self.require(first <= is_first * self.bounds(first)[1])
            self.require(second <= (1 - is_first) * self.bounds(second)[1])

        self.branchings.append(branch)

    def square(self, base: Expr, weight: float = 1.0) -> Expr:
        """A variable held above weight × base² by lazy tangents, for a bounded base. Only to be minimised."""
        least, most = self.bounds(base)
        size = max(float(np.abs(least).max()), float(np.abs(most).max()), NEGLIGIBLE)
        # In units that keep the solver's absolute tolerances below ours, whatever the size of the base.
        scaled, unit = base * (100 / size), weight * (size / 100) ** 2
        epigraph = self.variable(base.shape)
        for share in np.linspace(0, 1, _FIRST_TANGENTS):
            at = (least + share * (most - least)) * (100 / size)
            self.require(epigraph >= scaled * (2 * at) - at**2)

        def cut(solution: Solution) -> None:
            at = solution[scaled]
            below = at**2 - solution[epigraph] > _SQUARE_TOLERANCE * 100**2
            if below.any():
                self.require(epigraph[below] >= scaled[below] * (2 * at[below]) - at[below] ** 2)

        self.cuts.append(cut)
        return epigraph * unit
