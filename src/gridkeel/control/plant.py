"""The simulated plant: it carries out commands by each asset's own physics, on what really happened."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from gridkeel.control.balancing import Balance
from gridkeel.parts.operation import ELECTRICITY, Metered, Moment, Outcome, State
from gridkeel.planning.command import Command
from gridkeel.series.archive import Archive
from gridkeel.site.site import Site


class Happened(NamedTuple):
    """One step, before it is settled."""

    metered: Metered
    outcomes: Mapping[str, Outcome]  # by asset


def moment(site: Site, state: State, step: int, read: Callable[[str, int], float]) -> Moment:
    """A step with the conditions that the markets set."""
    now = Moment(site.timeline, step, read)
    for name, market in site.markets.items():
        market.impose(state.markets[name], now)
    return now


def carry_out(site: Site, state: State, command: Command, now: Moment) -> Happened:
    balance = Balance(site.assets, state.assets, command, now)
    unbalanced: dict[str, float] = {}
    for carrier in balance.other_carriers:
        lacking_kwh = balance.total_kw(carrier) * now.hours
        unbalanced |= {f"{carrier}_lacking_kwh": max(lacking_kwh, 0.0), f"{carrier}_dumped_kwh": max(-lacking_kwh, 0.0)}
    return advance(site, State(balance.states, state.markets), balance.power_kw, now, balance.delivered_kw, unbalanced)


def advance(
    site: Site,
    state: State,
    power_kw: Mapping[str, float],
    now: Moment,
    delivered_kw: Mapping[str, float] = {},
    tallies: Mapping[str, float] = {},
) -> Happened:
    """One step at the given powers, each in its asset's own carrier: chosen by a command, or measured."""
    outcomes, electric_kw, summed = {}, {}, dict(tallies)
    for name, asset in site.assets.items():
        outcome = asset.advance(state.assets[name], power_kw[name], now)
        flows = {
            carrier: power_kw[name] * factor for carrier, factor in {asset.carrier: 1, **asset.coupling(now)}.items()
        }
        electric_kw[name] = flows.pop(ELECTRICITY, 0.0)
        if flows:
            outcome = outcome._replace(
                shown={f"{carrier}_kw": kw for carrier, kw in flows.items()} | dict(outcome.shown)
            )
        outcomes[name] = outcome
        for key, amount in outcome.tallies.items():
            summed[key] = summed.get(key, 0.0) + amount
    return Happened(Metered(sum(electric_kw.values()), electric_kw, delivered_kw, summed), outcomes)


class Actuals:
    """Reads single values from an archive quickly, a block of steps at a time."""

    _BLOCK_STEPS = 1024

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._blocks: dict[str, tuple[int, list[float]]] = {}

    def __call__(self, key: str, step: int) -> float:
        block, place = divmod(step, self._BLOCK_STEPS)
        if key not in self._blocks or self._blocks[key][0] != block:
            span = self._archive.timeline.span(step - place, step - place + self._BLOCK_STEPS)
            self._blocks[key] = block, self._archive.actual(key, span).tolist()
        return self._blocks[key][1][place]
