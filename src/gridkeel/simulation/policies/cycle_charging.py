"""Cycle charging: the rule by which islands with generators and a battery are commonly run.

Barley and Winn, "Optimal dispatch strategy in remote hybrid power systems".
"""

from dataclasses import dataclass, replace
from math import ceil

from gridkeel.control.baselines import safe_command
from gridkeel.control.dispatch import Dispatch
from gridkeel.model.command import Command
from gridkeel.model.operation import ELECTRICITY, Planned, State, StepContext
from gridkeel.simulation.policies import POLICIES
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView

SET_POINTS = (0.0, 0.2, 0.4, 0.6, 0.8)
_CLOSE = 1e-6


@POLICIES.register("cycle_charging")
@dataclass
class CycleCharging:
    """A unit starts when storage cannot cover the net load, and gives all that the load and the storage can take.

    It runs on until the storage reaches the set-point, a state of charge, or the net load is negative.
    """

    site: Site
    set_point: float = 0.6
    failures: int = 0
    _running: str | None = None  # the generator that runs on

    def trade(self, known: AsOfView, state: State) -> State:
        return state

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        assets, command = self.site.assets, safe_command(self.site, state, now)
        following_kw = Dispatch(assets, state.assets, command, now).power_kw
        units = {
            name: ceil(-following_kw[name] / asset.unit_kw - _CLOSE) for name, asset in assets.items() if asset.unit_kw
        }
        if self._running and not any(units.values()) and self._wants_charge(command, state, now):
            units[self._running] = 1
        self._running = max(units, key=units.__getitem__) if any(units.values()) else None
        rules = dict(command.rules)
        for name, on in units.items():
            if on:
                full_kw = -on * assets[name].unit_kw
                rules[name] = assets[name].rule(Planned(full_kw, (full_kw, 0.0), 0.0, 0.0, {"on": on}))
        return replace(command, rules=rules)

    def _wants_charge(self, command: Command, state: State, now: StepContext) -> bool:
        """Return whether the storage is below the set-point while the site has no surplus of its own."""
        net_kw = stored_kwh = capacity_kwh = 0.0
        for name, asset in self.site.assets.items():
            own = state.assets[name]
            if asset.storage_kwh and asset.carrier == ELECTRICITY:
                soc = asset.advance(own, asset.idle_rule(own, now).power_kw, now).shown["soc"]
                stored_kwh, capacity_kwh = stored_kwh + soc * asset.storage_kwh, capacity_kwh + asset.storage_kwh
            elif asset.carrier == ELECTRICITY and not asset.unit_kw:
                net_kw += asset.feasible_kw(own, command.rules[name].power_kw, now)
        return net_kw > 0 and stored_kwh < self.set_point * capacity_kwh - _CLOSE


def suits(site: Site) -> bool:
    """Return whether the site has generators, and storage for them to charge."""
    electric = [asset for asset in site.assets.values() if asset.carrier == ELECTRICITY]
    return any(asset.unit_kw for asset in electric) and any(asset.storage_kwh for asset in electric)
