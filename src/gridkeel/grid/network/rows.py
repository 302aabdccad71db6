"""A feeder's limits, as rows that are added wherever the AC flow of a solution breaks one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridkeel.grid.network.flow import Complexes, Feeder, Linearised
from gridkeel.lp import Expr, Program, Solution
from gridkeel.timeseries.timeline import Floats, Ints

WHAT = (
    "voltage below min_voltage_pu",
    "voltage above max_voltage_pu",
    "a line above max_loading_percent",
    "a transformer above max_loading_percent",
)
# In percent. Rows aim this far inside a limit, so that the AC flow is within it after a few of them.
MARGINS = (0.01, 0.01, 0.1, 0.1)
_MOST_CORRECTIONS = 60  # of one step in a row
_ROWS_AT_ONCE = 4  # of one step and one kind


@dataclass(frozen=True, eq=False)
class NetworkLimits:
    """Limits of the form sign × quantity ≤ most. `what` is each one's place in WHAT."""

    quantity: Ints
    sign: Floats
    most: Floats
    margin: Floats
    what: Ints

    @classmethod
    def of(
        cls, feeder: Feeder, min_voltage_pu: float, max_voltage_pu: float, max_loading_percent: float
    ) -> NetworkLimits:
        groups = [
            ("voltage", -1, -100 * min_voltage_pu),
            ("voltage", 1, 100 * max_voltage_pu),
            ("line", 1, max_loading_percent),
            ("transformer", 1, max_loading_percent),
        ]
        is_steered = feeder.transfer.any(axis=1)  # the grid's own voltage is not
        rows = [
            (quantity, sign, most, MARGINS[what], what)
            for what, (kind, sign, most) in enumerate(groups)
            for quantity in np.flatnonzero((feeder.kinds == kind) & is_steered)
        ]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def excess(self, values: Floats) -> Floats:
        return (values[self.quantity].T * self.sign - self.most).T


@dataclass
class Corrections:
    """Powers are connections × steps. `beyond` is what the plan admits to breaking, and `spent` the share of the
    margin that it gives up: both WHAT × steps.
    """

    feeder: Feeder
    limits: NetworkLimits
    program: Program
    active_kw: Expr
    reactive_kvar: Expr
    beyond: Expr
    spent: Expr

    def __post_init__(self) -> None:
        self._counts = np.zeros(self.beyond.shape[1], dtype=int)

    def __call__(self, solution: Solution) -> None:
        limits, beyond = self.limits, solution[self.beyond][self.limits.what]
        power_kva = solution[self.active_kw] + 1j * solution[self.reactive_kvar]
        is_kept = limits.excess(self.feeder.flow(power_kva)) - beyond < -limits.margin[:, None] / 10
        self._counts[is_kept.all(axis=0)] = 0
        for step in np.flatnonzero(~is_kept.all(axis=0) & (self._counts < _MOST_CORRECTIONS)).tolist():
            self._counts[step] += 1
            for at_kva in (self._near_the_limit(power_kva[:, step]), power_kva[:, step]):
                near = self.feeder.linearised(at_kva)
                if len(rows := self._broken(near, power_kva[:, step], beyond[:, step])):
                    self._require(step, near, rows)
                    break

    def _near_the_limit(self, power_kva: Complexes) -> Complexes:
        """Return powers scaled back to near the limit: a voltage is concave, so a far tangent would waste room."""
        shares = np.append(np.geomspace(1e-3, 0.04, 12), np.linspace(0.05, 1, 20))
        is_kept = (self.limits.excess(self.feeder.flow(power_kva[:, None] * shares)) <= 0).all(axis=0)
        return power_kva * (shares[min(np.flatnonzero(is_kept)[-1] + 1, len(shares) - 1)] if is_kept.any() else 1.0)

    def _broken(self, near: Linearised, power_kva: Complexes, beyond: Floats) -> Ints:
        """Return, of each kind, the limits that the linearisation shows as broken most."""
        limits, off_kva = self.limits, power_kva - near.power_kva
        excess = limits.excess(near.values + near.per_kw @ off_kva.real + near.per_kvar @ off_kva.imag) - beyond
        order = np.argsort(-excess, kind="stable")
        worst = order[(excess > -limits.margin / 8)[order]]
        return np.concatenate([worst[limits.what[worst] == what][:_ROWS_AT_ONCE] for what in range(len(WHAT))])

    def _require(self, step: int, near: Linearised, rows: Ints) -> None:
        limits, quantity = self.limits, self.limits.quantity[rows]
        moved = ((self.active_kw[:, step] - near.power_kva.real) * near.per_kw[quantity]).sum(-1)
        moved += ((self.reactive_kvar[:, step] - near.power_kva.imag) * near.per_kvar[quantity]).sum(-1)
        what, margin = limits.what[rows], limits.margin[rows]
        allowed = self.beyond[what, step] + (self.spent[what, step] * 0.8 - 1) * margin + limits.most[rows]
        self.program.require((moved + near.values[quantity]) * limits.sign[rows] <= allowed)
