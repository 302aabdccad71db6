"""A member of a community, as one asset of it."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import ConfigDict

from gridkeel.lp import Numbers, Operand, as_expr, total
from gridkeel.model.adjustments import LowerBound
from gridkeel.model.component import Asset
from gridkeel.model.meter import Curtailment, PriceBreakpoint
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, Planned, Rule, State, StepContext
from gridkeel.model.problem import Headroom, Problem
from gridkeel.model.series import Signal
from gridkeel.optimization.formulation import Addition, Formulation, build_problem
from gridkeel.optimization.objective import highest_price_per_kwh
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.terminal_value import add_terminal_value
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Timeline

_FIRM_HOURS = 1.0  # for how long a generator counts, where it shares a member with a storage
_formulations = WeakKeyDictionary[
    Problem, dict[str, tuple[Site, Formulation]]
]()  # the members' own, by the community's problem


class MemberAsset(Asset):
    """A whole site behind its own meter. Its heat, its limits and its own markets stay its own."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    site: Site
    forecast: tuple[Signal, ...] = ()
    holds_reserve: bool = False
    value: Addition | None = None  # in a lower bound: prices what it leaves behind and does not deliver

    def signals(self) -> list[Signal]:
        return list(self.forecast)

    def reach_kw(self, seconds: float) -> float:
        """Return the sum of its assets' reaches, if any of them is slow. One with no rating then counts for nothing."""
        reaches = [(each.reach_kw(seconds), each.rated_kw[1] - each.rated_kw[0]) for each in self.site.assets.values()]
        if all(reach_kw >= range_kw for reach_kw, range_kw in reaches):
            return inf
        return sum(least_kw for each in reaches if (least_kw := min(each)) < inf)

    def initial_state(self, timeline: Timeline, step: int) -> State:
        return self.site.initial_state(step)

    def opening_state(self, timeline: Timeline, step: int) -> State:
        return self.site.opening_state(step)

    def build(self, model: Problem, state: State) -> None:
        name, scenario_set = model.owner, replace(model.scenario_set, recent_net_kw=None)
        inner = build_problem(self.site, state, scenario_set, model.information, program=model.program)
        if self.value:
            LowerBound.of(inner).closings.append(self.value)
        model.consume(ELECTRICITY, inner.summed_kw())
        for curtailment in inner.meter.curtailments:  # the member pays for it
            model.meter.curtailments.append(
                Curtailment(
                    name, curtailment.sign, curtailment.most_kw, 0.0, None, inner.curtailment_variable(curtailment)
                )
            )
        if self.holds_reserve:
            self._declare_headroom_within_connection(model, inner)
        elif inner.headrooms():
            model.headroom(lambda: _summed(list(inner.headrooms().values())))

        def close() -> None:
            own_highest_price = highest_price_per_kwh(inner)
            formulation = close_member(self.site, inner, model.meter.breakpoints, highest_price_per_kwh(model))
            _formulations.setdefault(model, {})[name] = self.site, formulation
            weigh_by(model, own_highest_price)

        model.afterwards(close)

    def _declare_headroom_within_connection(self, model: Problem, inner: Problem) -> None:
        if not (rooms := _within_circuits(inner)):
            return
        room, exchange_kw = _summed(rooms), model.expected(model.power_of(model.owner))
        sides: list[Operand] = []
        for free_kw, limit_kw, sign in (
            (room.up_kw, inner.meter.max_export_kw, 1.0),
            (room.down_kw, inner.meter.max_import_kw, -1.0),
        ):
            if np.isfinite(limit_kw).all():
                most_kw = float(model.program.bounds(as_expr(free_kw))[1].max())
                within_kw = model.power(lower=-inf, upper=most_kw)
                model.require(within_kw <= free_kw)
                model.require(within_kw <= exchange_kw * sign + limit_kw)
                free_kw = within_kw
            sides.append(free_kw)
        model.headroom(lambda: room._replace(up_kw=sides[0], down_kw=sides[1]))

    def rule(self, planned: Planned) -> Rule:
        return Rule(planned.power_kw, planned.band_kw, ANY_POWER)

    def default_rule(self, state: Any, now: StepContext) -> Rule:
        return Rule(0.0, defend_kw=ANY_POWER)


def _within_circuits(inner: Problem) -> list[Headroom]:
    """Return the headroom of a member's assets, as far as its own cables and inverters carry it."""
    rooms = inner.headrooms()
    for circuit in inner.circuits:
        behind = [name for name in circuit.assets if name in rooms]
        carried_kw = total(inner.expected(inner.power_of(name)) * circuit.share(name) for name in circuit.assets)
        for key, sign, limit_kw in (("up_kw", -1.0, circuit.least_kw), ("down_kw", 1.0, circuit.most_kw)):
            if not behind or not np.isfinite(limit_kw).all():
                continue
            for name in behind:
                free_kw = as_expr(getattr(rooms[name], key))
                within_kw = inner.power(lower=-inf, upper=float(inner.program.bounds(free_kw)[1].max()))
                inner.require(within_kw <= free_kw)
                rooms[name] = (
                    rooms[name]._replace(down_kw=within_kw) if sign > 0 else rooms[name]._replace(up_kw=within_kw)
                )
            moved_kw = total(getattr(rooms[name], key) * circuit.share(name) for name in behind)
            inner.require(moved_kw <= (limit_kw - carried_kw) * sign)
    return list(rooms.values())


def _summed(rooms: Sequence[Headroom]) -> Headroom:
    def lasting(sides: list[tuple[Operand, tuple[Operand, Operand] | None]]) -> tuple[Operand, Operand] | None:
        if all(energy is None for _, energy in sides):
            return None
        ends = [(power * _FIRM_HOURS,) * 2 if energy is None else energy for power, energy in sides]
        return total([each[0] for each in ends]), total([each[1] for each in ends])

    return Headroom(
        total([room.up_kw for room in rooms]),
        total([room.down_kw for room in rooms]),
        lasting([(room.up_kw, room.stored_kwh) for room in rooms]),
        lasting([(room.down_kw, room.room_kwh) for room in rooms]),
        min(room.cost_per_kwh for room in rooms),
    )


def close_member(
    site: Site, inner: Problem, shared_prices: Sequence[PriceBreakpoint], highest_price: float
) -> Formulation:
    """Return a member's formulation, with terminal energy valued at the community's prices."""
    own = inner.meter.breakpoints
    inner.meter.breakpoints = [*own, *(knot for knot in shared_prices if not knot.is_limit)]
    add_terminal_value(inner)
    inner.meter.breakpoints = own
    weigh_by(inner, highest_price)
    # What is left has been valued, and is hidden so that it is not valued again at the member's own prices.
    held: list[list[Any]] = [inner.terminal_energies, *(carrier.terminal_kwh for carrier in inner.carriers.values())]
    kept = [list(each) for each in held]
    for each in held:
        each.clear()
    formulation = Formulation.of(inner, site.planning.risk)
    for each, before in zip(held, kept, strict=True):
        each.extend(before)
    return formulation


def weigh_by(model: Problem, price_per_kwh: Numbers) -> None:
    """Scale a problem's penalties to a price elsewhere, by a cost that is never paid."""
    model.pay(None, model.program.variable((1, 1), upper=0.0) * (price_per_kwh * model.hours))


def member_plans(plan: Plan) -> dict[str, Plan]:
    """Return the members' shares of a central plan."""
    return {
        name: Plan(site, formulation, plan.solution) for name, (site, formulation) in _formulations[plan.model].items()
    }
