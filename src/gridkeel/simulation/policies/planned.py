"""The controller, with the site's own settings and with simpler ones."""

from gridkeel.simulation.policies import POLICIES
from gridkeel.site.site import Site
from gridkeel.site.uncertainty import Errors
from gridkeel.trading.controller import TradingController

POLICIES.register("controller")(TradingController)


@POLICIES.register("deterministic")
def deterministic(site: Site) -> TradingController:
    """Plans on the mean forecast."""
    return TradingController(site.with_planning(method="deterministic"))


@POLICIES.register("paper")
def paper(site: Site) -> TradingController:
    """Gaussian scenarios, one schedule, set-points and published prices, as in Antoniadou-Plytaria et al."""
    settings = {"method": "stochastic", "recourse": "none", "command": "setpoint", "unpublished_prices": "stop"}
    return TradingController(site.with_planning(errors=Errors(model="gaussian"), **settings))
