"""A battery that is either charging, discharging or at rest: least powers, least times, and a shared direction."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Expr
from gridkeel.model.problem import Problem


class DirectionLimits(NamedTuple):
    """One direction. Once begun it lasts `least_time`, or until the battery can no longer keep `least_kw`."""

    least_kw: float
    most_kw: float
    least_time: timedelta


class ModeState(NamedTuple):
    """What a plan inherits for one direction."""

    is_on: bool
    held_steps: int  # in which the other direction is barred
    forced_steps: int  # in which this one must go on


def switch_modes(
    model: Problem, powers: tuple[Expr, Expr], modes: tuple[DirectionLimits, DirectionLimits], begun: list[ModeState]
) -> None:
    """Add switches for charging and discharging. They differ by scenario unless the direction is shared."""
    shape = (1, model.steps) if "direction" in model.information.shared else model.shape
    lead = np.arange(model.steps)
    ons = [
        model.program.variable(shape, lead < own.forced_steps, lead >= other.held_steps, integer=True)
        for own, other in (begun, begun[::-1])
    ]
    model.require(ons[0] + ons[1] <= 1.0)
    for power, mode, on, other, before in zip(powers, modes, ons, ons[::-1], begun, strict=True):
        model.require(power <= on * mode.most_kw)
        model.require(power >= on * mode.least_kw)
        if (steps := model.timeline.steps_in(mode.least_time)) > 1:
            starts = model.program.variable(shape, upper=1.0)
            model.require(starts >= on - on.previous(float(before.is_on)))
            # A lower bound must allow what the plant may do: stop early when full or empty.
            model.require(starts.rolling_sum(steps) <= model.tightened(on, 1 - other))


def share_direction(model: Problem, powers: tuple[Expr, Expr], most_kw: tuple[float, float]) -> None:
    charges = model.switch()
    model.require(powers[0] <= charges * most_kw[0])
    model.require(powers[1] <= (1 - charges) * most_kw[1])
