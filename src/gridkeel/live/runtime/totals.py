"""The live ledger's sums: means over a step, and totals over a period."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gridkeel.model.adjustments import Leftover
from gridkeel.model.operation import added
from gridkeel.simulation.ledger import Entry
from gridkeel.simulation.valuation import Valuation, refunds

Ahead = dict[str, Leftover]
Row = Mapping[str, Any]


@dataclass
class Means:
    """Time-weighted means over one step, by group and name."""

    groups: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # the mean so far, and its seconds

    def add(self, group: str, values: Mapping[str, float], seconds: float) -> None:
        means = self.groups.setdefault(group, {})
        for name, value in values.items():
            mean, before_s = means.get(name, (value, 0.0))  # in this form, a steady value comes out to the last bit
            means[name] = [mean + (value - mean) * seconds / (before_s + seconds), before_s + seconds]

    def of(self, group: str, least_s: float = 0.0) -> dict[str, float]:
        means = self.groups.get(group, {})
        return {name: mean for name, (mean, seconds) in means.items() if seconds >= least_s}


@dataclass
class Totals:
    """The costs of one period: the site as it ran, and as it would have under the simple rule."""

    period: int
    since_s: float
    costs: dict[str, float] = field(default_factory=dict)
    rule_cost: float = 0.0
    peak_kw: float = 0.0
    rule_peak_kw: float = 0.0
    # The site's adjustments less the rule's: for what was not delivered, and for what is held now.
    undelivered: dict[str, float] = field(default_factory=dict)
    left: dict[str, float] = field(default_factory=dict)
    opening_kwh: dict[str, float] = field(default_factory=dict)  # by asset: how much more than the rule's it held
    # In a dry run: what others saved against the rule, and in how many steps the assets did as advised.
    dry_run_savings: float = 0.0
    advised_steps: int = 0
    followed_steps: int = 0

    @property
    def cost(self) -> float:
        return sum(self.costs.values(), 0.0)

    @property
    def adjustments(self) -> dict[str, float]:
        return added([self.undelivered, self.left])

    @property
    def savings(self) -> float:
        """Against the simple rule, in comparable costs. A dry run commands nothing, and so saves nothing."""
        return self.rule_cost - self.cost - sum(self.adjustments.values()) - self.dry_run_savings

    def adjust(self, valuation: Valuation, entry: Entry, by_rule: Entry, ahead: tuple[Ahead, Ahead]) -> None:
        """Add a step's adjustments. `ahead` is what the site holds more than the rule, before the step and after."""
        before, after = ahead
        more = added([entry.tallies, {key: -amount for key, amount in by_rule.tallies.items()}])
        self.undelivered = added([self.undelivered, valuation.of_tallies(more), refunds(entry.costs)])
        first = {name: each._replace(kwh=self.opening_kwh.setdefault(name, each.kwh)) for name, each in before.items()}
        self.left = valuation.of_leftovers(first, after)

    def add(self, entry: Entry, by_rule: Entry) -> None:
        self.costs = added([self.costs, entry.costs])
        self.rule_cost += sum(by_rule.costs.values())
        self.peak_kw = max(self.peak_kw, entry.log["grid_kw"])
        self.rule_peak_kw = max(self.rule_peak_kw, by_rule.log["grid_kw"])

    def revise(self, rows: Iterable[tuple[Row, Row]]) -> None:
        """Replace what some of the ledger's rows added. Each is given as it was, and as it is."""
        for old, new in rows:
            for sign, row in ((-1, old), (1, new)):
                self.costs = added([self.costs, {name: sign * cost for name, cost in row["costs"].items()}])
                self.rule_cost += sign * row["rule"]["cost"]
                if row.get("dry_run"):
                    self.dry_run_savings += sign * (row["rule"]["cost"] - sum(row["costs"].values()))
