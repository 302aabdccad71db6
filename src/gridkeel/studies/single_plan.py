"""One plan, from the state that the site file gives."""

from collections.abc import Callable

from gridkeel.control.controller import Controller
from gridkeel.model.registry import Registry
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.site.coverage import When, data_notes, planning_step
from gridkeel.site.site import Site
from gridkeel.studies.obligations import add_costs_of_obligations

# Plans another site from the same state, on the same scenarios.
Replan = Callable[[Site], Plan]
# By market: a second look at a single plan, which adds to its `details` and `notes`.
REVIEWS: Registry[Callable[[Plan, Replan], None]] = Registry("gridkeel.studies.findings")


def plan(site: Site, at: When = None) -> Plan:
    """Plan from a time, using only what is known then. The default is now, or the latest time the data allows."""
    step, controller = planning_step(site, at), Controller(site)
    known, state = site.archive.known_at(step), site.initial_state(step)
    controller.replan(known, state)
    made = controller.plan()
    assert made is not None
    made.notes = list(dict.fromkeys([*data_notes(site), *made.notes]))
    add_costs_of_obligations(made, lambda other: Planner(other).plan(state, controller.forecast(known)))
    review(made, lambda other: Planner(other).plan(state, made.model.scenario_set))
    return made


def review(made: Plan, replan: Replan) -> None:
    for market in made.site.markets:
        if look := REVIEWS.get(market):
            look(made, replan)
