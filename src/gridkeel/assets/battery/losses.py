"""What reaches a battery's cells of the power at its terminals: by fixed efficiencies, by curves, or as measured."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridkeel.assets.shared.curves import read_off, upper_hull
from gridkeel.lp import Expr
from gridkeel.model.problem import Level, Problem
from gridkeel.timeseries.timeline import Floats

_EDGE_SOC = 0.02  # samples this near the lowest or highest state of charge stand for all beyond it
_PLANT_POINTS = 33


class Flows(NamedTuple):
    """A battery's powers in a plan, all positive."""

    charge: Expr
    discharge: Expr
    stored: Expr  # into the cells
    drawn: Expr  # out of them


class Losses(Protocol):
    """A model of a battery's losses. Powers are positive when charging."""

    @property
    def efficiencies(self) -> tuple[float, float]:
        """The efficiencies of charging and of discharging, on average."""

    def cell_kw(self, terminal_kw: float, soc: float) -> float: ...

    def terminal_kw(self, cell_kw: float, soc: float) -> float:
        """The inverse, up to the most that there is data for."""

    def flows(self, model: Problem, charge: Expr, discharge: Expr, energy: Level) -> Flows: ...


@dataclass(frozen=True)
class Fixed:
    efficiencies: tuple[float, float]

    def cell_kw(self, terminal_kw: float, soc: float) -> float:
        return terminal_kw * self.efficiencies[0] if terminal_kw > 0 else terminal_kw / self.efficiencies[1]

    def terminal_kw(self, cell_kw: float, soc: float) -> float:
        return cell_kw / self.efficiencies[0] if cell_kw > 0 else cell_kw * self.efficiencies[1]

    def flows(self, model: Problem, charge: Expr, discharge: Expr, energy: Level) -> Flows:
        return Flows(charge, discharge, charge * self.efficiencies[0], discharge / self.efficiencies[1])


@dataclass(frozen=True, eq=False)
class Curves:
    """Cell power as a broken line in terminal power. A plan mixes its corners; the plant follows the line."""

    terminals_kw: Floats  # rising, with zero among them
    cells_kw: Floats

    @classmethod
    def of(cls, curves: list[dict[float, float]], most_kw: list[float], cell_efficiencies: list[float]) -> Curves:
        """Return the curves of a converter's efficiency by share of its most output: charging, then discharging."""
        sides = []
        for sign, curve, limit_kw, own in zip((1, -1), curves, most_kw, cell_efficiencies, strict=True):
            shares = np.array([*sorted(share for share in curve if share < 1), 1.0])
            efficiency = read_off(curve, shares)
            output_kw = shares * max(limit_kw, 1e-9) * (efficiency[-1] if sign > 0 else 1.0)
            input_kw = output_kw / efficiency
            if (np.diff(input_kw) <= 0).any():
                raise ValueError("gives more output for less input. Check that no efficiency is mistyped.")
            sides.append((input_kw, output_kw * own) if sign > 0 else (-output_kw[::-1], -input_kw[::-1] / own))
        return cls(*(np.concatenate([out, [0.0], into]) for into, out in zip(*sides, strict=True)))

    @cached_property
    def efficiencies(self) -> tuple[float, float]:
        """The mean efficiencies over a use that is spread evenly over all powers."""
        into, out = (np.linspace(0, end_kw, 21) for end_kw in self.terminals_kw[[-1, 0]])
        stored, drawn = (np.interp(each, self.terminals_kw, self.cells_kw).sum() for each in (into, out))
        return float(stored / into.sum()), float(out.sum() / drawn)

    def cell_kw(self, terminal_kw: float, soc: float) -> float:
        return float(np.interp(terminal_kw, self.terminals_kw, self.cells_kw))

    def terminal_kw(self, cell_kw: float, soc: float) -> float:
        return float(np.interp(cell_kw, self.cells_kw, self.terminals_kw))

    def flows(self, model: Problem, charge: Expr, discharge: Expr, energy: Level) -> Flows:
        # The wasteful corners matter only to a lower bound: at a negative price, the plant may profit from them.
        kept = model.tightened(self._best_corners, list(range(len(self.cells_kw))))
        return _mixed(model, charge, discharge, self.terminals_kw[kept], self.cells_kw[kept])[0]

    @cached_property
    def _best_corners(self) -> list[int]:
        return upper_hull(self.terminals_kw, self.cells_kw)


