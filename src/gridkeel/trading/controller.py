"""The controller of a site that may sell its flexibility."""

from functools import cached_property

from gridkeel.control.controller import Controller
from gridkeel.lp import SolveError
from gridkeel.model.operation import State
from gridkeel.timeseries.archive import AsOfView
from gridkeel.trading.traders import TRADERS, Trader


class TradingController(Controller):
    """A controller that also makes each market's offers and bids as they fall due."""

    @cached_property
    def _traders(self) -> list[Trader]:
        return [trader for name in self.site.markets if (trader := TRADERS.get(name))]

    def trade(self, known: AsOfView, state: State) -> State:
        """Return the state after the offers and bids that are due. A change of commitments calls for a new plan."""
        for trader in self._traders:
            try:
                traded = trader(self, known, state)
            except SolveError:
                self.failures += 1
                continue
            if traded is not state:
                state, self.is_stale = traded, True
        return state
