"""The bounds on forecast errors and prices that a robust plan is asked to cover."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridkeel.lp import Numbers, spread
from gridkeel.model.component import net_load_signs
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import weighted_quantiles
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats


class ErrorRange(NamedTuple):
    """How far net load may lie above its forecast, and below it, in each step. Neither is negative."""

    lack_kw: Floats
    surplus_kw: Floats


@dataclass(frozen=True)
class UncertaintySet:
    total: ErrorRange
    own: dict[str, ErrorRange]  # by asset
    # By a breakpoint's two names: the highest price above it, and the cheapest below.
    prices: dict[tuple[str | None, str | None], tuple[Floats, Floats]]

    @classmethod
    def of(cls, site: Site, spread_out: Problem) -> UncertaintySet:
        """Return the set from the site's stated bounds and, for the rest, from a problem built on scenarios."""
        settings, steps = site.planning, spread_out.steps
        signs = net_load_signs(site.assets)
        own: dict[str, ErrorRange] = {}
        learnt, stated, lumped = np.zeros((1, steps)), np.zeros((2, steps)), []
        for name, flow in spread_out.flows[ELECTRICITY].items():
            given_kw = np.atleast_2d(spread(flow.constant, flow.shape))
            forecast_kw = spread_out.mean(given_kw)[0]
            if settings.generation_error_kw and signs.get(name, 0) < 0:
                lumped.append(name)
            elif (error_range := _stated(site, name, signs.get(name, 0), forecast_kw)) is not None:
                own[name], stated = error_range, stated + error_range
            else:
                own[name] = _learnt(site, spread_out, given_kw - forecast_kw)
                learnt = learnt + given_kw - forecast_kw
        lump = _signed(settings.generation_error_kw or (0.0, 0.0), -1, steps)
        total = ErrorRange(*(stated + lump + _learnt(site, spread_out, learnt)))
        own |= dict.fromkeys(lumped or [""], lump)  # any one of them may bring the whole error
        names = [(knot.above_name, knot.below_name) for knot in spread_out.meter.breakpoints]
        prices = {
            key: (_ends(site, spread_out, knot.above_per_kwh)[1], _ends(site, spread_out, knot.below_per_kwh)[0])
            for key, knot in zip(names, spread_out.meter.breakpoints, strict=True)
            if names.count(key) == 1
        }
        return cls(total, own, prices)

    def split(self, assets: Collection[str]) -> tuple[ErrorRange, ErrorRange]:
        """The bounds on some assets together, and on all others."""

        def summed(names: Iterable[str]) -> ErrorRange:
            ranges = (np.array(self.own[name]) for name in names if name in self.own)
            return ErrorRange(*np.minimum(sum(ranges, np.zeros_like(self.total)), self.total))

        return summed(assets), summed(self.own.keys() - assets)


def _stated(site: Site, name: str, sign: int, forecast_kw: Floats) -> ErrorRange | None:
    robust = site.planning.robust
    if name in robust.error_share:
        return ErrorRange(*[np.abs(forecast_kw) * robust.error_share[name]] * 2)
    return _signed(robust.error_kw[name], sign, len(forecast_kw)) if name in robust.error_kw else None


def _signed(error_kw: tuple[float, float], sign: int, steps: int) -> ErrorRange:
    """Return the range of a load's error (sign +1) or of generation's (−1). The forecast itself is inside."""
    least_kw, most_kw = sorted(sign * each for each in error_kw)
    return ErrorRange(np.full(steps, max(most_kw, 0.0)), np.full(steps, max(-least_kw, 0.0)))


def _learnt(site: Site, model: Problem, errors_kw: Floats) -> ErrorRange:
    least_kw, most_kw = _ends(site, model, errors_kw)
    return ErrorRange(*(np.where(each > 1e-9, each, 0.0) for each in (most_kw, -least_kw)))


def _ends(site: Site, model: Problem, values: Numbers) -> Floats:
    """Return the least and the most by step: of all the user's own scenarios, or of the likely drawn ones."""
    paths = np.atleast_2d(values) + np.zeros(model.steps)
    if not model.scenario_set.drawn:
        return np.array([paths.min(axis=0), paths.max(axis=0)])
    tail = (1 - site.planning.robust.confidence) / 2
    return weighted_quantiles(paths, model.scenario_set.probabilities, [tail, 1 - tail])
