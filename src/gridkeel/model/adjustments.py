"""What makes the costs of two policies comparable: what each leaves behind, and what it fails to deliver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridkeel.lp import Expr, Numbers
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem

# Names of leftovers.
STORED_ENERGY, STORED_HEAT, POSTPONED_ENERGY = "stored_energy", "stored_heat", "postponed_energy"

# Tallies of what was not delivered, in kWh of electricity unless they name a carrier. Any asset may report them.
MISSING_AT_DEPARTURE, LEFT_UNDONE = "missing_at_departure_kwh", "left_undone_kwh"
HEAT_LACKING = "heat_lacking_kwh"
UNPRICED_LOST_LOAD = "unpriced_lost_load_kwh"  # of loads that state no cost for it
BEYOND_CONNECTION = "beyond_connection_kwh"  # it passed a limit, so it could not have been delivered
SETBACK = "setback_kwh"  # not taken, by staying between the thermostat's set-point and the edge of the comfort band
DISCOMFORT = "discomfort_kwh"  # not taken, by being outside the band


class Leftover(NamedTuple):
    """Energy that an asset holds for later, as it would be delivered. Energy that it has yet to take is negative."""

    name: str  # of the adjustment that it counts towards
    kwh: Any  # a number in the plant; in a plan, an expression whose last column is the end of the last step
    carrier: str = ELECTRICITY
    use_cost_per_kwh: float = 0.0
    leaked_share: float = 0.0  # in a step at rest; a plan then gives `kwh` for every step


@dataclass
class LowerBound:
    """What the assets tell a plan with perfect foresight, so that it is valued as a policy is."""

    leftovers: dict[str, Leftover] = field(default_factory=dict)  # by asset
    undelivered: list[tuple[str, Expr]] = field(default_factory=list)  # kWh by tally
    closings: list[Callable[[Problem], None]] = field(default_factory=list)  # called once the carriers are balanced

    @staticmethod
    def of(model: Problem) -> "LowerBound":
        return _bounds.setdefault(model, LowerBound())


_bounds = WeakKeyDictionary[Problem, LowerBound]()


def deliver(model: Problem, what: str, lacking_kwh: Expr, tally: str, worth_kwh: Numbers = 1.0) -> None:
    """Add a soft constraint on energy that is owed. A lower bound may go without, at the price that policies pay."""
    if not model.information.perfect_foresight:
        return model.soft_constraint(what, lacking_kwh, worth_kwh=worth_kwh)
    missing_kwh = model.program.variable(lacking_kwh.shape)
    model.require(lacking_kwh <= missing_kwh)
    model.tie_breaks.append(missing_kwh * 20.0)  # it delivers where that costs the same
    return LowerBound.of(model).undelivered.append((tally, missing_kwh))


def leave(model: Problem, describe: Callable[[], Leftover]) -> None:
    """Tell a lower bound what `Asset.leftover` will be at the end. Other plans do not ask."""
    if model.information.perfect_foresight:
        LowerBound.of(model).leftovers[model.owner] = describe()


def may_go_dark(model: Problem, firm_kw: Numbers) -> None:
    """Let a lower bound lose load that states no cost for it where the plant does: in steps with no import."""

    def add() -> None:
        if np.any(is_dark := np.equal(model.meter.max_import_kw, 0)):
            lost_kw = model.power(upper=np.maximum(firm_kw, 0) * is_dark)
            model.consume(ELECTRICITY, -lost_kw)
            model.tally("lost_load_kwh", lost_kw * model.hours)
            LowerBound.of(model).undelivered.append((UNPRICED_LOST_LOAD, lost_kw * model.hours))

    if model.information.perfect_foresight:
        model.afterwards(add)
