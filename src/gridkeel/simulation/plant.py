"""The simulated plant: it carries out commands by each asset's own physics, on what really happened."""

from collections.abc import Callable, Mapping
from functools import partial
from math import inf
from typing import NamedTuple

from gridkeel.control.dispatch import Dispatch
from gridkeel.model.command import Command
from gridkeel.model.component import Asset
from gridkeel.model.operation import ELECTRICITY, MODES, Metered, Outcome, State, StepContext, added
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Archive
from gridkeel.timeseries.blocks import Blocks


class StepResult(NamedTuple):
    """One step, before it is settled."""

    metered: Metered
    outcomes: Mapping[str, Outcome]  # by asset


def moment(site: Site, state: State, step: int, read: Callable[[str, int], float]) -> StepContext:
    """A step with the conditions that the markets set."""
    now = StepContext(site.timeline, step, read)
    for name, market in site.markets.items():
        market.apply_limits(state.markets[name], now)
    return now


def carry_out(site: Site, state: State, command: Command, now: StepContext) -> StepResult:
    balance = Dispatch(site.assets, state.assets, command, now)
    unbalanced: dict[str, float] = {}
    for carrier in balance.other_carriers:
        lacking_kwh = balance.total_kw(carrier) * now.hours
        unbalanced |= {f"{carrier}_lacking_kwh": max(lacking_kwh, 0.0), f"{carrier}_dumped_kwh": max(-lacking_kwh, 0.0)}
    result = advance(
        site, State(balance.states, state.markets), balance.power_kw, now, balance.delivered_kw, unbalanced
    )
    for name, rule in command.rules.items():
        if rule.mode:
            outcome = result.outcomes[name]
            in_mode = outcome._replace(shown={**outcome.shown, "mode": MODES.index(rule.mode)})
            result = result._replace(outcomes={**result.outcomes, name: in_mode})
    return result


def advance(
    site: Site,
    state: State,
    power_kw: Mapping[str, float],
    now: StepContext,
    delivered_kw: Mapping[str, float] = {},
    tallies: Mapping[str, float] = {},
) -> StepResult:
    """One step at the given powers, each in its asset's own carrier: chosen by a command, or measured."""
    outcomes, electric_kw = {}, {}
    for name, asset in site.assets.items():
        outcome = asset.advance(state.assets[name], power_kw[name], now)
        factors = {asset.carrier: 1.0, **asset.coupling(now)}
        electric_kw[name] = power_kw[name] * factors.pop(ELECTRICITY) if ELECTRICITY in factors else 0.0
        others_kw = {f"{carrier}_kw": power_kw[name] * factor for carrier, factor in factors.items()}
        outcomes[name] = outcome._replace(shown={**others_kw, **outcome.shown}) if others_kw else outcome
    summed = added([tallies, *(outcome.tallies for outcome in outcomes.values())])
    part_loads_kw = {name: outcome.running_kw for name, outcome in outcomes.items() if outcome.running_kw}
    if part_loads_kw and any(_buffers(asset) for name, asset in site.assets.items() if name not in part_loads_kw):
        part_loads_kw = {}
    return StepResult(Metered(sum(electric_kw.values()), electric_kw, delivered_kw, summed, part_loads_kw), outcomes)


def _buffers(asset: Asset) -> bool:
    """Return whether an asset both takes and gives electricity at will, and so evens out a step."""
    least_kw, most_kw = asset.rated_kw
    return asset.carrier == ELECTRICITY and -inf < least_kw < 0 < most_kw


class Actuals:
    """Reads single values of what happened from an archive."""

    def __init__(self, archive: Archive) -> None:
        self._timeline = archive.timeline
        self._series = {key: Blocks(partial(archive.actual, key), most_kept=2) for key in archive.tracks}

    def __call__(self, key: str, step: int) -> float:
        return self._series[key].at(self._timeline, step)
