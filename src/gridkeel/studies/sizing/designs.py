"""The designs that a site file allows, as points for a search, and what each costs to buy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridkeel.site.sizing import Product, SizingTerms
from gridkeel.studies.economics import Amount, Economics, Project, Purchase, life_years
from gridkeel.timeseries.timeline import Floats

# For each sized asset its size, or the place of its product among the choices. 0 is none.
Design = tuple[float, ...]
_DIGITS = 4
_TOLERATED_SHARE = 1e-9  # of lost load: rounding


class Operation(NamedTuple):
    """A year of running one design, or many. Use is by sized asset."""

    running_cost: Amount
    served_kwh: Amount
    lost_kwh: Amount
    cycles: Mapping[str, Amount]
    running_hours: Mapping[str, Amount]

    @property
    def lost_load_share(self) -> Amount:
        return self.lost_kwh / np.maximum(self.served_kwh + self.lost_kwh, 1e-12)


@dataclass(frozen=True)
class PriceFactors:
    """What prices are multiplied by."""

    purchases: float = 1.0
    running: float = 1.0


class DesignSpace:
    """The box of all designs. Arrays of designs are designs × assets."""

    def __init__(self, terms: SizingTerms) -> None:
        self.terms, self.names = terms, list(terms.assets)
        self.economics = Economics(terms.years, terms.discount_rate, terms.price_growth_rate)
        self.choices: dict[str, list[Product | None]] = {
            name: [None, *each.allowed_products] for name, each in terms.assets.items() if each.products
        }
        ends = [
            (each.min_size > 0, len(self.choices[name]) - 1) if each.products else (each.min_size, each.max_size)
            for name, each in terms.assets.items()
        ]
        self.least, self.most = np.array(ends, dtype=float).T
        self.is_listed = np.array([name in self.choices for name in self.names])

    def nearest(self, points: Floats) -> Floats:
        """Return the designs nearest to some points: whole choices, and sizes of four digits."""
        unit = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.maximum(points, 1e-9))))
        rounded = np.where(self.is_listed, np.round(points), np.round(np.round(points * unit) / unit, 12))
        return np.clip(rounded, self.least, self.most) + 0.0

    def sizes(self, designs: Floats | Design) -> dict[str, Amount]:
        columns = zip(self.names, np.asarray(designs).T, strict=True)
        return {name: self._listed(name, "size", each) if name in self.choices else each for name, each in columns}

    def products(self, design: Design) -> dict[str, Product | None]:
        return {name: each[int(design[self.names.index(name)])] for name, each in self.choices.items()}

    def _listed(self, name: str, key: str, places: Floats) -> Amount:
        return np.array([getattr(each, key, 0.0) for each in self.choices[name]])[places.astype(int)]

    def project(self, designs: Floats | Design, operation: Operation, factors: PriceFactors | None = None) -> Project:
        """Return the purchases of one design or many, with lives that follow from their use."""
        purchases, factors = [], factors or PriceFactors()
        for (name, size), column in zip(self.sizes(designs).items(), np.asarray(designs).T, strict=True):
            terms = self.terms.assets[name]
            price = self._listed(name, "price", column) if terms.price is None else size * terms.price
            price = (price + terms.fixed_price * (size > 0)) * factors.purchases
            worn = (
                (terms.life_cycles, operation.cycles.get(name, 0.0)),
                (terms.life_hours, operation.running_hours.get(name, 0.0)),
            )
            life = life_years(terms.life_years, worn, self.terms.years)
            grant = terms.grant + terms.grant_share * price
            purchases.append(Purchase(price, life, size * terms.upkeep_per_year, grant))
        return Project(purchases, operation.running_cost * factors.running)

    def cost(self, designs: Floats | Design, operation: Operation, factors: PriceFactors | None = None) -> Amount:
        """Return the net present cost."""
        return self.economics.net_present_cost(self.project(designs, operation, factors))

    def excess(self, operation: Operation) -> Amount:
        """Return the share of the load that is lost beyond what is allowed."""
        allowed = self.terms.max_lost_load_share
        return np.maximum(operation.lost_load_share - (1.0 if allowed is None else allowed) - _TOLERATED_SHARE, 0.0)
