"""The controller, with the site's own settings and with simpler ones."""

from __future__ import annotations

from gridkeel.control.controller import Controller
from gridkeel.simulation.policies import POLICIES
from gridkeel.site.site import Site
from gridkeel.site.uncertainty import Errors

POLICIES.register("controller")(Controller)


@POLICIES.register("deterministic")
def deterministic(site: Site) -> Controller:
    """Plans on the mean forecast."""
    return Controller(site.with_planning(method="deterministic"))


@POLICIES.register("paper")
def paper(site: Site) -> Controller:
    """Gaussian scenarios, one schedule, set-points and published prices, as in Antoniadou-Plytaria et al."""
    settings = {"method": "stochastic", "recourse": "none", "command": "setpoint", "unpublished_prices": "stop"}
    return Controller(site.with_planning(errors=Errors(model="gaussian"), **settings))
