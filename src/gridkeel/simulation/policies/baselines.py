"""What a site does with no planner."""

from __future__ import annotations

from dataclasses import dataclass

from gridkeel.simulation.policies import POLICIES
from gridkeel.model.operation import Moment, State
from gridkeel.model.command import Command
from gridkeel.timeseries.archive import Known
from gridkeel.site.site import Site


@dataclass
class Unplanned:
    site: Site
    failures: int = 0

    def trade(self, known: Known, state: State) -> State:
        return state


@POLICIES.register("idle")
class Idle(Unplanned):
    """No store is used."""

    def command(self, known: Known, state: State, now: Moment) -> Command:
        return Command({name: asset.idle_rule(state.assets[name], now) for name, asset in self.site.assets.items()})


@POLICIES.register("self_consumption")
class SelfConsumption(Unplanned):
    """Stores take the surplus and cover the deficit, as any inverter does by itself."""

    def command(self, known: Known, state: State, now: Moment) -> Command:
        return safe_command(self.site, state, now)


def safe_command(site: Site, state: State, now: Moment, reason: str = "") -> Command:
    """Each asset's usual rule: it needs no forecast and no solver."""
    rules = {name: asset.usual_rule(state.assets[name], now) for name, asset in site.assets.items()}
    return Command(rules, reason=reason, is_planned=False)
