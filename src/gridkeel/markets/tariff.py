"""What a supplier and a network operator charge."""

from __future__ import annotations

from dataclasses import dataclass

from pydantic import Field

from gridkeel.markets._peak_charge import PeakCharge, PeakSoFar
from gridkeel.parts.operation import Metered, Moment, Outcome
from gridkeel.parts.part import MARKETS, Market
from gridkeel.parts.problem import Problem
from gridkeel.parts.series import TariffPrice
from gridkeel.series.timeline import Timeline


@dataclass(frozen=True)
class Billing:
    peaks: tuple[PeakSoFar, ...]


@MARKETS.register("tariff")
class Tariff(Market):
    """Prices on energy and on peaks."""

    import_price_per_kwh: TariffPrice = Field(0.0, validate_default=True, description="What a kWh taken costs.")
    export_price_per_kwh: TariffPrice = Field(0.0, validate_default=True, description="What a kWh fed in earns.")
    peak_charges: list[PeakCharge] = Field([], max_length=100, description="Charges on the highest import.")

    def initial_state(self, timeline: Timeline, step: int) -> Billing:
        return Billing(tuple(charge.initial_state(timeline, step) for charge in self.peak_charges))

    def opening_state(self, timeline: Timeline, step: int) -> Billing:
        return Billing(tuple(PeakSoFar(timeline.period_of(step, charge.per), 0.0) for charge in self.peak_charges))

    def build(self, model: Problem, state: Billing) -> None:
        model.meter.price(
            above=("import", model.series(self.import_price_per_kwh)),
            below=("export", model.series(self.export_price_per_kwh)),
        )
        for charge, so_far in zip(self.peak_charges, state.peaks, strict=True):
            charge.build(model, so_far)

    def settle(self, state: Billing, metered: Metered, now: Moment) -> Outcome:
        energy_kwh = metered.grid_kw * now.hours
        costs = {
            "import": max(energy_kwh, 0.0) * now.value(self.import_price_per_kwh),
            "export": min(energy_kwh, 0.0) * now.value(self.export_price_per_kwh),
        }
        peaks = []
        for charge, so_far in zip(self.peak_charges, state.peaks, strict=True):
            peak, cost = charge.settle(so_far, metered.grid_kw, now)
            peaks.append(peak)
            costs["peak"] = costs.get("peak", 0.0) + cost
        return Outcome(Billing(tuple(peaks)), costs)
