"""The keys of a peak charge."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate, pairwise
from typing import Annotated

from pydantic import Field, model_validator

from gridkeel.markets.tariff.billing import Interval, Label
from gridkeel.markets.tariff.curves import Curve, Edge
from gridkeel.markets.tariff.schedule import Calendar, Months, Times
from gridkeel.model.settings import Conflict, NonNegative, Number, Positive, Settings, Share
from gridkeel.timeseries.timeline import Period

MOST_PERIODS = 60
_Count = Annotated[int, Field(ge=1, le=MOST_PERIODS, strict=True)]


class PeakWindow(Times):
    """Times at which import counts towards a peak."""

    weight: float = Field(1.0, ge=0, le=100, description="A factor on the import. With 0, these times are free.")


class PeakTier(Settings):
    """A change of the price for the kW above a level."""

    above_kw: Positive = Field(description="The level.")
    add_per_kw: Number = Field(description="Added to the price of each kW above it. Negative for a discount.")


class PricePair(Settings):
    """Prices for a whole billing period, chosen by its usage hours: the kWh taken, divided by the peak."""

    from_hours: NonNegative = Field(0.0, description="The least usage hours at which this pair holds.")
    price_per_kw: NonNegative = Field(description="On the peak.")
    price_per_kwh: NonNegative = Field(description="On each kWh taken, on top of the tariff's other prices.")


class Ratchet(Settings):
    """A ratchet: the billed kW are at least a share of an earlier peak."""

    share: Share = Field(description="Of the highest earlier peak.")
    periods: _Count = Field(11, description="How many earlier billing periods count.")
    months: Months | None = Field(None, description="Only the peaks of these months count. Default: all.")


class PeakTerms(Settings):
    name: Label | None = Field(None, description="Its line on the bill.")
    price_per_kw: NonNegative | None = Field(
        None, description="The price for one billing period. Needed, unless there are `bands` or `price_pairs`."
    )
    per: Period = Field("month", description="The billing period, by the site's clock.")
    months: Months | None = Field(None, description="The months in which it is billed. Default: all.")
    windows: list[PeakWindow] = Field(
        [], max_length=600, description="When import counts; the first that holds gives the weight. Default: always."
    )
    interval: Interval | None = Field(None, description="A peak is the mean import over this long. Default: a step.")
    top_days: int = Field(
        1, ge=1, le=28, strict=True, description="The peak is the mean of the highest import of so many different days."
    )
    min_kw: NonNegative = Field(0.0, description="A floor: each period's peak counts as at least this.")
    rolling_periods: _Count = Field(1, description="Bill the mean peak of so many periods, this one included.")
    ratchet: Ratchet | None = Field(None, description="Bill at least a share of an earlier peak.")
    tiers: list[PeakTier] = Field([], max_length=20, description="Changes of `price_per_kw` above some levels.")
    bands: dict[NonNegative, NonNegative] = Field(
        {}, max_length=40, description="From so many kW on, this price for the period. Only one band is paid."
    )
    price_pairs: list[PricePair] = Field([], max_length=5, description="Prices on peak and energy, by usage hours.")
    peak_so_far_kw: NonNegative | None = Field(
        None,
        description="The period's peak before the plan. Default: none, and the plan allows for what the rest of "
        "the period will force anyway. A backtest starts with no peak.",
    )
    top_days_so_far_kw: list[NonNegative] | None = Field(
        None, max_length=366, description="In place of `peak_so_far_kw`: the peaks of the period's earlier days."
    )
    import_so_far_kwh: NonNegative | None = Field(
        None, description="For `price_pairs`, beside `peak_so_far_kw`: the period's import before the plan."
    )
    earlier_peaks_kw: list[NonNegative] = Field(
        [],
        max_length=MOST_PERIODS,
        description="For `ratchet` and `rolling_periods`: the peaks of the periods before the one in which a plan, "
        "backtest or bill starts, the oldest first.",
    )

    @model_validator(mode="after")
    def _has_one_price(self) -> PeakTerms:
        if self.price_per_kw is None and not self.bands and not self.price_pairs:
            raise Conflict("price_per_kw", "is missing. Add it: the price for one billing period.")
        if self.price_pairs and (self.price_per_kw is not None or self.bands or self.tiers):
            raise Conflict("price_pairs", "hold all of its prices. Remove `price_per_kw`, `bands` and `tiers`.")
        hours = [pair.from_hours for pair in self.price_pairs]
        if hours and (hours[0] or hours != sorted(set(hours))):
            raise Conflict("price_pairs", "must start at `from_hours: 0`, and rise from there.")
        if any(edge.jump < 0 for edge in self.curve.edges):
            raise Conflict("bands", "has a band that costs less than a lower one. Give each band's whole price.")
        if min(accumulate(edge.slope for edge in sorted(self.curve.edges, key=lambda edge: edge.start))) < -1e-9:
            raise Conflict("tiers", "take the price below zero. Give each tier's change from the one before.")
        return self

    @model_validator(mode="after")
    def _fits_its_period(self) -> PeakTerms:
        if self.top_days > 1 and self.per == "day":
            raise Conflict("top_days", "needs a billing period of several days. Set `per: month`.")
        if self.months and self.per == "year":
            raise Conflict("months", "cannot cut a yearly charge. To count only some months, put them in `windows`.")
        if self.ratchet and self.ratchet.months and self.per == "year":
            raise Conflict("ratchet", "cannot pick `months` of a yearly charge. Remove them.")
        if self.peak_so_far_kw is not None and self.top_days_so_far_kw is not None:
            raise Conflict("top_days_so_far_kw", "says the same as `peak_so_far_kw`. Keep one of them.")
        if (self.import_so_far_kwh is not None) != bool(self.price_pairs and self.is_told_so_far):
            raise Conflict("import_so_far_kwh", "goes with `price_pairs` and `peak_so_far_kw`. Give all three.")
        if self.earlier_peaks_kw and not self.periods_remembered:
            raise Conflict("earlier_peaks_kw", "changes nothing without `ratchet` or `rolling_periods`. Remove it.")
        return self

    @property
    def is_told_so_far(self) -> bool:
        return self.peak_so_far_kw is not None or self.top_days_so_far_kw is not None

    @property
    def periods_remembered(self) -> int:
        return max(self.rolling_periods - 1, self.ratchet.periods if self.ratchet else 0)

    @cached_property
    def curve(self) -> Curve:
        """A period's cost by its billed kW, but for price pairs."""
        edges = [Edge(0.0, slope=self.price_per_kw or 0.0)]
        edges += [Edge(tier.above_kw, slope=tier.add_per_kw) for tier in self.tiers]
        bands = pairwise([(0.0, 0.0), *sorted(self.bands.items())])
        return Curve(edges + [Edge(start_kw, jump=price - lower) for (_, lower), (start_kw, price) in bands])

    @cached_property
    def weights(self) -> Calendar | None:
        return Calendar([(window, window.weight) for window in self.windows], highest=True) if self.windows else None
