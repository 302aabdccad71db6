"""One plan, from the state that the site file gives."""

from __future__ import annotations

from collections.abc import Callable

from gridkeel.control.controller import Controller
from gridkeel.parts.registry import Registry
from gridkeel.planning.plan import Plan
from gridkeel.site.coverage import When, gap_note, planning_step
from gridkeel.site.site import Site
from gridkeel.studies.duties import add_costs_of_duties

# By market: a second look at a single plan, which adds to its `details` and `notes`.
REVIEWS: Registry[Callable[[Plan], None]] = Registry("gridkeel.studies.findings")


def plan(site: Site, at: When = None) -> Plan:
    """Plan from a time, using only what is known then. The default is now, or the latest time the data allows."""
    step, controller = planning_step(site, at), Controller(site)
    controller.replan(site.archive.known_at(step), site.initial_state(step))
    made = controller.plan
    assert made is not None
    made.notes = list(dict.fromkeys([*site.notes, *gap_note(site), *made.notes]))
    add_costs_of_duties(made, site.initial_state(step), lambda: controller.outlook(site.archive.known_at(step)))
    for market in site.markets:
        if review := REVIEWS.get(market):
            review(made)
    return made
