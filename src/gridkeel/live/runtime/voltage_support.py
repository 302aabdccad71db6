"""The reactive powers that the plan sets for the feeder, on their way to the inverters."""

from collections.abc import Mapping
from math import isfinite

from gridkeel.grid.network import MARKET, Network
from gridkeel.live.devices.contract import Equipment
from gridkeel.live.devices.equipment import Devices
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.site.site import Site


def support_voltage(site: Site, ledger: LiveLedger, equipment: Equipment, *powers_kw: Mapping[str, float]) -> None:
    """Have the next write carry each inverter's reactive power, within what the largest of its powers leaves.

    The last step's holds while a step's plan is being made. A simulated plant reads the same from the State.
    """
    if MARKET not in site.markets or not isinstance(equipment, Devices):
        return
    network, envelopes = Network.among(site.markets), ledger.state.markets[MARKET]
    is_current = ledger.step - envelopes.step in (0, 1) and not ledger.now().islanded
    equipment.reactive_kvar = {}
    for name, kvar in zip(network.buses, envelopes.reactive_kvar if is_current else (), strict=False):
        active_kw = max((abs(kw) for each in powers_kw if isfinite(kw := each.get(name, 0.0))), default=0.0)
        most_kvar = min(network.max_reactive_kvar.get(name, 0.0), network.apparent_room(name, active_kw))
        equipment.reactive_kvar[name] = min(max(kvar, -most_kvar), most_kvar)
