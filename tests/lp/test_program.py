import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.optimize import linprog

from gridkeel.lp import Program, SolveError, Solver


@given(st.integers(0, 10**6))
@settings(max_examples=30)
def test_expressions_behave_as_arrays(seed):
    random, program = np.random.default_rng(seed), Program()
    wide, line = program.variable((3, 5)), program.variable((1, 5))
    values, factors = random.normal(size=20), random.normal(size=(3, 1))

    def mixed(one, other):
        return ((one * factors - other / 2 + 1)[:, 1:] - (3 - other)[:, :-1]).sum(0)[[0, 2]] * 2 + one[1, 2:4]

    numbers = values[:15].reshape(3, 5), values[15:].reshape(1, 5)
    assert mixed(wide, line).evaluate(values) == pytest.approx(mixed(*numbers))
    assert line.previous(7).evaluate(values)[0] == pytest.approx([7, *values[15:19]])
    assert line.rolling_sum(2).evaluate(values)[0] == pytest.approx(np.convolve(values[15:], [1, 1])[:5])


def test_one_warm_solver_agrees_with_scipy_on_a_series_of_programs():
    random, solver = np.random.default_rng(1), Solver()
    matrix = random.uniform(0, 1, (4, 6))
    for turn in range(12):
        if turn % 4 == 3:
            matrix = random.uniform(0, 1, (4, 6))
        costs, limits, upper = random.normal(size=6), random.uniform(1, 2, 4), random.uniform(0.5, 2, 6)
        program = Program()
        x = program.variable((6,), upper=upper)
        program.require((x * matrix).sum(-1) <= limits)
        program.minimise(x * costs + 0.5)
        expected = linprog(costs, matrix, limits, bounds=[(0, most) for most in upper]).fun + 3
        assert solver.solve(program).objective == pytest.approx(expected)


def test_a_column_that_stands_twice_in_a_row_counts_twice():
    program = Program()
    x = program.variable(())
    program.require(x + x >= 3)
    program.minimise(x)
    assert Solver().solve(program)[x] == pytest.approx(1.5)


def test_binaries_come_only_where_both_are_used():
    program = Program()
    one, other = program.variable((20,), upper=2), program.variable((20,), upper=3)
    program.never_both(one, other)
    program.minimise(-one + other * np.where(np.arange(20) == 7, -1.0, 1.0))
    solution = Solver().solve(program)
    assert solution.objective == pytest.approx(-19 * 2 - 3)
    assert sum(map(len, program.integers)) == 1


def test_a_square_with_an_integer():
    program = Program()
    x, on = program.variable((), upper=10), program.variable((), upper=1, integer=True)
    program.require(x <= on * 10)
    program.minimise(program.square(x - 3.3, 2.0) + on * 5)
    solution = Solver(mip_gap=0).solve(program)
    assert (solution[x], solution.objective) == pytest.approx((3.3, 5), abs=0.01)


def test_no_solution_is_an_error():
    program = Program()
    program.require(program.variable((), upper=1) >= 2)
    with pytest.raises(SolveError, match="infeasible"):
        Solver().solve(program)


def test_out_of_time_gives_the_best_found_with_its_gap():
    random, program = np.random.default_rng(0), Program()
    weights = random.integers(1, 100, (6, 50))
    x, miss = program.variable((50,), upper=1, integer=True), program.variable((2, 6))
    program.require((x * weights).sum(-1) + miss[0] - miss[1] == weights.sum(axis=1) // 2)
    program.minimise(miss)
    solution = Solver(time_limit_s=0).solve(program)
    assert not solution.optimal
    assert solution.gap > 0
    assert solution[x] == pytest.approx(np.round(solution[x]))


def test_the_duals_say_at_which_cost_a_held_variable_would_not_move():
    program, solver = Program(), Solver()
    bought, held = program.variable((1,)), program.variable((1,), upper=0.0)
    program.require(bought + held >= 2)
    program.minimise(bought * 3)
    solution = solver.solve(program)
    assert solver.break_even_costs(solution, held) == pytest.approx(3.0)
    solver.set_costs(bought, 4.0)
    assert solver.break_even_costs(solution, held) is None


def test_a_basis_that_is_kept_when_coefficients_move_gives_a_new_solvers_optimum():
    random, warm = np.random.default_rng(0), Solver()
    for _ in range(30):
        program = Program()
        amounts = program.variable((8,), upper=1.0)
        weights = random.uniform(0, 1, (5, 8)) * (random.random((5, 8)) < 0.4)  # so the last basis is often singular
        program.require((amounts * weights).sum(1) <= 0.5)
        program.minimise(amounts * random.uniform(-1, 0, 8))
        assert warm.solve(program).objective == pytest.approx(Solver().solve(program).objective)
