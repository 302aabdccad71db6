"""One file for each obligation that falls due at some moment: answering a request, bidding at gate closure."""

from collections.abc import Callable

from gridkeel.control.controller import Controller
from gridkeel.model.operation import State
from gridkeel.model.registry import Registry
from gridkeel.timeseries.archive import AsOfView

# Called before each step's plan, for a site that has the market of the same name. It returns the State, with whatever
# it has committed the site to.
Trader = Callable[[Controller, AsOfView, State], State]
TRADERS: Registry[Trader] = Registry("gridkeel.trading.traders")
