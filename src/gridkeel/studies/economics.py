"""What purchases and yearly costs come to over the years. Amounts may be arrays, with an entry for each design.

The terms are those of Short, Packey and Holt, "A Manual for the Economic Evaluation of Energy Efficiency and Renewable
Energy Technologies".
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import HOURS_A_YEAR, Floats, Span

Amount = Any  # a number, or an array of them
_CLOSE = 1e-9
_RATES = np.concatenate([np.linspace(-0.9, 1, 96), np.geomspace(1.1, 1000, 30)])  # where a return is sought


class Purchase(NamedTuple):
    """Something that is bought at the start, and again at the full price whenever it is worn out."""

    price: Amount
    life_years: Amount
    upkeep_per_year: Amount = 0.0
    grant: Amount = 0.0  # off the first purchase

    @property
    def investment(self) -> Amount:
        return np.maximum(self.price - self.grant, 0.0)

    def replacements(self, years: float) -> Amount:
        """Return how often it is bought again."""
        return np.maximum(np.ceil(years / self.life_years - _CLOSE) - 1, 0)

    def salvage(self, years: float) -> Amount:
        """Return the share of its life that is left at the end, times what was last paid for it."""
        again = self.replacements(years)
        return np.maximum(again + 1 - years / self.life_years, 0.0) * np.where(again, self.price, self.investment)


class Project(NamedTuple):
    """Purchases, and the first year's bill and running costs with them."""

    purchases: Sequence[Purchase]
    running_cost_per_year: Amount


@dataclass(frozen=True)
class Economics:
    """The terms on which projects are compared. Yearly amounts fall at each year's end."""

    years: float
    discount_rate: float
    price_growth_rate: float = 0.0  # of running costs, from the second year on

    def annuity(self, growth_rate: float = 0.0) -> float:
        """Return the present value of 1 in the first year that grows so: (1 − ((1 + g) / (1 + r))^n) / (r − g)."""
        rate = self.discount_rate
        if abs(rate - growth_rate) < _CLOSE:
            return self.years / (1 + rate)
        return float((1 - np.float64((1 + growth_rate) / (1 + rate)) ** self.years) / (rate - growth_rate))

    def present_costs(self, project: Project) -> dict[str, Amount]:
        """Return the parts of the net present cost."""
        bought, at_end = project.purchases, (1 + self.discount_rate) ** -self.years
        return {
            "investment": sum(each.investment for each in bought),
            "replacement": sum(each.price * self._discounted_replacements(each) for each in bought),
            "upkeep": sum(each.upkeep_per_year for each in bought) * self.annuity(),
            "running": project.running_cost_per_year * self.annuity(self.price_growth_rate),
            "salvage": -sum(each.salvage(self.years) for each in bought) * at_end,
        }

    def net_present_cost(self, project: Project) -> Amount:
        return sum(self.present_costs(project).values())

    def _discounted_replacements(self, purchase: Purchase) -> Amount:
        count = purchase.replacements(self.years)
        if abs(self.discount_rate) < _CLOSE:
            return count
        each = (1 + self.discount_rate) ** -np.minimum(purchase.life_years, self.years)
        return each * (1 - each**count) / (1 - each)

    def cash_flows(self, project: Project) -> dict[str, Floats]:
        """Return one project's costs in each year, undiscounted, by the same parts. Year 0 is the start."""
        ends = np.minimum(np.arange(math.ceil(self.years) + 1), self.years)
        lengths, year = np.diff(ends, prepend=0.0), np.arange(len(ends))
        bought = project.purchases
        again = (np.minimum(np.floor(ends / it.life_years + _CLOSE), it.replacements(self.years)) for it in bought)
        spent = sum((count * each.price for count, each in zip(again, bought, strict=True)), 0 * ends)
        return {
            "investment": (year == 0) * float(sum(each.investment for each in bought)),
            "replacement": np.diff(spent, prepend=0.0),
            "upkeep": lengths * sum(each.upkeep_per_year for each in bought),
            "running": lengths * project.running_cost_per_year * (1 + self.price_growth_rate) ** (year - 1.0),
            "salvage": (year == year[-1]) * -float(sum(each.salvage(self.years) for each in bought)),
        }

    def compared(self, project: Project, without: Project) -> dict[str, float]:
        """Return what a project gains over another. A payback or a rate of return that does not exist is left out."""
        flows, others = self.cash_flows(project), self.cash_flows(without)
        gains = {name: others[name] - costs for name, costs in flows.items()}
        upkeeps = [sum(each.upkeep_per_year for each in it.purchases) for it in (without, project)]
        saving = without.running_cost_per_year - project.running_cost_per_year + upkeeps[0] - upkeeps[1]
        figures = {
            "investment": -gains["investment"][0],
            "saving_per_year": saving,
            "payback_years": self._payback_years(gains),
            "net_present_value": self.net_present_cost(without) - self.net_present_cost(project),
            "internal_rate_of_return": self._rate_of_return(project, without) if gains["investment"][0] < 0 else None,
        }
        return {name: float(value) + 0.0 for name, value in figures.items() if value is not None}

    def _payback_years(self, gains: dict[str, Floats]) -> float | None:
        """Return when the undiscounted gains cover the investment for good. Past the end, the last saving goes on."""
        ends = np.minimum(np.arange(len(gains["running"])), self.years)
        summed = np.cumsum(sum(each for name, each in gains.items() if name != "salvage"))
        if summed[-1] < 0:
            per_year = (gains["running"][-1] + gains["upkeep"][-1]) / (ends[-1] - ends[-2])
            return self.years - summed[-1] / per_year if per_year > _CLOSE and not gains["replacement"].any() else None
        if not (summed < 0).any():
            return 0.0 if summed[-1] > _CLOSE else None
        last = np.flatnonzero(summed < 0)[-1]
        return float(np.interp(0.0, summed[last : last + 2], ends[last : last + 2]))

    def _rate_of_return(self, project: Project, without: Project) -> float | None:
        """Return the highest discount rate at which both have the same net present cost."""
        from scipy.optimize import brentq

        def value(rate: float) -> float:
            terms = replace(self, discount_rate=rate)
            return float(terms.net_present_cost(without) - terms.net_present_cost(project))

        pays = np.flatnonzero([value(rate) > 0 for rate in _RATES])
        if not len(pays) or pays[-1] == len(_RATES) - 1:
            return None
        return float(brentq(value, _RATES[pays[-1]], _RATES[pays[-1] + 1]))


def life_years(years: float | None, worn: Iterable[tuple[float | None, Amount]], default: float) -> Amount:
    """Return the first life to end. `worn` has pairs of a life in cycles or hours, if it has one, and a year's use."""
    lives = [life / np.maximum(use, _CLOSE) for life, use in worn if life is not None]
    lives += [] if years is None else [years]
    return np.min(np.broadcast_arrays(*lives), axis=0) if lives else default


def times_a_year(site: Site, span: Span, hours_a_year: float = HOURS_A_YEAR) -> dict[str, float]:
    """Return how often a period's costs recur in a year: by name, and under '' for all others."""
    by_days = hours_a_year / (len(span) * span.timeline.hours)
    own = (market.times_a_year(span).items() for market in site.markets.values())
    return {"": by_days} | {name: min(times, by_days) for each in own for name, times in each}
