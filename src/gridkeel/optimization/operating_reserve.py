"""Spinning reserve and regulation, held on the assets that can give them.

Equations 2 to 8 of Damisa, Nwulu and Sun, "A robust optimization model for prosumer microgrids considering
uncertainties in prosumer generation".
"""

import numpy as np

from gridkeel.lp import Expr, as_expr, total
from gridkeel.model.operation import Circuit
from gridkeel.model.problem import Headroom, Problem
from gridkeel.optimization.objective import SOFT_PENALTY, highest_price_per_kwh
from gridkeel.site.planning import Reserve

OWNER = "reserve"


class OperatingReserve:
    def __init__(self, model: Problem, wanted: Reserve | None) -> None:
        self._model, self._wanted = model, wanted or Reserve()
        self._none = as_expr(np.zeros(model.shape))
        self._held_kw = [self._none] * 3  # up, down and spinning, on machines that spin
        self._moves_kw: dict[str, tuple[Expr, Expr]] = {}  # up and down, by machine

    def hold(self, name: str, room: Headroom, up_kw: Expr, down_kw: Expr) -> None:
        """Keep at least this much of an asset's power free."""
        model, spinning_kw = self._model, self._none
        if room.spins:
            up_kw, down_kw = up_kw + self._extra_kw(self._wanted.up_kw), down_kw + self._extra_kw(self._wanted.down_kw)
            spinning_kw = self._extra_kw(self._wanted.spinning_kw)
            held_kw = {"regulation_up_kw": up_kw, "regulation_down_kw": down_kw, "spinning_kw": spinning_kw}
            self._held_kw = [before + more for before, more in zip(self._held_kw, held_kw.values(), strict=True)]
            self._moves_kw[name] = (up_kw + spinning_kw, down_kw)
            model.shown[name] |= {key: each for key, each in held_kw.items() if each.terms}
        model.require(up_kw + spinning_kw <= room.up_kw)
        model.require(down_kw <= room.down_kw)
        if room.hold:
            model.owner = name
            room.hold(up_kw, down_kw, spinning_kw)

    def _extra_kw(self, wanted_kw: float) -> Expr:
        if not wanted_kw:
            return self._none
        extra_kw = self._model.power(upper=wanted_kw)
        self._model.tie_breaks.append(extra_kw)
        return extra_kw

    def require(self) -> None:
        model, wanted = self._model, self._wanted
        model.owner = OWNER
        names = ("regulation up", "regulation down", "spinning reserve")
        wanted_kw = (wanted.up_kw, wanted.down_kw, wanted.spinning_kw)
        for what, least_kw, held_kw in zip(names, wanted_kw, self._held_kw, strict=True):
            if least_kw:
                model.soft_constraint(f"{what} lacking", least_kw - held_kw, "kW", self._worth_kwh())
        for circuit in model.circuits if any(wanted_kw) else ():
            self._fit_through(circuit)

    def _fit_through(self, circuit: Circuit) -> None:
        """Keep what machines hold behind a cable within what it still carries."""
        model, behind = self._model, [name for name in circuit.assets if name in self._moves_kw]
        for side, (sign, limit_kw) in enumerate(((-1.0, circuit.least_kw), (1.0, circuit.most_kw))):
            if behind and np.isfinite(limit_kw).all():
                carried_kw = total(model.power_of(name) * circuit.share(name) for name in circuit.assets)
                moved_kw = total(self._moves_kw[name][side] * circuit.share(name) for name in behind)
                what = f"held behind the circuit of {', '.join(circuit.assets)}, beyond its limit"
                model.soft_constraint(what, (carried_kw - limit_kw) * sign + moved_kw, "kW", 10 * model.hours)

    def _worth_kwh(self) -> float:
        """A reserve yields to the load that it protects: none is shed to free it."""
        model = self._model
        shedding = [curtailment.cost_per_kwh for curtailment in model.meter.curtailments if curtailment.sign < 0]
        return model.hours * min(
            [1.0, *(0.5 * cost / (SOFT_PENALTY * highest_price_per_kwh(model)) for cost in shedding)]
        )


def unsold_headrooms(model: Problem) -> dict[str, Headroom]:
    """Each asset's headroom, less the power and the energy that sold reserves need."""
    rooms = model.headrooms()
    for name in rooms.keys() & model.reserve_commitments.keys():
        (up_kw, *stored_kw), (down_kw, *room_kw) = (
            model.reserve_commitments[name].spare_up_kw,
            model.reserve_commitments[name].spare_down_kw,
        )
        rooms[name] = rooms[name]._replace(up_kw=up_kw, down_kw=down_kw)
        if stored_kw:
            rooms[name] = rooms[name]._replace(stored_kwh=(stored_kw[0] * model.hours,) * 2)
        if room_kw:
            rooms[name] = rooms[name]._replace(room_kwh=(room_kw[0] * model.hours,) * 2)
    return rooms


def keep_reserve(model: Problem, wanted: Reserve) -> None:
    """Hold the operating reserve in a plan that is not robust."""
    reserve, none = OperatingReserve(model, wanted), as_expr(np.zeros(model.shape))
    for name, room in unsold_headrooms(model).items():
        if room.spins:
            reserve.hold(name, room, none, none)
    reserve.require()
