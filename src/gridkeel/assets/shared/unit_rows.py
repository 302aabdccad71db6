"""The rows of on/off units in a plan.

Least times are those of Rajan and Takriti, "Minimum up/down polytopes of the unit commitment problem with start-up
costs". They hold for a number of equal units as well as for one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridkeel.assets.shared.unit_physics import UnitLimits, UnitState
from gridkeel.lp import Expr, as_expr, total
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats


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


def pool(model: Problem, machines: Sequence[UnitState], limits: UnitLimits, *, switches: bool) -> Pool:
    """Add the rows of equal units. Without `switches` they count as always on, and need no integers."""
    size, before_kw = len(machines), sum(limits.held_kw(machine) for machine in machines)
    output_kw, none = model.power(upper=size * limits.max_kw), as_expr(np.zeros((1, model.steps)))
    if switches:
        before_on = sum(machine.is_on for machine in machines)
        made = Pool(output_kw, *_commitment(model, machines, limits), size, before_kw, before_on)
        model.require(output_kw <= made.on * limits.max_kw)
        model.require(output_kw >= made.on * limits.min_kw)
    else:
        made = Pool(output_kw, none + size, none, none, size, before_kw, size)
    change_kw = output_kw - output_kw.previous(before_kw)
    if min(limits.rise_kw, limits.start_kw) < limits.max_kw:
        model.require(change_kw <= made.may_rise_kw(limits))
    if min(limits.fall_kw, limits.stop_kw) < limits.max_kw:
        model.require(-change_kw <= made.may_fall_kw(limits))
    return made


def _commitment(model: Problem, machines: Sequence[UnitState], limits: UnitLimits) -> tuple[Expr, Expr, Expr]:
    """How many run, start and stop in each step."""
    size, step_s = len(machines), model.timeline.step_s
    on, starts = model.switch(upper=size), model.power(upper=size, shared=True)
    stops = model.power(upper=size, shared=True)
    model.require(on - on.previous(float(sum(machine.is_on for machine in machines))) == starts - stops)
    up_steps, down_steps = (max(math.ceil(each / step_s - 1e-9), 1) for each in (limits.min_up_s, limits.min_down_s))
    still_on = _still_bound(model, [each for each in machines if each.is_on], limits.min_up_s)
    still_off = _still_bound(model, [each for each in machines if not each.is_on], limits.min_down_s)
    model.require(starts.rolling_sum(up_steps) + still_on <= on)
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
