"""The charges on energy, and how they are settled.

Import and export cancel within a billing interval, and what is left is priced at the interval's mean prices. Under net
metering, export is credited at the import price, and what a period exports beyond its import is then marked down by
the period's mean difference between the two prices.
"""

from __future__ import annotations

from calendar import monthrange
from dataclasses import dataclass
from functools import cached_property

from pydantic import Field, model_validator

from gridkeel.markets.tariff import billing
from gridkeel.markets.tariff.billing import Interval, Label, Line
from gridkeel.markets.tariff.curves import Curve, Edge
from gridkeel.markets.tariff.schedule import Months
from gridkeel.model.operation import StepContext
from gridkeel.model.series import Series, TariffPrice
from gridkeel.model.settings import Number, Positive, Settings, check_one_of
from gridkeel.timeseries.timeline import Period, Timeline


class EnergyTier(Settings):
    """A change of the import price for a month's kWh above a level."""

    above_kwh: Positive | None = Field(None, description="The level.")
    above_kwh_per_day: Positive | None = Field(None, description="Or the level, for each day that the month has.")
    add_per_kwh: Number = Field(description="Added to the price of each kWh above it. Negative for a discount.")
    months: Months | None = Field(None, description="The months in which it holds. Default: all.")

    @model_validator(mode="after")
    def _has_one_level(self) -> EnergyTier:
        check_one_of(self, "above_kwh", "above_kwh_per_day")
        return self

    def edge(self, month: int) -> Edge:
        """Return the tier's breakpoint for a month counted from 1970."""
        days = monthrange(1970 + month // 12, month % 12 + 1)[1]
        holds = not self.months or month % 12 + 1 in self.months
        return Edge(self.above_kwh or (self.above_kwh_per_day or 0.0) * days, slope=self.add_per_kwh * holds)


@dataclass(frozen=True)
class Tally:
    """Energy so far in a numbered interval or period, and the sums of its steps' prices."""

    number: int = 0
    kwh: float = 0.0
    steps: int = 0
    price_sums: tuple[float, ...] = ()

    def at(self, number: int, prices: int = 0) -> Tally:
        """Itself, or an empty one where that interval or period is over."""
        is_running = number == self.number and len(self.price_sums) == prices
        return self if is_running else Tally(number, price_sums=(0.0,) * prices)

    def plus(self, kwh: float, *prices: float) -> Tally:
        sums = tuple(total + price for total, price in zip(self.price_sums, prices, strict=True))
        return Tally(self.number, self.kwh + kwh, self.steps + 1, sums)

    def worth(self, price: int, side: int) -> float:
        """Return the value of its net import (side 1) or net export (side −1), at one of its mean prices."""
        return self.kwh * self.price_sums[price] / self.steps if self.steps and self.kwh * side > 0 else 0.0


@dataclass(frozen=True)
class EnergySoFar:
    interval: Tally = Tally()
    month: Tally = Tally()  # for tiers
    netting: Tally = Tally()


class EnergyBill(Settings):
    import_price_per_kwh: TariffPrice = Field(0.0, validate_default=True, description="What a kWh taken costs.")
    export_price_per_kwh: TariffPrice = Field(0.0, validate_default=True, description="What a kWh fed in earns.")
    fees_per_kwh: dict[Label, TariffPrice] = Field(
        {}, max_length=20, description="Further prices on each kWh taken, by name. Net metering does not refund them."
    )
    tiers: list[EnergyTier] = Field([], max_length=120, description="Changes of the import price by the month's kWh.")
    billing_interval: Interval | None = Field(
        None, description="Import and export cancel within this long, at its mean prices. Default: a step."
    )
    net_metering: Period | None = Field(
        None, description="Export is credited at the import price, up to the kWh taken in this period."
    )
    import_so_far_kwh: Number | None = Field(
        None,
        description="For `tiers`: the month's import before the plan, less export under net metering. Default: the "
        "plan steers by the tier in which the month will probably end.",
    )
    net_so_far_kwh: Number | None = Field(
        None, description="The same for `net_metering`: its period's import less export before the plan."
    )

    @cached_property
    def _prices(self) -> list[tuple[str, str, Series, int]]:
        """The cost's name, the line's label, the price, and whether it is on import (1) or export (−1)."""
        credit = self.import_price_per_kwh if self.net_metering else self.export_price_per_kwh
        prices = [("import", "import", self.import_price_per_kwh, 1), ("export", "export", credit, -1)]
        return prices + [("fees", name, price, 1) for name, price in self.fees_per_kwh.items()]

    def energy_so_far(self, timeline: Timeline, step: int) -> EnergySoFar:
        month = Tally(timeline.period_of(step, "month"), self.import_so_far_kwh or 0.0)
        period = timeline.period_of(step, self.net_metering or "month")
        return EnergySoFar(month=month, netting=Tally(period, self.net_so_far_kwh or 0.0, price_sums=(0.0,)))

    def _tier_curve(self, month: int) -> Curve:
        return Curve([tier.edge(month) for tier in self.tiers])

    def _is_taxed(self, name: str) -> bool:
        return name != "export" or self.net_metering is not None

    def settle_energy(self, so_far: EnergySoFar, grid_kw: float, now: StepContext) -> tuple[EnergySoFar, list[Line]]:
        """Charge a step what it adds to the bill of its interval, its month and its netting period."""
        timeline, kwh, month, netting = now.timeline, grid_kw * now.hours, so_far.month, so_far.netting
        number = billing.interval_of(now.step, billing.interval_steps(self.billing_interval, timeline), timeline)
        before = so_far.interval.at(number, len(self._prices))
        after = before.plus(kwh, *(now.value(price) for _, _, price, _ in self._prices))
        more_kwh = {side: max(after.kwh * side, 0.0) - max(before.kwh * side, 0.0) for side in (1, -1)}
        lines = [
            Line(
                name, label, after.worth(at, side) - before.worth(at, side), more_kwh[side], "kWh", self._is_taxed(name)
            )
            for at, (name, label, _, side) in enumerate(self._prices)
        ]
        if self.tiers:
            was = month.at(timeline.period_of(now.step, "month"))
            month = was.plus(kwh if self.net_metering else more_kwh[1])
            for start, _, slope in (edge for edge in self._tier_curve(month.number).edges if edge.slope):
                above_kwh = max(month.kwh, start) - max(was.kwh, start)
                lines.append(Line("tiers", f"above {start:,g} kWh", above_kwh * slope, above_kwh, "kWh"))
        if self.net_metering:
            was = netting.at(timeline.period_of(now.step, self.net_metering), 1)
            netting = was.plus(kwh, now.value(self.import_price_per_kwh) - now.value(self.export_price_per_kwh))
            marked_down = was.worth(0, -1) - netting.worth(0, -1)
            lines.append(Line("surplus", "surplus", marked_down, min(was.kwh, 0.0) - min(netting.kwh, 0.0), "kWh"))
        return EnergySoFar(after, month, netting), lines
