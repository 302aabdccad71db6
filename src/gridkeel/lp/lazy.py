"""Tables of rows, of which the solver is given only the few that it turns out to need."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gridkeel.lp.expression import Array, Expr, Numbers
from gridkeel.lp.program import Program, Solution

SOLVER_TOLERANCE = 3e-7
_FIRST_PIECES = 5
_WORST_SHARE = 0.04


class Pieces(NamedTuple):
    """A convex, piecewise linear function on each line: where its pieces end, in rising order, and their equations."""

    ends: Array
    slopes: Array
    intercepts: Array

    @classmethod
    def of(cls, start: Array, value: Array, slope: Array, corners: Array, bends: Array) -> Pieces:
        """Return the function with a value and a slope at `start`, whose slope rises at corners, in any order."""
        order = np.arange(len(start))[:, None], corners.argsort(axis=1)
        corners, bends = corners[order], bends[order]
        return cls(
            np.column_stack([corners, np.full(len(start), np.inf)]),
            np.column_stack([slope, bends]).cumsum(axis=1),
            np.column_stack([value - slope * start, -bends * corners]).cumsum(axis=1),
        )

    def holding(self, points: Array) -> Array:
        """The number of the piece that holds each line's point."""
        return (points[:, None] < self.ends).argmax(axis=1)


def above_pieces(program: Program, pieces: Pieces, argument: Expr, least: Array, most: Array) -> Expr:
    """An expression held above each function of a variable `argument`, which will lie between `least` and `most`."""
    every, is_held = np.arange(len(least)), np.zeros(pieces.slopes.shape, dtype=bool)
    first = np.linspace(pieces.holding(least), pieces.holding(most), _FIRST_PIECES).round().astype(int)
    # The middle piece needs no row: the variable is the rise above it, and the simplex method starts from there.
    middle = every, first[_FIRST_PIECES // 2]
    slopes, intercepts = (each - each[middle][:, None] for each in (pieces.slopes, pieces.intercepts))
    rise = program.variable(argument.shape)
    columns = np.column_stack([rise.columns, argument.columns])

    def hold(lines: Array, piece: Array) -> None:
        is_held[lines, piece] = True
        coefficients = np.ones((len(lines), 2))
        coefficients[:, 1] = -slopes[lines, piece]
        program.require_at_least(columns[lines], coefficients, intercepts[lines, piece])

    def cut(solution: Solution) -> float:
        held, points = solution.values[columns].T
        piece = pieces.holding(points)
        missed = slopes[every, piece] * points + intercepts[every, piece] - held
        lines = every[(missed > SOLVER_TOLERANCE) & ~is_held[every, piece]]
        hold(lines, piece[lines])
        return float(missed[lines].sum())

    is_held[every, first] = True
    is_held[middle] = False
    hold(*is_held.nonzero())
    program.cuts.append(cut)
    return argument * pieces.slopes[middle] + pieces.intercepts[middle] + rise


def above_highest(program: Program, heights: Expr, table: Expr, guess: Array, prices: Numbers) -> None:
    """Hold each of `heights` above every entry in its line of a table, whose columns share their variables.

    `guess` is what the entries may turn out to be, and `prices` what each height weighs in the objective.
    """
    excess, lines = table - heights, np.arange(len(guess))
    is_held, worst = np.zeros(table.shape, dtype=bool), math.ceil(_WORST_SHARE * len(guess))

    def hold(wanted: Array) -> None:
        if wanted.any():
            is_held[wanted] = True
            program.require(excess[wanted.nonzero()] <= 0.0)

    def cut(solution: Solution) -> float:
        missed = np.where(is_held, 0.0, solution[excess])
        # With only the worst of each line, the next solution would just move its excess to a column that has no row.
        wanted = missed >= np.partition(missed, -worst, axis=0)[-worst]
        wanted[lines, missed.argmax(axis=1)] = True
        hold(wanted & (missed > SOLVER_TOLERANCE))
        return float(np.sum(prices * missed.max(axis=1, initial=0.0)))

    hold((np.arange(table.shape[1]) == guess.argmax(axis=1)[:, None]) & (guess > program.bounds(heights)[0]))
    program.cuts.append(cut)
