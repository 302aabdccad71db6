"""A power that is off or inside one of some ranges. A step that finishes a job may have any mean: it stops early."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Expr, Numbers, Solution, spread
from gridkeel.model.meter import SUBMETERS_FLOW
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Bools, Floats

Ranges = Sequence[tuple[float, float]]  # in rising order
_CLOSE = 1e-5  # kW or kWh


class Finish(NamedTuple):
    """When a job is finished: with its energy just at its target, or at `full_kwh` or more."""

    energy_kwh: Expr
    target_kwh: Numbers
    full_kwh: Numbers


def rounded_down_kw(power_kw: float, ranges_kw: Ranges, share: float = 1.0) -> float:
    """Return the highest allowed mean up to a power, for a load that is there for a share of the step."""
    return max(
        (min(power_kw, high * share) for low, high in ranges_kw if low * share <= power_kw + _CLOSE), default=0.0
    )


def rounded_up_kw(power_kw: float, ranges_kw: Ranges, share: float = 1.0) -> float:
    """Return the lowest allowed mean from a power on. Above all ranges, it is that power."""
    allowed_kw = (max(power_kw, low * share) for low, high in ranges_kw if high * share >= power_kw - _CLOSE)
    return min(allowed_kw, default=power_kw)


def running_kw(power_kw: float, ranges_kw: Ranges, share: float) -> float:
    """Return the power at which a load runs for a part of the step to reach a mean outside its ranges. Else 0."""
    above_kw = rounded_up_kw(power_kw, ranges_kw, share)
    return above_kw / share if power_kw > _CLOSE and above_kw > power_kw + _CLOSE and share > 0 else 0.0


class InRanges:
    """Keeps a planned power in its ranges. Binaries come only for the jobs in which a solution leaves them.

    Each step then picks one segment of power (Vielma, "Mixed Integer Linear Programming Formulation Techniques": the
    multiple choice model). A gap between ranges is a segment too, for the step that finishes the job. The load then
    runs above the site's surplus for a part of the step, and the meter counts import and export that a mean would hide.
    """

    def __init__(
        self,
        model: Problem,
        power_kw: Expr,
        ranges_kw: Sequence[tuple[Numbers, Numbers]],
        share: Numbers = 1.0,
        jobs: Numbers = 0,
        finish: Finish | None = None,
    ) -> None:
        """`share` is the part of each step for which the load is there, and `jobs` numbers the job of each step."""
        self._model, self._owner, self._power_kw, self._finish = model, model.owner, power_kw, finish
        shape = power_kw.shape
        # Arrays of scenarios × steps × ranges. The gap below each range runs up to its low end.
        self._running_kw, highs = (
            np.stack([spread(each[end] + 0.0, shape) for each in ranges_kw], -1) for end in (0, 1)
        )
        self._low_kw, self._high_kw = (ends * spread(share, shape)[..., None] for ends in (self._running_kw, highs))
        self._gap_from_kw = np.concatenate([np.zeros((*shape, 1)), self._high_kw[..., :-1]], -1)
        self._jobs, self._is_free = spread(jobs, shape[1:]), model.program.bounds(power_kw)[1] > 0
        self._unnetted_kw: Expr | None = None
        if finish and not model.information.meter_feedback:  # on drawn scenarios, it is far below their error
            self._unnetted_kw = model.power(upper=self._is_free * self._running_kw[..., -1])
            model.meter.unnetted_kw.append(self._unnetted_kw)
        model.program.branchings.append(self._branch)

    def _surplus_kw(self) -> Floats:
        """Return what the rest of the site gives, if no other decision changes that or evens the step out."""
        model, flows = self._model, self._model.flows[ELECTRICITY]
        others = [
            flow for name, flow in flows.items() if name not in (self._owner, SUBMETERS_FLOW, *model.meter.submetered)
        ]
        if self._unnetted_kw is None or self._owner in model.meter.submetered or any(each.terms for each in others):
            return np.zeros(self._power_kw.shape)
        given_kw = model.net_load_kw()
        return np.maximum(-(given_kw if model.information.full_recourse else model.mean(given_kw)), 0.0)

    def _branch(self, solution: Solution) -> None:
        chosen_kw, surplus_kw = solution[self._power_kw][..., None], self._surplus_kw()[..., None]
        in_gap = (chosen_kw > self._gap_from_kw + _CLOSE) & (chosen_kw < self._low_kw - _CLOSE)
        broken = in_gap.any(-1) & self._is_free
        if self._finish:
            energy_kwh, (_, target_kwh, full_kwh) = solution[self._finish.energy_kwh], self._finish
            is_done = (np.abs(energy_kwh - target_kwh) < _CLOSE) | (energy_kwh > full_kwh - _CLOSE)
            broken &= ~is_done | (in_gap & (surplus_kw > 0) & (surplus_kw < self._running_kw)).any(-1)
        if broken.any():
            steps = self._is_free & np.array([np.isin(self._jobs, self._jobs[line]) for line in broken])
            self._is_free[steps] = False
            self._choose(steps, surplus_kw[steps])

    def _choose(self, steps: Bools, surplus_kw: Floats) -> None:
        program, low_kw, gap_from_kw = self._model.program, self._low_kw[steps], self._gap_from_kw[steps]

        def segments(from_kw: Floats, to_kw: Floats) -> tuple[Expr, Expr]:
            is_in, part_kw = program.variable(to_kw.shape, upper=1, integer=True), program.variable(to_kw.shape)
            program.require(part_kw >= is_in * from_kw)
            program.require(part_kw <= is_in * to_kw)
            return is_in, part_kw

        chosen = [segments(low_kw, self._high_kw[steps])]
        if self._finish and surplus_kw.any():
            assert self._unnetted_kw is not None
            middle_kw = np.clip(surplus_kw, gap_from_kw, low_kw)
            (_, below_kw), (is_above, above_kw) = gaps = [segments(gap_from_kw, middle_kw), segments(middle_kw, low_kw)]
            bought_share = np.maximum(1 - surplus_kw / np.maximum(self._running_kw[steps], _CLOSE), 0.0)
            netted_kw = above_kw - is_above * np.minimum(surplus_kw, middle_kw)
            netted_kw += below_kw * (surplus_kw < gap_from_kw) - gaps[0][0] * (surplus_kw * (surplus_kw < gap_from_kw))
            program.require(self._unnetted_kw[steps] >= ((below_kw + above_kw) * bought_share - netted_kw).sum(-1))
            chosen += gaps
        elif self._finish:
            chosen.append(segments(gap_from_kw, low_kw))
        picked = [is_in.sum(-1) for is_in, _ in chosen]
        program.require(sum(picked[1:], picked[0]) <= 1)
        program.require(sum((part_kw.sum(-1) for _, part_kw in chosen), -self._power_kw[steps]) == 0)
        if self._finish:
            self._finishes(steps, sum(picked[2:], picked[1]))

    def _finishes(self, steps: Bools, is_in_gap: Expr) -> None:
        assert self._finish is not None
        program, energy_kwh = self._model.program, self._finish.energy_kwh[steps]
        target_kwh, full_kwh = (spread(each + 0.0, steps.shape)[steps] for each in self._finish[1:])
        if (full_kwh <= target_kwh + _CLOSE).all():
            program.require(energy_kwh >= is_in_gap * full_kwh)
            return
        is_full = program.variable(is_in_gap.shape, upper=1, integer=True)
        program.require(is_full <= is_in_gap)
        at_target = is_in_gap - is_full
        program.require(energy_kwh >= at_target * target_kwh + is_full * full_kwh)
        program.require(energy_kwh <= (1 - at_target) * program.bounds(energy_kwh)[1] + at_target * target_kwh)
