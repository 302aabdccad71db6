"""A limit on power that depends on the state of charge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from gridkeel.assets.shared.curves import read_off, upper_hull
from gridkeel.lp import Expr, Solution
from gridkeel.model.problem import Problem
from gridkeel.model.settings import NonNegative, Share
from gridkeel.timeseries.timeline import Floats

PowerBySoc = Annotated[dict[Share, NonNegative], Field(min_length=1, max_length=200)]
_NOTICEABLE = 1e-5  # of the most power
_BISECTIONS = 40
_MOST_EXACT_STEPS = 200  # a longer lower bound keeps the hull


@dataclass(frozen=True, eq=False)
class Taper:
    """A broken line, level beyond its ends. It holds at the state of charge halfway through a step."""

    socs: Floats
    most_kw: Floats

    @classmethod
    def of(cls, points: dict[float, float]) -> Taper:
        socs = np.array(sorted({0.0, *points, 1.0}))
        return cls(socs, read_off(points, socs))

    def allowed_kw(self, wanted_kw: float, halfway_soc: Callable[[float], float]) -> float:
        """The most power up to the wanted one that is within the limit at the state of charge that it leads to."""

        def fits(power_kw: float) -> bool:
            return bool(power_kw <= np.interp(halfway_soc(power_kw), self.socs, self.most_kw) + 1e-9)

        if fits(wanted_kw):
            return wanted_kw
        low_kw, high_kw = 0.0, wanted_kw
        for _ in range(_BISECTIONS):
            middle_kw = (low_kw + high_kw) / 2
            low_kw, high_kw = (middle_kw, high_kw) if fits(middle_kw) else (low_kw, middle_kw)
        return low_kw

    def soc_below(self, power_kw: float) -> float:
        """Return the lowest state of charge at which the limit is below a power. Infinite where there is none."""
        if not (is_below := self.most_kw < power_kw).any():
            return np.inf
        first = int(is_below.argmax())
        return (
            float(np.interp(power_kw, self.most_kw[[first, first - 1]], self.socs[[first, first - 1]]))
            if first
            else 0.0
        )

    def hold(self, model: Problem, power: Expr, halfway_soc: Expr) -> None:
        """Limit a power by the line's concave hull, with binaries only where a solution lies in a dip of the line."""
        if self.most_kw.min() >= model.program.bounds(power)[1].max():
            return
        hull = upper_hull(self.socs, self.most_kw)
        for left, right in pairwise(hull):
            model.require(power <= self._line(left, right, halfway_soc))
        if len(hull) < len(self.socs):
            exact = np.zeros(power.shape, dtype=bool)

            def branch(solution: Solution) -> None:
                over_kw = solution[power] - np.interp(solution[halfway_soc], self.socs, self.most_kw)
                over = over_kw > _NOTICEABLE * self.most_kw.max()
                if exact.any():  # the fault has moved to a neighbour once, and would again
                    over |= (over & ~exact).any() & (np.roll(over, 1, -1) | np.roll(over, -1, -1))
                if (over := over & ~exact).any():
                    exact[over] = True
                    self._hold_exactly(model, power[over], halfway_soc[over])

            if model.tightened(True, power.shape[-1] <= _MOST_EXACT_STEPS):
                model.program.branchings.append(branch)

    def _line(self, left: int, right: int, soc: Expr) -> Expr:
        slope = (self.most_kw[right] - self.most_kw[left]) / (self.socs[right] - self.socs[left])
        return (soc - float(self.socs[left])) * float(slope) + float(self.most_kw[left])

    def _hold_exactly(self, model: Problem, power: Expr, soc: Expr) -> None:
        """The state of charge fills the line's stretches in order."""
        filled = model.program.variable((*power.shape, len(self.socs) - 1), upper=1.0)
        passed = model.program.variable((*power.shape, len(self.socs) - 2), upper=1.0, integer=True)
        model.require(filled[:, 1:] <= passed)
        model.require(passed <= filled[:, :-1])
        model.require((filled * np.diff(self.socs)).sum(-1) == soc)
        model.require(power <= (filled * np.diff(self.most_kw)).sum(-1) + float(self.most_kw[0]))
