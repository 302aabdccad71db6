"""Solves one program after another on a warm HiGHS model, writing only what changed."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

import highspy
import numpy as np

from gridkeel.lp.expression import Array, Expr, Numbers, spread
from gridkeel.lp.matrix import RowBlock, cost_vector, join
from gridkeel.lp.program import NEGLIGIBLE, Lazy, Program, Solution

_Status = highspy.HighsModelStatus
_SOLVED = (_Status.kOptimal, _Status.kModelEmpty)
# In a smaller program, a linear presolve and these searches cost more than they save.
_LARGE_COLUMNS = 5000
_REPAIRED_COLUMNS = 1000  # a smaller program is solved again from the start as quickly
_FOR_LARGE_PROGRAMS = (
    "mip_allow_restart",
    *(f"mip_heuristic_run_{name}" for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")),
)
_PRIMAL_IF_FEASIBLE, _DUAL = 0, 1
_GRACE_S = 5.0  # past the time limit, for the linear programs that make a found solution whole


class SolveError(RuntimeError):
    """The solver found no solution."""


class Solver:
    """Keep one for a series of similar programs: each solve then starts from the last."""

    def __init__(self, mip_gap: float = 1e-4, time_limit_s: float = np.inf) -> None:
        self.time_limit_s = time_limit_s
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        # Devex pricing: the default's weights are worked out anew after each round of cuts, which doubles the time.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._highs.setOptionValue("mip_rel_gap", mip_gap)
        self._program = Program()
        self._written: RowBlock | None = None  # the rows before any lazy one
        self._current: Solution | None = None  # the optimum of the model as it stands, if HiGHS holds its duals
        self._lower = self._upper = self._costs = np.empty(0)
        self._sent_variables = self._sent_constraints = 0
        self._deadline, self._understated = np.inf, 0.0

    def solve(self, program: Program, *, for_bound: bool = False, repairs: bool = False) -> Solution:
        """The optimum, or past the time limit the best solution found. Integers are left fixed at their values.

        `for_bound` is for a lower bound: the relaxation may take its time, and it stands if no whole solution is found.
        With `repairs`, integers are not chosen again when a solution calls for further ones, whatever the gap.
        """
        self._deadline = np.inf if for_bound else time.monotonic() + self.time_limit_s
        self._load(program)
        solution = relaxed = self._solve_linear()
        if for_bound:
            self._deadline = time.monotonic() + self.time_limit_s
        try:
            while True:
                if not self._is_integral(solution):
                    solution = self._solve_integer(solution.bound)
                had_integers = bool(program.integers)
                if not self._ask(program.branchings, solution):
                    break
                repaired = (
                    self._repair(solution, repairs) if had_integers and len(self._lower) >= _REPAIRED_COLUMNS else None
                )
                if repaired is None:
                    self._free_integers()
                solution = repaired or self._solve_linear()
        except SolveError:
            if not for_bound:
                raise
            return replace(relaxed, optimal=False)
        self._fix_integers(solution)
        return solution

    def resolve(self, *, primal: bool = False) -> Solution:
        """Solve again after a change of bounds or costs, with the integers as they are.

        New costs leave the last solution feasible, and the `primal` simplex then needs half the dual's time.
        """
        self._deadline = time.monotonic() + self.time_limit_s
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_IF_FEASIBLE if primal else _DUAL)
        try:
            return self._solve_linear()
        finally:
            self._highs.setOptionValue("simplex_strategy", _DUAL)

    def duals(self) -> Array:
        """Return what the last solve's objective gains when each row's right-hand side rises by one."""
        return np.array(self._highs.getSolution().row_dual)

    def break_even_costs(self, solution: Solution, variable: Expr) -> Array | None:
        """The costs at which a solution would stay optimal if a variable were free. None if it is not the last."""
        if solution is not self._current:
            return None
        columns, reduced = variable.columns, self._highs.getSolution().col_dual
        return self._costs[columns] - np.array([reduced[each] for each in columns.flat]).reshape(columns.shape)

    def set_costs(self, variable: Expr, costs: Numbers) -> None:
        columns = variable.columns.ravel()
        self._costs[columns], self._current = spread(costs, variable.shape).ravel(), None
        self._highs.changeColsCost(len(columns), columns, self._costs[columns])

    def bounded(self, variable: Expr, lower: Numbers, upper: Numbers) -> AbstractContextManager[None]:
        """Other bounds on a variable, for a while."""
        bounds = (spread(each, variable.shape).ravel() for each in (lower, upper))
        return self._bounded(variable.columns.ravel(), *bounds)

    def held(self, columns: Array, solution: Solution) -> AbstractContextManager[None]:
        """Some columns at their values in a solution, for a while."""
        return self._bounded(columns, solution.values[columns], solution.values[columns])

    @contextmanager
    def _bounded(self, columns: Array, lower: Array, upper: Array) -> Iterator[None]:
        before = self._lower[columns], self._upper[columns]
        self._bound(columns, lower, upper)
        try:
            yield
        finally:
            self._bound(columns, *before)

    def _load(self, program: Program) -> None:
        rows, last, highs = RowBlock.of(program.constraints), self._written, self._highs
        lower, upper = join(program.lower), join(program.upper)
        costs, constant = cost_vector(program.objective, program.column_count)
        if last is not None and len(lower) == len(self._lower) and rows.has_matrix_of(last):
            lazy = np.arange(len(last.lower), highs.getNumRow(), dtype=np.int32)
            if len(lazy):
                highs.deleteRows(len(lazy), lazy)
            moved = _differing(lower, self._lower, upper, self._upper)
            highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
            moved = _differing(rows.lower, last.lower, rows.upper, last.upper)
            highs.changeRowsBounds(len(moved), moved, rows.lower[moved], rows.upper[moved])
            moved = (costs != self._costs).nonzero()[0].astype(np.int32)
            highs.changeColsCost(len(moved), moved, costs[moved])
        else:
            # Where only coefficients have moved, as a vehicle's do each step, the last basis saves most iterations.
            is_alike = (len(lower), len(rows.lower)) == (highs.getNumCol(), highs.getNumRow())
            basis = highs.getBasis() if is_alike and len(lower) < _LARGE_COLUMNS else None
            highs.clearModel()
            highs.setOptionValue("presolve", "choose" if len(lower) >= _LARGE_COLUMNS else "off")
            self._add(costs, lower, upper, rows, program.column_count)
            if basis is not None and basis.valid:
                highs.setBasis(basis)
        highs.changeObjectiveOffset(constant)
        self._program, self._written = program, rows
        self._lower, self._upper, self._costs = lower, upper, costs
        self._sent_variables, self._sent_constraints = len(program.lower), len(program.constraints)

    def _add(self, costs: Array, lower: Array, upper: Array, rows: RowBlock, column_count: int) -> None:
        none = np.empty(0, np.int32)
        starts, columns, coefficients = rows.compressed(max(column_count, 1))
        answers = (
            self._highs.addCols(len(costs), costs, lower, upper, 0, none, none, np.empty(0)),
            self._highs.addRows(len(starts), rows.lower, rows.upper, len(columns), starts, columns, coefficients),
        )
        if highspy.HighsStatus.kError in answers:
            self._written = None
            raise SolveError("the model holds a number that is too large, or no number")

    def _ask(self, lazies: list[Lazy], solution: Solution) -> bool:
        """Let each add what the solution violates, and pass that on. False if none added anything."""
        program = self._program
        self._understated = sum(lazy(solution) or 0.0 for lazy in lazies)
        if len(program.constraints) == self._sent_constraints:
            return False
        lower, upper = join(program.lower[self._sent_variables :]), join(program.upper[self._sent_variables :])
        rows = RowBlock.of(program.constraints[self._sent_constraints :])
        self._add(np.zeros(len(lower)), lower, upper, rows, program.column_count)
        self._lower, self._upper = join([self._lower, lower]), join([self._upper, upper])
        self._costs = join([self._costs, np.zeros(len(lower))])
        self._sent_variables, self._sent_constraints = len(program.lower), len(program.constraints)
        return True

    def _solve_linear(self) -> Solution:
        """Solve with the integers relaxed or fixed, until no cut is violated."""
        while True:
            status = self._run(_GRACE_S)
            if status not in _SOLVED and status != _Status.kTimeLimit:
                self._highs.clearSolver()  # a stale basis can fail where a cold start does not
                self._highs.setOptionValue("presolve", "on")
                status = self._run(_GRACE_S)
            if status not in _SOLVED:
                raise SolveError(self._highs.modelStatusToString(status).lower())
            solution = self._read()
            if not self._ask(self._program.cuts, solution):
                self._current = solution
                return solution
            if time.monotonic() > self._deadline + _GRACE_S / 2:
                return replace(solution, objective=solution.objective + self._understated, optimal=False)

    def _solve_integer(self, bound: float) -> Solution:
        """Branch and bound, and again while the integers that it picks call for more cuts."""
        best: Solution | None = None
        while True:
            rows = self._program.row_count
            found = self._branch_and_bound(best)
            if found is None and best is None:
                raise SolveError("no solution within the time limit")
            if found is not None:
                bound = max(bound, found.bound)
                self._fix_integers(found)
                whole = self._solve_linear()
                best = whole if best is None or whole.objective < best.objective else best
            assert best is not None
            best = replace(best, bound=min(bound, best.objective))
            closed = best.gap <= self._highs.getOptionValue("mip_rel_gap")[1] + 1e-7
            if closed or found is None or not found.optimal or self._program.row_count == rows:
                return replace(best, optimal=closed or (found is not None and found.optimal))
            self._free_integers()

    def _repair(self, broken: Solution, at_any_gap: bool) -> Solution | None:
        """Return a solution with new integers and the earlier ones as they were, if that is within the gap."""
        earlier = self._integers()[self._integers() < len(broken.values)]
        self._bound(earlier, np.round(broken.values[earlier]), np.round(broken.values[earlier]))
        try:
            repaired = replace(self._solve_integer(-np.inf), bound=broken.bound, optimal=broken.optimal)
        except SolveError:
            return None
        return repaired if at_any_gap or repaired.gap <= self._highs.getOptionValue("mip_rel_gap")[1] else None

    def _branch_and_bound(self, start: Solution | None) -> Solution | None:
        highs, integers = self._highs, self._integers()
        highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        highs.setOptionValue("presolve", "choose")
        for option in _FOR_LARGE_PROGRAMS:
            highs.setOptionValue(option, len(self._lower) >= _LARGE_COLUMNS)
        if start is not None:
            highs.setSolution(len(integers), integers, np.round(start.values[integers]))
        status = self._run(0.0)
        if status == _Status.kTimeLimit and start is None and highs.getInfo().primal_solution_status != 2:
            highs.setOptionValue("mip_max_improving_sols", 1)  # a little longer, for any solution at all
            status = self._run(_GRACE_S / 2)
            highs.setOptionValue("mip_max_improving_sols", 2**31 - 1)
        info = highs.getInfo()
        found = None
        if info.primal_solution_status == 2:
            found = replace(self._read(), bound=info.mip_dual_bound, optimal=status in _SOLVED)
        highs.changeColsIntegrality(len(integers), integers, np.zeros(len(integers), np.uint8))
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            raise SolveError("infeasible")
        return found

    def _run(self, grace_s: float) -> highspy.HighsModelStatus:
        self._current, left_s = None, max(self._deadline - time.monotonic(), 0.0) + grace_s
        if left_s < np.inf:
            # HiGHS counts a linear program's limit from the object's first solve, and branch and bound's from now.
            self._highs.setOptionValue("time_limit", left_s + (0.0 if self._is_mip() else self._highs.getRunTime()))
        self._highs.run()
        return self._highs.getModelStatus()

    def _is_mip(self) -> bool:
        integers = self._program.integers
        return bool(integers) and self._highs.getColIntegrality(integers[0][0])[1] == highspy.HighsVarType.kInteger

    def _read(self) -> Solution:
        objective, values = self._highs.getObjectiveValue(), self._highs.getSolution().col_value
        return Solution(np.fromiter(values, float, len(values)), objective, objective)

    def _integers(self) -> Array:
        return np.concatenate(self._program.integers)

    def _is_integral(self, solution: Solution) -> bool:
        values = (solution.values[columns] for columns in self._program.integers)
        return all(np.abs(each - np.round(each)).max(initial=0.0) <= NEGLIGIBLE for each in values)

    def _fix_integers(self, solution: Solution) -> None:
        if self._program.integers:
            whole = np.round(solution.values[self._integers()])
            self._bound(self._integers(), whole, whole)

    def _free_integers(self) -> None:
        columns = self._integers()
        self._bound(columns, join(self._program.lower)[columns], join(self._program.upper)[columns])

    def _bound(self, columns: Array, lower: Array, upper: Array) -> None:
        self._lower[columns], self._upper[columns], self._current = lower, upper, None
        self._highs.changeColsBounds(len(columns), columns, self._lower[columns], self._upper[columns])


def _differing(lower: Array, last_lower: Array, upper: Array, last_upper: Array) -> Array:
    return ((lower != last_lower) | (upper != last_upper)).nonzero()[0].astype(np.int32)
