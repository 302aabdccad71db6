"""What the energy in a seasonal storage is worth, by its level: the water value of hydropower scheduling.

Stage and Larsson, "Incremental cost of water power". The year is one linear program over representative days, each of
which counts for a week in the seasonal storages' levels, after Kotzur, Markewitz, Robinius and Stolten, "Time series
aggregation for energy system design: modeling seasonal storage".
"""

from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from gridkeel.lp import SolveError, Solver
from gridkeel.model.problem import InformationStructure
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.formulation import Formulation, build_problem
from gridkeel.optimization.objective import highest_price_per_kwh
from gridkeel.site.community import PRICE_BLOCKS
from gridkeel.site.planning import Risk
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

LEVELS = 12
_BLOCKS = ("grid", "circuits", *PRICE_BLOCKS)  # the others are about the coming days
_LATER = 0.98  # at equal prices, energy is used now: the year may turn out otherwise
_MOST = 2.0  # times the highest price, where only stored energy would keep a demand from going short
_LEAST = 0.25  # of the usual terminal value: representative days hide the lulls that a full storage would bridge
_TIME_LIMIT_S = 60.0


class SeasonalValues:
    """Gives scenario sets the values of their year ahead. What it keeps is a cache."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._year: ScenarioSet | None = None
        self._values: dict[str, Floats] = {}

    def added_to(self, scenario_set: ScenarioSet) -> ScenarioSet:
        if (year := scenario_set.year_ahead) is None:
            return scenario_set
        if year is not self._year:
            self._year, self._values = year, {}
            with suppress(SolveError):  # the storages then keep their usual terminal value
                self._values = marginal_values(self._site, year)
        return replace(scenario_set, values_by_level=self._values)


def marginal_values(site: Site, year: ScenarioSet) -> dict[str, Floats]:
    """Return what a kWh more is worth in each equal part of each seasonal storage, from empty to full."""
    markets = {key: market for key, market in site.markets.items() if key in _BLOCKS}
    site = replace(site, markets=markets, timeline=year.span.timeline)
    model = build_problem(site, site.initial_state(year.span.start), year, InformationStructure())
    levels = {name: level for carrier in model.carriers.values() for name, level in carrier.first_kwh.items()}
    if not (names := [name for name in year.repeats if name in levels]):
        return {}
    most = _MOST * highest_price_per_kwh(model)
    usual = [model.carriers[site.assets[name].carrier].terminal_price(model.terminal_price()) for name in names]
    Formulation.of(model, Risk(), plain=True)
    model.program.integers, model.program.branchings = [], []
    solver, prices = Solver(time_limit_s=_TIME_LIMIT_S), np.zeros((len(names), LEVELS))
    solver.solve(model.program)
    for level in range(LEVELS):
        with ExitStack() as stack:
            for name in names:
                energy_kwh = site.assets[name].storage_kwh * (level + 0.5) / LEVELS
                stack.enter_context(solver.bounded(levels[name], energy_kwh, energy_kwh))
            solution = solver.resolve()
            for row, name in enumerate(names):
                if (price := solver.break_even_costs(solution, levels[name])) is None:
                    return {}
                prices[row, level] = price.item() * year.repeats[name]
    # The year will not be as its shape says, which blurs the level at which the value drops.
    padded = np.pad(np.clip(prices, _LEAST * np.array(usual)[:, None], most), ((0, 0), (1, 1)), mode="edge")
    blurred = (padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]) / 4
    return dict(zip(names, np.minimum.accumulate(blurred, axis=1) * _LATER, strict=True))
