"""What a site's obligations cost it: riding through outages, or a ramp limit on its feeder."""

from collections.abc import Callable
from dataclasses import replace

from gridkeel.lp import SolveError
from gridkeel.optimization.plan import Plan
from gridkeel.site.site import Site


def with_relaxed(site: Site, name: str) -> Site | None:
    """The site with one obligation relaxed. None if that block is no obligation, or asks for nothing."""
    relaxed = site.markets[name].relaxed()
    return None if relaxed is None else replace(site, markets={**site.markets, name: relaxed})


def add_costs_of_obligations(plan: Plan, replan: Callable[[Site], Plan]) -> None:
    """Plan once more without each obligation, and put the difference into the plan's details and notes."""
    for name in plan.site.markets:
        if (free_site := with_relaxed(plan.site, name)) is None:
            continue
        try:
            free = replan(free_site)
        except SolveError as error:
            plan.notes.append(f"What keeping {name} costs is not known: no plan was found without it ({error}).")
            continue
        cost = max(plan.expected_cost + plan.unbilled_cost - free.expected_cost - free.unbilled_cost, 0.0)
        plan.details[name] = {"cost_of_keeping": cost, "expected_cost_without": free.expected_cost}
        plan.notes.append(
            f"Keeping {name} costs {cost:,.2f} {plan.site.currency} over this horizon: "
            "the least payment for it that is worth taking."
        )
