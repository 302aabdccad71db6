"""Whether an asset pays for itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gridkeel.errors import InputError, suggest
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import HOURS_A_YEAR, Span


@dataclass(frozen=True)
class Investment:
    """The purchase of `asset`: `fixed_cost`, plus for each key in `cost_per` that price times the asset's value of it.

    With a saving S at the end of each of n years, and a discount rate r:

        net present value = S × (1 − (1 + r)^−n) / r − investment        payback = investment / S
    """

    asset: str
    life_years: float
    cost_per: Mapping[str, float] = field(default_factory=dict)
    fixed_cost: float = 0.0
    discount_rate: float = 0.05

    def __post_init__(self) -> None:
        if not 0 < self.life_years <= 200:
            raise InputError(f"--life {self.life_years:g}: is no life in years. Give one like 15.")
        if not 0 <= self.discount_rate < 1:
            raise InputError(f"--discount-rate {self.discount_rate:g}: is no share of 1. Write 5% as 0.05.")
        if not all(0 <= cost < math.inf for cost in (self.fixed_cost, *self.cost_per.values())):
            raise InputError("--cost: must be a number, and not below 0. Write it like capacity_kwh=400.")

    def price(self, site: Site) -> float:
        if self.asset not in site.assets:
            raise InputError(f"--buy: the site has no asset '{self.asset}'. {suggest(self.asset, site.assets)}")
        sizes = {key: size for key, size in site.assets[self.asset] if type(size) in (int, float)}
        sizes |= _written_numbers(site.document.data["assets"][self.asset])
        for key in self.cost_per.keys() - sizes.keys():
            raise InputError(f"--cost: '{key}' is no number of the asset '{self.asset}'. {suggest(key, sizes)}")
        return self.fixed_cost + sum(cost * sizes[key] for key, cost in self.cost_per.items())

    def figures(self, price: float, saving_per_year: float) -> dict[str, float]:
        rate, years = self.discount_rate, self.life_years
        annuity = (1 - (1 + rate) ** -years) / rate if rate > 1e-9 else years
        figures = {"investment": price, "saving_per_year": saving_per_year}
        figures |= {"payback_years": price / saving_per_year} if saving_per_year > 1e-9 else {}
        return figures | {"net_present_value": saving_per_year * annuity - price}


def _written_numbers(block: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    """Return an asset's numbers by dotted key, so that `measured_kw.scale` can size a roof."""
    found = {f"{prefix}{key}": value for key, value in block.items() if type(value) in (int, float)}
    for key, value in block.items():
        found |= _written_numbers(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {}
    return found


def times_a_year(site: Site, span: Span) -> dict[str, float]:
    """How often a period's costs recur in a year: by name, and under '' for all others."""
    by_days = HOURS_A_YEAR / (len(span) * span.timeline.hours)
    own = (market.times_a_year(span).items() for market in site.markets.values())
    return {"": by_days} | {name: min(times, by_days) for each in own for name, times in each}
