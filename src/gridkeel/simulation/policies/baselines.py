"""What a site does with no planner."""

from __future__ import annotations

from dataclasses import dataclass

from gridkeel.control.baselines import idle_command, safe_command
from gridkeel.model.command import Command
from gridkeel.model.operation import State, StepContext
from gridkeel.simulation.policies import POLICIES
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView


@dataclass
class Unplanned:
    site: Site
    failures: int = 0

    def trade(self, known: AsOfView, state: State) -> State:
        return state


@POLICIES.register("idle")
class Idle(Unplanned):
    """No store is used."""

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        return idle_command(self.site, state, now)


@POLICIES.register("self_consumption")
class SelfConsumption(Unplanned):
    """Stores take the surplus and cover the deficit, as any inverter does by itself."""

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        return safe_command(self.site, state, now)
