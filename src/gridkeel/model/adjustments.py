"""What makes the costs of two policies comparable: what each leaves behind, and what it fails to deliver."""

from typing import Any, NamedTuple

from gridkeel.model.operation import ELECTRICITY

# Names of leftovers.
STORED_ENERGY, STORED_HEAT, POSTPONED_ENERGY = "stored_energy", "stored_heat", "postponed_energy"

# Tallies of what was not delivered, in kWh of electricity unless they name a carrier. Any asset may report them.
MISSING_AT_DEPARTURE, LEFT_UNDONE = "missing_at_departure_kwh", "left_undone_kwh"
HEAT_LACKING = "heat_lacking_kwh"
UNPRICED_LOST_LOAD = "unpriced_lost_load_kwh"  # of loads that state no cost for it
SETBACK = "setback_kwh"  # not taken, by staying between the thermostat's set-point and the edge of the comfort band
DISCOMFORT = "discomfort_kwh"  # not taken, by being outside the band


class Leftover(NamedTuple):
    """Energy that an asset holds for later, as it would be delivered. Energy that it has yet to take is negative."""

    name: str  # of the adjustment that it counts towards
    kwh: Any  # a number in the plant; in a plan, an expression whose last column is the end of the last step
    carrier: str = ELECTRICITY
    use_cost_per_kwh: float = 0.0
    leaked_share: float = 0.0  # in a step at rest; a plan then gives `kwh` for every step
