"""What a supplier and a network operator charge."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import numpy as np
from pydantic import Field, ValidationError, model_validator

from gridkeel.errors import InputError
from gridkeel.lp import Numbers
from gridkeel.markets.tariff.billing import BASELINE, Label, Line, check_interval, costs_of, cut_periods, period_steps
from gridkeel.markets.tariff.energy_bill import EnergySoFar, Tally
from gridkeel.markets.tariff.energy_charge import EnergyCharges
from gridkeel.markets.tariff.export_tiers import ExportTier
from gridkeel.markets.tariff.minimum_bill import MinimumBill, MinimumSoFar
from gridkeel.markets.tariff.part_steps import pay_for_part_steps, unnetted_kw
from gridkeel.markets.tariff.peak_bill import PeakSoFar
from gridkeel.markets.tariff.peak_charge import PeakCharge
from gridkeel.markets.tariff.submeters import Submeter, submeter_errors, take_off_main_meter
from gridkeel.model.component import MARKETS, Asset, Market
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import Series
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, NonNegative, Number, Settings, Share, explain
from gridkeel.timeseries.timeline import HOURS_A_YEAR, Period, Span, Timeline

_NOTHING_YET = EnergySoFar()
_PERIODS_A_YEAR = {"day": HOURS_A_YEAR / 24, "month": 12.0, "year": 1.0}


@dataclass(frozen=True)
class Billing:
    peaks: tuple[PeakSoFar, ...]
    energy: EnergySoFar = _NOTHING_YET
    exports: tuple[Tally, ...] = ()  # by export tier
    minimums: tuple[MinimumSoFar, ...] = ()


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
    export_tiers: list[ExportTier] = Field(
        [], max_length=20, description="Changes of the export price by the kWh of a day or a month."
    )
    submeters: list[Submeter] = Field(
        [],
        max_length=100,
        description="Assets that are billed on meters of their own. All other keys are for the rest.",
    )
    minimum_bills: list[MinimumBill] = Field(
        [], max_length=3, description="The least that a month's or a year's bill comes to. Plans leave it out."
    )
    tax_share: Share = Field(0.0, description="Tax on all but what export earns: 0.25 for 25 % VAT. Costs include it.")
    urdb: UrdbFile | None = Field(None, description="Take the tariff from a URDB file. Keys beside it replace its own.")

    @model_validator(mode="after")
    def _so_far_has_a_use(self) -> Tariff:
        for key, needed in (("import_so_far_kwh", "tiers"), ("net_so_far_kwh", "net_metering")):
            if getattr(self, key) is not None and not getattr(self, needed) and not self.urdb:
                raise Conflict(key, f"changes nothing without `{needed}`. Remove it.")
        if self.export_tiers and self.net_metering:
            raise Conflict(
                "export_tiers", "cannot stand beside net_metering, which credits export. Keep one of the two."
            )
        return self

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterator[str]:
        yield from submeter_errors(self.submeters, assets, markets, method)
        if self.submeters and not any(getattr(markets["grid"], "limits_kw", [1])):
            yield "has submeters, but the site has no grid. Remove them."

    @cached_property
    def _submetered(self) -> tuple[str, ...]:
        return tuple(name for submeter in self.submeters for name in submeter.assets)

    @property
    def _nets_part_steps(self) -> bool:
        return bool(self.billing_interval or self.net_metering)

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
    def is_plain(self) -> bool:
        """Two prices and plain peak charges, which is the usual case, and has a short way."""
        keys = {"import_price_per_kwh", "export_price_per_kwh", "peak_charges"}
        return self.changed_keys <= keys and all(charge.is_plain for charge in self.peak_charges)

    def initial_state(self, timeline: Timeline, step: int) -> Billing:
        peaks = tuple(charge.initial_state(timeline, step) for charge in self.peak_charges)
        exports = tuple(tier.initial_state(timeline, step) for tier in self.export_tiers)
        return Billing(peaks) if self.is_plain else Billing(peaks, self.energy_so_far(timeline, step), exports)

    def opening_state(self, timeline: Timeline, step: int) -> Billing:
        return Billing(tuple(charge.opening_state(timeline, step) for charge in self.peak_charges))

    def build(self, model: Problem, state: Billing) -> None:
        with_tax = 1 + self.tax_share
        for submeter in self.submeters:
            submeter.build(model, with_tax)
        if self.submeters:
            take_off_main_meter(model, self._submetered)
        if self.is_plain:
            model.meter.price(
                above=("import", model.series(self.import_price_per_kwh)),
                below=("export", model.series(self.export_price_per_kwh)),
            )
        else:
            self.build_energy(model, state.energy, with_tax)
        for tier, exported in self._exports(state):
            tier.build(model, exported)
        if model.meter.unnetted_kw and not self._nets_part_steps:
            pay_for_part_steps(model, self._spread_per_kwh(model.given))
        for charge, so_far in zip(self.peak_charges, state.peaks, strict=True):
            charge.build(model, so_far, with_tax)
        for fixed in self.fixed_charges:
            periods, steps = np.unique(model.span.period(fixed.per), return_counts=True)
            prices = [fixed.for_a_step(model.timeline, period) for period in periods.tolist()]
            model.pay("fixed", float(steps @ prices) * with_tax)

    def _exports(self, state: Billing) -> Iterator[tuple[ExportTier, Tally]]:
        """Yield each export tier with its count. One that was added to the site file since starts from nothing."""
        return zip(self.export_tiers, chain(state.exports, repeat(Tally())), strict=False)

    def _spread_per_kwh(self, read: Callable[[Series], Numbers]) -> Numbers:
        """Return by how much a kWh taken costs more than a kWh fed in earns."""
        prices = (read(price) * side * (1 + self.tax_share * (side > 0)) for _, _, price, side in self._prices)
        return np.maximum(sum(prices), 0.0)

    def apply_limits(self, state: Billing, now: StepContext) -> None:
        now.submetered = self._submetered

    def settle(self, state: Billing, metered: Metered, now: StepContext) -> Outcome:
        billed = self._settle_meter(state, metered, now)
        if metered.part_loads_kw and not self._nets_part_steps:
            extra = unnetted_kw(metered, self._submetered) * now.hours * float(self._spread_per_kwh(now.value))
            billed = billed._replace(costs={**billed.costs, "import": billed.costs["import"] + extra})
        if not (apart_kw := metered.paid_apart_kw(now)):
            return billed
        # The reserve's buyer settles this energy, so the site buys and sells as if there had been no call.
        replaced = self._energy_cost(metered.grid_kw - apart_kw, now) - self._energy_cost(metered.grid_kw, now)
        return billed._replace(costs={**billed.costs, BASELINE: replaced})

    def _energy_cost(self, grid_kw: float, now: StepContext) -> float:
        name, _, price, _ = self._prices[grid_kw < 0]
        return grid_kw * now.hours * now.value(price) * (1 + self.tax_share * self._is_taxed(name))

    def _settle_meter(self, state: Billing, metered: Metered, now: StepContext) -> Outcome:
        if not self.is_plain:
            state, lines = self.itemise(state, metered.grid_kw, now, metered.power_kw)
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
            f"Only part of a {per} is covered, so its price pair is chosen by the usage hours scaled to a whole {per}."
            for per in sorted({charge.per for charge in self.peak_charges if charge.price_pairs})
            if cut_periods(span, per)
        ] + ["The minimum bill is charged, but plans and `perfect` leave it out."] * bool(self.minimum_bills)

    def itemise(
        self, state: Billing, grid_kw: float, now: StepContext, power_kw: Mapping[str, float] = {}
    ) -> tuple[Billing, list[Line]]:
        """Return one step's part of each line of the bill, before tax. Submeters need their assets' `power_kw`."""
        grid_kw -= sum(power_kw[name] for name in self._submetered)
        energy, lines = self.settle_energy(state.energy, grid_kw, now)
        exported_kwh = sum(line.quantity for line in lines if line.cost == "export")
        exports = [tier.settle(so_far, exported_kwh, now) for tier, so_far in self._exports(state)]
        lines += [line for _, line in exports] + [line for each in self.submeters for line in each.lines(power_kw, now)]
        peaks = []
        for number, (charge, so_far) in enumerate(zip(self.peak_charges, state.peaks, strict=True), 1):
            peak, (line,) = charge.settle(so_far, grid_kw, now)
            peaks.append(peak)
            lines.append(line if charge.name or len(state.peaks) == 1 else line._replace(label=f"peak {number}"))
        for fixed in self.fixed_charges:
            amount = fixed.for_a_step(now.timeline, now.timeline.period_of(now.step, fixed.per))
            lines.append(Line("fixed", fixed.name, amount))
        minimums = []
        for minimum, lacking in zip(self.minimum_bills, chain(state.minimums, repeat(MinimumSoFar())), strict=False):
            lacking, line = minimum.settle(lacking, sum(each.amount for each in lines), now.timeline, now.step)
            minimums.append(lacking)
            lines.append(line)
        return Billing(tuple(peaks), energy, tuple(tally for tally, _ in exports), tuple(minimums)), lines
