"""The rows of on/off units in a plan.

Least times are those of Rajan and Takriti, "Minimum up/down polytopes of the unit commitment problem with start-up
costs". They hold for a number of equal units as well as for one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridkeel.assets.shared.unit_physics import CLOSE_KW, UnitLimits, UnitState
from gridkeel.lp import Expr, Numbers, Operand, as_expr, spread, total
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Bools, Floats


class Pool(NamedTuple):
    """Units that a plan does not tell apart: their summed output, and how many run, start and stop."""

    output_kw: Expr
    on: Expr
    starts: Expr
    stops: Expr
    size: int
    before_kw: float
    before_on: int

    def may_rise_kw(self, limits: UnitLimits) -> Expr:
        """Return by how much the output may pass that of the step before."""
        staying = self.on - self.starts
        return staying * limits.rise_kw + self.starts * limits.start_kw - self.stops * limits.min_kw

    def may_fall_kw(self, limits: UnitLimits) -> Expr:
        staying = self.on - self.starts
        return staying * limits.fall_kw + self.stops * limits.stop_kw - self.starts * limits.min_kw


def pool(
    model: Problem,
    machines: Sequence[UnitState],
    limits: UnitLimits,
    range_kw: tuple[Numbers, Numbers],
    *,
    switches: bool,
) -> Pool:
    """Add the rows of equal units, each within `range_kw` by step. Without `switches` they need no integers."""
    size, before_kw = len(machines), sum(limits.held_kw(machine) for machine in machines)
    least_kw, most_kw = range_kw
    output_kw, none = model.power(upper=size * most_kw), as_expr(np.zeros((1, model.steps)))
    if switches:
        before_on = sum(machine.is_on for machine in machines)
        is_able = spread((most_kw > 0) & (most_kw >= least_kw - CLOSE_KW), (model.steps,))
        least_times_s = limits.min_up_s, limits.min_down_s
        committed = commitment(model, machines, least_times_s, is_able, np.logical_and.accumulate(is_able))
        made = Pool(output_kw, *committed, size, before_kw, before_on)
        model.require(output_kw <= made.on * most_kw)
        model.require(output_kw >= made.on * least_kw)
    else:
        is_able, made = (
            np.ones(model.steps, dtype=bool),
            Pool(output_kw, none + size, none, none, size, before_kw, size),
        )
    change_kw = output_kw - output_kw.previous(before_kw)
    if min(limits.rise_kw, limits.start_kw) < limits.max_kw:
        model.require(change_kw <= made.may_rise_kw(limits))
    if min(limits.fall_kw, limits.stop_kw) < limits.max_kw:
        # A limit that comes too soon to ramp down for is kept all the same.
        lowest_kw = max(map(limits.held_kw, machines)) - np.arange(1, model.steps + 1) * limits.fall_kw
        is_sudden = (most_kw < lowest_kw) | (~is_able & (before_kw > 0))
        model.require(-change_kw <= made.may_fall_kw(limits) + is_sudden * (size * limits.max_kw))
    return made


def commitment(
    model: Problem,
    machines: Sequence[UnitState],
    least_times_s: tuple[float, float],
    is_able: Bools,
    goes_on: Bools,
    excused: Operand = 0.0,
) -> tuple[Expr, Expr, Expr]:
    """Return how many run, start and stop in each step.

    They run only where `is_able`. A least time from before the plan holds where it `goes_on`, and none where `excused`.
    """
    size, step_s, (min_up_s, min_down_s) = len(machines), model.timeline.step_s, least_times_s
    on, starts = model.switch(upper=size * is_able), model.power(upper=size, shared=True)
    stops = model.power(upper=size, shared=True)
    model.require(on - on.previous(float(sum(machine.is_on for machine in machines))) == starts - stops)
    up_steps, down_steps = (max(math.ceil(each / step_s - 1e-9), 1) for each in least_times_s)
    still_on = _still_bound(model, [each for each in machines if each.is_on], min_up_s) * goes_on
    still_off = _still_bound(model, [each for each in machines if not each.is_on], min_down_s)
    model.require(starts.rolling_sum(up_steps) + still_on <= on + excused)
    model.require(stops.rolling_sum(down_steps) + still_off <= size - on)
    return on, starts, stops


def _still_bound(model: Problem, machines: Sequence[UnitState], least_s: float) -> Floats:
    """Return, in each step, how many have not yet served the least time that began before the plan."""
    since_s = np.array([machine.since_s for machine in machines], dtype=float)[:, None]
    return (since_s + np.arange(model.steps) * model.timeline.step_s < least_s).sum(axis=0).astype(float)


def keep_in_reach(model: Problem, pools: list[Pool], limits: UnitLimits, more_kw: Expr, less_kw: Expr) -> None:
    """Keep any output from `less_kw` below the schedule to `more_kw` above it within ramp of the step before."""
    swings = [(more_kw, less_kw)]
    if len(pools) > 1:
        swings = [(model.power(), model.power()) for _ in pools]
        model.require(total([more for more, _ in swings]) == more_kw)
        model.require(total([less for _, less in swings]) == less_kw)
    for each, (more, less) in zip(pools, swings, strict=True):
        highest_kw, lowest_kw = each.output_kw + more, each.output_kw - less
        model.require(highest_kw <= each.on * limits.max_kw)
        model.require(lowest_kw >= each.on * limits.min_kw)
        model.require(highest_kw - lowest_kw.previous(each.before_kw) <= each.may_rise_kw(limits))
        model.require(highest_kw.previous(each.before_kw) - lowest_kw <= each.may_fall_kw(limits))
