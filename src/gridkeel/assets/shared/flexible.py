"""What flexible loads share: their rules, and a power that is off or at least some level."""

import numpy as np

from gridkeel.lp import Expr, Numbers, Solution, spread
from gridkeel.model.operation import ANY_POWER, FLEXIBLE_LOADS, SHEDDING, Planned, Rule
from gridkeel.model.problem import Problem

CLOSE = 1e-6  # kW or kWh


def following(planned: Planned) -> Rule:
    """Return the rule of a load that follows the meter within its band, after storage has."""
    return Rule(planned.power_kw, planned.band_kw, ANY_POWER, FLEXIBLE_LOADS)


def unplanned(power_kw: float) -> Rule:
    """Return the rule of a load that gives way only to the connection's limits, just before load is shed."""
    return Rule(power_kw, None, ANY_POWER, SHEDDING, last_resort=True)


def at_least(rule: Rule, needed_kw: float) -> Rule:
    """The rule of a load that would miss its soft constraint with less power in this step."""
    if needed_kw <= CLOSE:
        return rule
    follow_kw = rule.follow_kw and (max(rule.follow_kw[0], needed_kw), max(rule.follow_kw[1], needed_kw))
    return unplanned(max(rule.power_kw, needed_kw))._replace(follow_kw=follow_kw, orders=rule.orders)


def off_or_at_least(
    model: Problem, power_kw: Expr, least_kw: Numbers, jobs: np.ndarray, done: tuple[Expr, Numbers] | None = None
) -> None:
    """Make a power semi-continuous: zero or at least so much, except once `done[0]` reaches `done[1]`.

    `jobs` numbers the job of each step. Binaries come only for the jobs in which a solution breaks the rule.
    """
    program, shape = model.program, power_kw.shape
    least_kw, most_kw = spread(least_kw, shape), program.bounds(power_kw)[1]
    free = most_kw > 0

    def branch(solution: Solution) -> None:
        chosen_kw = solution[power_kw]
        broken = free & (chosen_kw > CLOSE) & (chosen_kw < least_kw - CLOSE)
        if done:
            broken &= solution[done[0]] < done[1] - CLOSE
        if not broken.any():
            return
        steps = free & np.array([np.isin(jobs, jobs[line]) for line in broken])
        free[steps] = False
        may_run = is_on = program.variable((int(steps.sum()),), upper=1, integer=True)
        program.require(power_kw[steps] >= is_on * least_kw[steps])
        if done:
            is_done = program.variable(is_on.shape, upper=1, integer=True)
            program.require(done[0][steps] >= is_done * spread(done[1], shape)[steps])
            may_run = is_on + is_done
        program.require(power_kw[steps] <= may_run * most_kw[steps])

    program.branchings.append(branch)
