"""Array-shaped variables and rows on HiGHS. Knows nothing of energy."""

from gridkeel.lp.expression import Constraint, Expr, Numbers, Operand, as_expr, clip, spread, total
from gridkeel.lp.program import Program, Solution
from gridkeel.lp.solver import SolveError, Solver

__all__ = [
    "Constraint",
    "Expr",
    "Numbers",
    "Operand",
    "Program",
    "Solution",
    "SolveError",
    "Solver",
    "as_expr",
    "clip",
    "spread",
    "total",
]
