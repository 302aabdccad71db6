"""What a supplier and a network operator charge."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, ValidationError, model_validator

from gridkeel.errors import InputError
from gridkeel.markets.tariff.billing import BASELINE, Label, Line, check_interval, costs_of, cut_periods, period_steps
from gridkeel.markets.tariff.energy_bill import EnergySoFar
from gridkeel.markets.tariff.energy_charge import EnergyCharges
from gridkeel.markets.tariff.peak_bill import PeakSoFar
from gridkeel.markets.tariff.peak_charge import PeakCharge
from gridkeel.model.component import MARKETS, Market
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, NonNegative, Number, Settings, Share, explain
from gridkeel.timeseries.timeline import HOURS_A_YEAR, Period, Span, Timeline

_NOTHING_YET = EnergySoFar()
_PERIODS_A_YEAR = {"day": HOURS_A_YEAR / 24, "month": 12.0, "year": 1.0}


@dataclass(frozen=True)
class Billing:
    peaks: tuple[PeakSoFar, ...]
    energy: EnergySoFar = _NOTHING_YET


class FixedCharge(Settings):
    """A price for being connected. It accrues evenly over its period."""

    name: Label = Field("fixed", description="Its line on the bill.")
    price: Number = Field(description="For one period.")
    per: Period = Field("month", description="The period, by the site's clock.")

    def for_a_step(self, timeline: Timeline, period: int) -> float:
        return self.price / len(period_steps(timeline, period, self.per))


class UrdbFile(Settings):
    """A tariff from OpenEI's Utility Rate Database."""

    file: str = Field(min_length=1, description="Its JSON.")
    label: Label | None = Field(None, description="Which tariff, where the file holds several.")
    leave_out: list[Label] = Field([], max_length=100, description="Fields to go on without.")
    earlier_peaks_kw: list[NonNegative] = Field(
        [], max_length=60, description="For its ratchet: the peaks of earlier months, the oldest first."
    )


