"""An outage as a branch: a few steps without the grid that leave the connected plan at each start.

The plan cannot know the outage beforehand, since all branches leave the same trajectory. In a branch, assets depart
from their planned power within their headroom, so units run as they are committed. A surplus is spilled.

Arrays are scenarios × steps into the outage × its start. An outage ends with the horizon at the latest.
"""

from typing import NamedTuple

import numpy as np

from gridkeel.lp import Expr, Operand, as_expr
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import OWN_NEED_WORTH, Headroom, Problem, Ramp, SoftConstraint
from gridkeel.timeseries.timeline import Floats, Ints


class Shed(NamedTuple):
    """What one load would lose in each branch. With no cost, it stands for all loads that must not be shed."""

    owner: str
    power_kw: Expr
    cost_per_kwh: float | None


class Branches:
    def __init__(self, model: Problem, length: int, reliability: float) -> None:
        self._model = model
        at = np.arange(min(length, model.steps))[:, None] + np.arange(model.steps)
        self._at, self._is_inside = np.minimum(at, model.steps - 1), at < model.steps
        self.shape = (model.shape[0], *at.shape)
        self._flows = model.flows[ELECTRICITY]
        self._scenario = _hard_scenario(model, reliability)

    def sheds(self) -> list[Shed]:
        """Add every branch's variables and its balance."""
        model = self._model
        powers_kw = {name: self._during(flow) for name, flow in self._flows.items()}
        for name, room in model.headrooms().items():
            if name in self._flows:
                powers_kw[name] -= self._departure(name, room, self._flows[name])
        demand_kw = sum(powers_kw.values(), as_expr(np.zeros(self.shape)))
        for circuit in model.circuits:
            if np.isfinite(circuit.least_kw).all():  # what it cannot carry out serves nobody
                held_back_kw = self._variable()
                inside_kw = sum(
                    (powers_kw[name] * circuit.share(name) for name in circuit.assets if name in powers_kw),
                    held_back_kw,
                )
                least_kw = np.broadcast_to(circuit.least_kw, model.steps)[self._at]
                self._require(least_kw - inside_kw)
                demand_kw += held_back_kw
        sheds = [
            Shed(
                curtailment.owner, self._variable(self._during(curtailment.most_kw).constant), curtailment.cost_per_kwh
            )
            for curtailment in model.meter.curtailments
            if curtailment.sign < 0
        ]
        sheds.append(Shed(self._firm_loads({shed.owner for shed in sheds}), self._variable(), None))
        self._require(demand_kw - sum(shed.power_kw for shed in sheds))
        return sheds

    def _firm_loads(self, may_shed: set[str]) -> str:
        names = [name for name, flow in self._flows.items() if name not in may_shed and np.any(flow.constant > 0)]
        return ", ".join(names) if 0 < len(names) <= 4 else "the site's load"

    def _departure(self, name: str, room: Headroom, planned_kw: Expr) -> Expr:
        """How much less than planned the asset takes."""
        up_kw = self._variable()
        self._require(up_kw - self._during(room.up_kw))
        if room.stored_kwh is not None:
            return self._from_store(room, self._spare_kwh(name, room.stored_kwh), up_kw, planned_kw)
        if room.ramp:
            self._within_ramp(room.ramp, self._during(planned_kw) - up_kw, planned_kw)
        return up_kw

    def _spare_kwh(self, name: str, stored_kwh: tuple[Operand, Operand]) -> tuple[Operand, Operand]:
        """A car that is late has less than nothing to spare, which must not make the plan impossible."""
        model = self._model
        if model.program.bounds(as_expr(stored_kwh[1]))[0].min() >= -1e-9:
            return stored_kwh
        behind_kwh = model.power()
        model.soft_constraints.append(
            SoftConstraint(name, "has no energy to spare for an outage", "kWh", behind_kwh, OWN_NEED_WORTH)
        )
        return behind_kwh + stored_kwh[0], behind_kwh + stored_kwh[1]

    def _from_store(self, room: Headroom, stored_kwh: tuple[Operand, Operand], up_kw: Expr, planned_kw: Expr) -> Expr:
        hours = self._model.hours
        if room.round_trip is None:  # all that is known is how far it may fall behind its plan
            self._require(_so_far(up_kw) * hours - self._during(stored_kwh[1]))
            return up_kw
        down_kw, given_kw, taken_kw = self._variable(), self._variable(), self._variable()
        self._require(down_kw - self._during(room.down_kw))
        self._model.require(self._during(planned_kw) * self._is_inside - up_kw + down_kw == taken_kw - given_kw)
        drawn_kwh = _so_far(given_kw - taken_kw * room.round_trip) * hours
        self._require(drawn_kwh - self._at_start(stored_kwh[0]))
        if room.room_kwh is not None:
            self._require(-drawn_kwh / room.round_trip - self._at_start(room.room_kwh[0]))
        return up_kw - down_kw

    def _within_ramp(self, ramp: Ramp, power_kw: Expr, planned_kw: Expr) -> None:
        is_first = (np.arange(self.shape[1]) == 0)[:, None]
        earlier_kw = power_kw[:, np.maximum(np.arange(self.shape[1]) - 1, 0)] * ~is_first
        before_kw = self._at_start(planned_kw.previous(ramp.before_kw)) * is_first + earlier_kw
        self._require(before_kw - power_kw - self._during(ramp.up_kw))

    def _variable(self, upper: Floats | float = np.inf) -> Expr:
        return self._model.program.variable(self.shape, upper=np.where(self._is_inside, upper, 0.0))

    def _require(self, not_positive: Expr) -> None:
        self._model.require(not_positive[:, self._is_inside] <= 0.0)

    def _during(self, values: Operand) -> Expr:
        return self._by_step(values)[:, self._at]

    def _at_start(self, values: Operand) -> Expr:
        return self._by_step(values)[:, np.arange(self._model.steps)[None]]

    def _by_step(self, values: Operand) -> Expr:
        full = as_expr(values) + np.zeros(self._model.shape)
        if full.shape == self._model.shape:
            return full
        return full[self._scenario[None], np.arange(self._model.steps)[None]]


def _hard_scenario(model: Problem, reliability: float) -> Ints:
    """Where one schedule serves all scenarios, its branches meet each step's net load at a high quantile."""
    order = np.argsort(model.net_load_kw(), axis=0)
    rank = (np.cumsum(model.scenario_set.probabilities[order], axis=0) < reliability - 1e-9).sum(axis=0)
    return order[np.minimum(rank, len(order) - 1), np.arange(model.steps)]


def _so_far(power_kw: Expr) -> Expr:
    """Return the amounts summed over the steps since the outage began."""
    length = power_kw.shape[1]
    into = np.broadcast_to(np.arange(length), (length, length))
    return (power_kw[:, into] * np.tri(length)[:, :, None]).sum(2)
