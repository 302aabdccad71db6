"""Settles what happened into money."""

from typing import NamedTuple

from gridkeel.model.operation import State, StepContext, added
from gridkeel.simulation.plant import StepResult
from gridkeel.site.site import Site


class Entry(NamedTuple):
    """One settled step."""

    state: State  # after it
    costs: dict[str, float]
    tallies: dict[str, float]
    log: dict[str, float]  # grid_kw, NAME_kw, NAME_soc, ...


def settle(site: Site, state: State, result: StepResult, now: StepContext) -> Entry:
    metered = result.metered
    settled = {name: market.settle(state.markets[name], metered, now) for name, market in site.markets.items()}
    costs = added(outcome.costs for outcome in (*settled.values(), *result.outcomes.values()))
    tallies = added([metered.tallies, *(outcome.tallies for outcome in settled.values())])
    log = {"grid_kw": metered.grid_kw}
    for name, outcome in result.outcomes.items():
        log[f"{name}_kw"] = metered.power_kw[name]
        log |= {f"{name}_{key}": value for key, value in outcome.shown.items()}
    for name, outcome in settled.items():
        log |= {f"{name}_{key}": value for key, value in outcome.shown.items()}
    after = State(
        {name: outcome.state for name, outcome in result.outcomes.items()},
        {name: outcome.state for name, outcome in settled.items()},
    )
    return Entry(after, costs, tallies, log)