@dataclass(frozen=True, eq=False)
class Measured:
    """Convex combinations of measured samples (Antoniadou-Plytaria et al., 9 to 15).

    (state of charge at the step's start, terminal power, cell power) = Σ weight × sample, with Σ weight = 1.
    Samples of rest at an empty and a full battery take the place of the all-zero samples that the equations need.
    The plant interpolates between the nearest samples.
    """

    socs: Floats
    terminals_kw: Floats
    cells_kw: Floats
    capacity_kwh: float

    @classmethod
    def of(cls, samples: Floats, capacity_kwh: float, min_soc: float, max_soc: float) -> Measured:
        """Return the model of some samples, with the outermost repeated at the ends of each direction's range."""
        whole = [samples, np.array([[0.0, 1.0], [0.0, 0.0], [0.0, 0.0]])]
        for sign, low, high in ((1, 0.0, max_soc), (-1, min_soc, 1.0)):
            side = samples[:, samples[1] * sign > 0]
            lowest, highest = side[0].min(), side[0].max()
            for end, nearest in ((min(low, lowest), lowest), (max(high, highest), highest)):
                edge = side[:, np.abs(side[0] - nearest) <= _EDGE_SOC]
                whole.append(np.vstack([np.full(edge.shape[1], end), edge[1:]]))
        socs, terminals_kw, cells_kw = np.unique(np.hstack(whole), axis=1)
        return cls(socs, terminals_kw, cells_kw, capacity_kwh)

    @cached_property
    def efficiencies(self) -> tuple[float, float]:
        into, out = self.terminals_kw > 0, self.terminals_kw < 0
        terminals_kw, cells_kw = self.terminals_kw, self.cells_kw
        return cells_kw[into].sum() / terminals_kw[into].sum(), terminals_kw[out].sum() / cells_kw[out].sum()

    def cell_kw(self, terminal_kw: float, soc: float) -> float:
        terminals_kw, cells_kw = self._line(soc, 1 if terminal_kw > 0 else -1)
        beyond = max(abs(terminal_kw) / terminals_kw[-1], 1.0)  # a real device may pass what was measured
        return float(np.sign(terminal_kw) * np.interp(abs(terminal_kw), terminals_kw, cells_kw) * beyond)

    def terminal_kw(self, cell_kw: float, soc: float) -> float:
        terminals_kw, cells_kw = self._line(soc, 1 if cell_kw > 0 else -1)
        return float(np.sign(cell_kw) * np.interp(abs(cell_kw), cells_kw, terminals_kw))

    def _line(self, soc: float, sign: int) -> tuple[Floats, Floats]:
        """One direction's cell power against terminal power at a state of charge, both positive."""
        soc, (surface, socs, most_kw) = min(max(soc, 1e-9), 1 - 1e-9), self._sides[sign]
        terminals_kw = np.linspace(0, np.interp(soc, socs, most_kw) * (1 - 1e-9), _PLANT_POINTS)
        cells_kw = np.nan_to_num(surface(soc, terminals_kw))
        return terminals_kw, np.maximum.accumulate(cells_kw)

    @cached_property
    def _sides(self) -> dict[int, tuple[Any, Floats, Floats]]:
        """By direction: the surface through the samples, and the corners of the most power by state of charge."""
        from scipy.interpolate import LinearNDInterpolator

        sides = {}
        for sign in (1, -1):
            own = self.terminals_kw * sign >= 0
            socs, terminals_kw, cells_kw = self.socs[own], self.terminals_kw[own] * sign, self.cells_kw[own] * sign
            corners = upper_hull(socs, terminals_kw)
            surface = LinearNDInterpolator(np.column_stack([socs, terminals_kw]), cells_kw, rescale=True)
            sides[sign] = surface, socs[corners], terminals_kw[corners]
        return sides

    @cached_property
    def _corners(self) -> Any:
        """The samples that are no mix of others in their direction."""
        from scipy.spatial import ConvexHull

        points = np.column_stack([self.socs, self.terminals_kw, self.cells_kw])
        sides = (np.flatnonzero(self.terminals_kw * sign >= 0) for sign in (1, -1))
        corners = [own[ConvexHull(points[own], qhull_options="QJ QbB").vertices] for own in sides]
        return np.union1d(np.concatenate(corners), np.flatnonzero(self.terminals_kw == 0))

    def flows(self, model: Problem, charge: Expr, discharge: Expr, energy: Level) -> Flows:
        kept = self._corners
        flows, weights = _mixed(model, charge, discharge, self.terminals_kw[kept], self.cells_kw[kept])
        model.require((weights * (self.socs[kept] * self.capacity_kwh)).sum(-1) == energy.before)
        return flows


def _mixed(model: Problem, charge: Expr, discharge: Expr, terminals_kw: Floats, cells_kw: Floats) -> tuple[Flows, Expr]:
    """The powers as a mix of points, and the weights of that mix."""
    weights = model.program.variable((*model.shape, len(terminals_kw)), upper=1.0)
    model.require(weights.sum(-1) == 1.0)

    def mix(values_kw: Floats) -> Expr:
        return (weights[..., values_kw > 0] * values_kw[values_kw > 0]).sum(-1)

    model.require(charge == mix(terminals_kw))
    model.require(discharge == mix(-terminals_kw))
    return Flows(charge, discharge, mix(cells_kw), mix(-cells_kw)), weights
