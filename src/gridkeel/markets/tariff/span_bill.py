"""A tariff's bill for a whole span at once, for callers that price many exchanges."""

from dataclasses import dataclass

import numpy as np

from gridkeel.markets.tariff import billing
from gridkeel.markets.tariff.billing import firsts_of
from gridkeel.markets.tariff.tariff import Billing, Tariff
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.model.series import Series
from gridkeel.timeseries.timeline import Floats, Ints


@dataclass(frozen=True)
class SpanBill:
    """What `Tariff.itemise` adds up to on the main meter, with tax, from the start of a billing interval on."""

    tariff: Tariff
    state: Billing
    scenario_set: ScenarioSet

    def total(self, scenario: int, grid_kw: Floats) -> float:
        """Return the bill for an exchange, at one scenario's prices."""
        tariff, span = self.tariff, self.scenario_set.span
        taxed, untaxed = self._energy(scenario, grid_kw * span.timeline.hours)
        for charge, so_far in zip(tariff.peak_charges, self.state.peaks, strict=True):
            taxed += charge.settle_span(so_far, grid_kw, span)
        for fixed in tariff.fixed_charges:
            periods, places = np.unique(span.period(fixed.per), return_inverse=True)
            taxed += np.array([fixed.for_a_step(span.timeline, period) for period in periods.tolist()])[places]
        for minimum in tariff.minimum_bills:
            taxed += minimum.settle_span(taxed + untaxed, span)
        return float(taxed.sum() * (1 + tariff.tax_share) + untaxed.sum())

    def _energy(self, scenario: int, kwh: Floats) -> tuple[Floats, Floats]:
        """Return the charges on energy by step: those that are taxed, and those that are not."""
        tariff, span, so_far = self.tariff, self.scenario_set.span, self.state.energy
        length = billing.interval_steps(tariff.billing_interval, span.timeline)
        firsts = firsts_of(billing.interval_of(np.arange(span.start, span.stop), length, span.timeline))
        net_kwh, (taxed, untaxed) = np.zeros(len(span)), np.zeros((2, len(span)))
        net_kwh[firsts] = np.add.reduceat(kwh, firsts)

        def path(series: Series) -> Floats:
            paths = self.scenario_set.paths[series.key]
            return paths[scenario % len(paths)]

        for name, _, price, side in tariff._prices:
            means = np.add.reduceat(path(price), firsts) / np.diff(firsts, append=len(span))
            (taxed if tariff._is_taxed(name) else untaxed)[firsts] += (net_kwh * (net_kwh * side > 0))[firsts] * means
        counted_kwh = kwh if tariff.net_metering else np.maximum(net_kwh, 0.0)
        for month, steps in _periods(span.period("month")) if tariff.tiers else ():
            curve, before_kwh = tariff._tier_curve(month), so_far.month.at(month).kwh
            taxed[steps.start] += curve.at(before_kwh + counted_kwh[steps].sum()) - curve.at(before_kwh)
        for period, steps in _periods(span.period(tariff.net_metering)) if tariff.net_metering else ():
            was, markdown = (
                so_far.netting.at(period, 1),
                path(tariff.import_price_per_kwh) - path(tariff.export_price_per_kwh),
            )
            summed = was.price_sums[0] + markdown[steps].sum()
            surplus_kwh = max(-was.kwh - kwh[steps].sum(), 0.0)
            taxed[steps.stop - 1] += surplus_kwh * summed / (was.steps + steps.stop - steps.start) + was.worth(0, -1)
        for tier, exported in tariff._exports(self.state):
            for period, steps in _periods(span.period(tier.per)):
                before_kwh = exported.at(period).kwh
                after_kwh = before_kwh - np.minimum(net_kwh[steps], 0.0).sum()
                untaxed[steps.start] -= (
                    max(after_kwh, tier.above_kwh) - max(before_kwh, tier.above_kwh)
                ) * tier.add_per_kwh
        return taxed, untaxed


def _periods(numbers: Ints) -> list[tuple[int, slice]]:
    starts = firsts_of(numbers).tolist()
    return [
        (int(numbers[start]), slice(start, stop))
        for start, stop in zip(starts, [*starts[1:], len(numbers)], strict=True)
    ]
