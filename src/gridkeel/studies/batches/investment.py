"""Whether some assets pay for themselves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridkeel.errors import InputError, suggest
from gridkeel.site.site import Site
from gridkeel.studies.economics import Economics, Project, Purchase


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
    upkeep_per_year: float = 0.0
    grant: float = 0.0
    price_growth_rate: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.life_years <= 200:
            raise InputError(f"--life {self.life_years:g}: is no life in years. Give one like 15.")
        if not 0 <= self.discount_rate < 1:
            raise InputError(f"--discount-rate {self.discount_rate:g}: is no share of 1. Write 5% as 0.05.")
        if not -1 < self.price_growth_rate < 1:
            raise InputError(f"--price-growth-rate {self.price_growth_rate:g}: is no share of 1. Write 2% as 0.02.")
        if not all(0 <= cost < math.inf for cost in (self.fixed_cost, *self.cost_per.values())):
            raise InputError("--cost: must be a number, and not below 0. Write it like capacity_kwh=400.")
        for flag, amount in (("--upkeep", self.upkeep_per_year), ("--grant", self.grant)):
            if not 0 <= amount < math.inf:
                raise InputError(f"{flag} {amount:g}: must be a sum of money, and not below 0.")

    def price(self, site: Site) -> float:
        if self.asset not in site.assets:
            raise InputError(f"--buy: the site has no asset '{self.asset}'. {suggest(self.asset, site.assets)}")
        sizes = {key: size for key, size in site.assets[self.asset] if type(size) in (int, float)}
        sizes |= _written_numbers(site.document.data["assets"][self.asset])
        for key in self.cost_per.keys() - sizes.keys():
            raise InputError(f"--cost: '{key}' is no number of the asset '{self.asset}'. {suggest(key, sizes)}")
        return self.fixed_cost + sum(cost * sizes[key] for key, cost in self.cost_per.items())

    def purchase(self, site: Site) -> Purchase:
        return Purchase(self.price(site), self.life_years, self.upkeep_per_year, self.grant)

    def figures(self, price: float, saving_per_year: float) -> dict[str, float]:
        return figures_for(
            [self], [Purchase(price, self.life_years, self.upkeep_per_year, self.grant)], saving_per_year
        )


def economics_of(investments: Sequence[Investment]) -> Economics:
    """Return the terms of assets that are bought together. They are judged over the longest of their lives."""
    names = [each.asset for each in investments]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"--buy {name}: is given twice. Give it once, with all its costs.")
    (rates, *others) = {(each.discount_rate, each.price_growth_rate) for each in investments}
    if others:
        raise InputError("investment: the rates of discount or of price growth differ. Give all the same.")
    return Economics(max(each.life_years for each in investments), *rates)


def figures_for(investments: Sequence[Investment], bought: Sequence[Purchase], saving: float) -> dict[str, float]:
    """Return what purchases gain that lower a year's running costs by `saving`."""
    return economics_of(investments).compared(Project(bought, 0.0), Project([], saving))


def _written_numbers(block: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    """Return an asset's numbers by dotted key, so that `measured_kw.scale` can size a roof."""
    found = {f"{prefix}{key}": value for key, value in block.items() if type(value) in (int, float)}
    for key, value in block.items():
        found |= _written_numbers(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {}
    return found