@MARKETS.register("tariff")
class Tariff(EnergyCharges, Market):
    """Prices on energy and on peaks."""

    peak_charges: list[PeakCharge] = Field([], max_length=100, description="Charges on the highest import.")
    fixed_charges: list[FixedCharge] = Field([], max_length=20, description="Charges that no use changes.")
    tax_share: Share = Field(0.0, description="Tax on all but what export earns: 0.25 for 25 % VAT. Costs include it.")
    urdb: UrdbFile | None = Field(None, description="Take the tariff from a URDB file. Keys beside it replace its own.")

    @model_validator(mode="after")
    def _so_far_has_a_use(self) -> Tariff:
        for key, needed in (("import_so_far_kwh", "tiers"), ("net_so_far_kwh", "net_metering")):
            if getattr(self, key) is not None and not getattr(self, needed) and not self.urdb:
                raise Conflict(key, f"changes nothing without `{needed}`. Remove it.")
        return self

    def loaded(self, loading: LoadContext) -> Tariff:
        tariff, timeline = self._with_urdb(self.urdb, loading) if self.urdb else self, loading.timeline
        loading.notes += check_interval("billing_interval", tariff.billing_interval, timeline)
        for index, charge in enumerate(tariff.peak_charges):
            loading.notes += check_interval(f"peak_charges.{index}.interval", charge.interval, timeline)
            if charge.weights and (problem := charge.weights.lacks_country(timeline)):
                raise Conflict(f"peak_charges.{index}.windows", problem)
        return tariff

    def _with_urdb(self, urdb: UrdbFile, loading: LoadContext) -> Tariff:
        from gridkeel.markets.tariff.urdb import urdb_keys

        path = loading.files.path_of(urdb.file)
        keys, notes = urdb_keys(path, urdb.label, urdb.leave_out, urdb.earlier_peaks_kw)
        try:
            read = Tariff.model_validate(keys)
        except ValidationError as error:
            place, text = explain(error.errors()[0])
            raise InputError(f"{path}: gives a tariff whose {'.'.join(map(str, place))} {text}") from None
        own: dict[str, Any] = {key: getattr(self, key) for key in self.model_fields_set}
        loading.notes += notes + [f"tariff.{key} replaces what {path} says." for key in sorted(own) if keys.get(key)]
        if loading.files.currency != "USD":
            loading.notes.append(f"{path}: its prices are taken as {loading.files.currency}. Set `currency: USD`.")
        return read.model_copy(update=own)

    @cached_property
    def _is_plain(self) -> bool:
        """Two prices and plain peak charges, which is the usual case, and has a short way."""
        keys = {"import_price_per_kwh", "export_price_per_kwh", "peak_charges"}
        return self.changed_keys <= keys and all(charge.is_plain for charge in self.peak_charges)

    def initial_state(self, timeline: Timeline, step: int) -> Billing:
        peaks = tuple(charge.initial_state(timeline, step) for charge in self.peak_charges)
        return Billing(peaks) if self._is_plain else Billing(peaks, self.energy_so_far(timeline, step))

    def opening_state(self, timeline: Timeline, step: int) -> Billing:
        return Billing(tuple(charge.opening_state(timeline, step) for charge in self.peak_charges))

    def build(self, model: Problem, state: Billing) -> None:
        with_tax = 1 + self.tax_share
        if self._is_plain:
            model.meter.price(
                above=("import", model.series(self.import_price_per_kwh)),
                below=("export", model.series(self.export_price_per_kwh)),
            )
        else:
            self.build_energy(model, state.energy, with_tax)
        for charge, so_far in zip(self.peak_charges, state.peaks, strict=True):
            charge.build(model, so_far, with_tax)
        for fixed in self.fixed_charges:
            periods, steps = np.unique(model.span.period(fixed.per), return_counts=True)
            prices = [fixed.for_a_step(model.timeline, period) for period in periods.tolist()]
            model.pay("fixed", float(steps @ prices) * with_tax)

    def settle(self, state: Billing, metered: Metered, now: StepContext) -> Outcome:
        billed = self._settle_meter(state, metered, now)
        if not (apart_kw := metered.paid_apart_kw(now)):
            return billed
        # The reserve's buyer settles this energy, so the site buys and sells as if there had been no call.
        replaced = self._energy_cost(metered.grid_kw - apart_kw, now) - self._energy_cost(metered.grid_kw, now)
        return billed._replace(costs={**billed.costs, BASELINE: replaced})

    def _energy_cost(self, grid_kw: float, now: StepContext) -> float:
        name, _, price, _ = self._prices[grid_kw < 0]
        return grid_kw * now.hours * now.value(price) * (1 + self.tax_share * self._is_taxed(name))

    def _settle_meter(self, state: Billing, metered: Metered, now: StepContext) -> Outcome:
        if not self._is_plain:
            state, lines = self.itemise(state, metered.grid_kw, now)
            return Outcome(state, costs_of(lines, 1 + self.tax_share))
        energy_kwh = metered.grid_kw * now.hours
        costs = {
            "import": max(energy_kwh, 0.0) * now.value(self.import_price_per_kwh),
            "export": min(energy_kwh, 0.0) * now.value(self.export_price_per_kwh),
        }
        peaks = []
        for charge, so_far in zip(self.peak_charges, state.peaks, strict=True):
            peak, rise_kw = charge.settle_plain(so_far, metered.grid_kw, now)
            peaks.append(peak)
            costs["peak"] = costs.get("peak", 0.0) + rise_kw * (charge.price_per_kw or 0.0)
        return Outcome(Billing(tuple(peaks)), costs)

    def times_a_year(self, span: Span) -> dict[str, float]:
        """A billing period that a span covers in part pays its whole peak charge."""
        pers = {charge.per for charge in self.peak_charges}
        return {"peak": min(_PERIODS_A_YEAR[per] / len(np.unique(span.period(per))) for per in pers)} if pers else {}

    def caveats(self, span: Span) -> list[str]:
        return [
            f"Price pairs go by the kWh of a whole billing period. Check them on a whole {per}."
            for per in sorted({charge.per for charge in self.peak_charges if charge.price_pairs})
            if cut_periods(span, per)
        ]

    def itemise(self, state: Billing, grid_kw: float, now: StepContext) -> tuple[Billing, list[Line]]:
        """One step's part of each line of the bill, before tax."""
        energy, lines = self.settle_energy(state.energy, grid_kw, now)
        peaks = []
        for number, (charge, so_far) in enumerate(zip(self.peak_charges, state.peaks, strict=True), 1):
            peak, (line,) = charge.settle(so_far, grid_kw, now)
            peaks.append(peak)
            lines.append(line if charge.name or len(state.peaks) == 1 else line._replace(label=f"peak {number}"))
        for fixed in self.fixed_charges:
            amount = fixed.for_a_step(now.timeline, now.timeline.period_of(now.step, fixed.per))
            lines.append(Line("fixed", fixed.name, amount))
        return Billing(tuple(peaks), energy), lines
