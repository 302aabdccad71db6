"""The ways to run a site that a backtest compares."""

from collections.abc import Callable
from typing import Protocol

from gridkeel.model.command import Command
from gridkeel.model.operation import State, StepContext
from gridkeel.model.registry import Registry
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView


class Policy(Protocol):
    @property
    def failures(self) -> int:
        """The number of steps for which no new plan could be made."""

    def trade(self, known: AsOfView, state: State) -> State:
        """Make the offers and bids that are due."""

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        """The command for this step. `now` is for rules that react on the spot; no plan may read its values."""


POLICIES: Registry[Callable[[Site], Policy]] = Registry("gridkeel.simulation.policies")
