"""What a site does with no planner."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from gridkeel.control.baselines import idle_command, safe_command
from gridkeel.model.command import Command
from gridkeel.model.operation import State, StepContext
from gridkeel.simulation.policies import POLICIES
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView


@dataclass
class RuleBased:
    """A policy that needs no plan, and makes no trade."""

    rule: Callable[[Site, State, StepContext], Command]
    site: Site
    failures: int = 0

    def trade(self, known: AsOfView, state: State) -> State:
        return state

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        return self.rule(self.site, state, now)


POLICIES.register("idle")(partial(RuleBased, idle_command))
POLICIES.register("self_consumption")(partial(RuleBased, safe_command))
