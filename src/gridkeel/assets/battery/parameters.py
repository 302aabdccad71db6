"""A battery's keys in the site file, and the models that they stand for."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from gridkeel.assets.battery.ageing import Ageing
from gridkeel.assets.battery.losses import Curves, Fixed, Losses, Measured
from gridkeel.assets.battery.modes import DirectionLimits
from gridkeel.assets.battery.tables import CurveFile, EfficiencyCurve, Samples
from gridkeel.assets.shared.recurring import Recurring
from gridkeel.assets.shared.storage import Storage, StorageRatings
from gridkeel.assets.shared.taper import PowerBySoc
from gridkeel.errors import InputError, suggest
from gridkeel.model.component import Asset, Market
from gridkeel.model.limits import RatedPower
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import (
    Conflict,
    Duration,
    Efficiency,
    NonNegative,
    Number,
    Positive,
    Share,
    auto,
    check_order,
)
from gridkeel.model.when import OnceOrDaily

_CURVES = ("charge_efficiency_by_power", "discharge_efficiency_by_power")
_EFFICIENCIES = ("charge_efficiency", "discharge_efficiency")
_LEAST_SHARE = 0.01  # of the most power, while a least time runs and no least power is given


class BatteryParameters(Storage):
    usual_response_s = 0.0

    capacity_kwh: Positive = Field(description="The energy between a state of charge of 0 and 1.")
    max_charge_kw: RatedPower = Field(description="The most it takes.")
    max_discharge_kw: RatedPower = Field(description="The most it gives.")
    charge_efficiency: Efficiency = Field(
        0.95,
        json_schema_extra=auto,
        description="The share of the energy taken that is stored. `auto`: 0.95, or 1 beside a curve.",
    )
    discharge_efficiency: Efficiency = Field(
        0.95,
        json_schema_extra=auto,
        description="The share of the energy drawn that is delivered. `auto`: as for charging.",
    )
    min_soc: Share = Field(0.0, description="The lowest state of charge to use.")
    max_soc: Share = Field(1.0, description="The highest state of charge to use.")
    initial_soc: Share = Field(0.5, description="The state of charge when a plan or a backtest starts.")
    final_soc: Share | None = Field(
        None, description="The least state of charge at the horizon's end. Default: what is left is valued."
    )
    final_value_per_kwh: Number | None = Field(
        None, description="What a kWh that is stored at the horizon's end is worth. Default: gridkeel's own estimate."
    )
    soc_by: dict[OnceOrDaily, Share] = Field(
        {},
        max_length=1000,
        description='The least state of charge by a time, or by a time of each day: `{"2024-06-03T17:00": 0.9}`.',
    )
    charge_from_grid: bool = Field(True, description="If false, it charges only while the site imports nothing.")
    discharge_to_grid: bool = Field(True, description="If false, it discharges only while the site exports nothing.")
    never_feeds: list[str] = Field([], max_length=1000, description="Assets whose power it never covers.")
    max_cycles_per_day: NonNegative | None = Field(
        None, description="The most energy discharged in a day of the site's clock, over the capacity."
    )
    full_charge: Recurring | None = Field(
        None, description="It is full at least this often. For that, it may pass max_soc in the last day before."
    )

    wear_cost_per_kwh: NonNegative = Field(0.0, description="The cost of each kWh discharged.")
    quadratic_cost_per_kw2_hour: NonNegative = Field(0.0, description="Times its power squared, a cost for each hour.")
    ageing: Ageing = Field(default_factory=Ageing, description="How it loses capacity, and what that costs.")

    charge_efficiency_by_power: EfficiencyCurve | None = Field(
        None,
        description="The converter's efficiency by share of its most output, like `{0.1: 0.89, 1: 0.95}`, or a file. "
        "A `charge_efficiency` beside it is that of the cells.",
    )
    discharge_efficiency_by_power: EfficiencyCurve | None = Field(None, description="The same for discharging.")
    samples: Samples | None = Field(
        None, description="A file of measurements (`soc`, `terminal_kw`, `cell_kw`), in place of all efficiencies."
    )
    max_charge_kw_by_soc: PowerBySoc | None = Field(
        None, description="The most it takes by state of charge, like `{0.8: 50, 1: 10}`: linear between, level beyond."
    )
    max_discharge_kw_by_soc: PowerBySoc | None = Field(None, description="The same for discharging.")
    standby_kw: NonNegative = Field(0.0, description="Its own use at all times, which counts in its power.")
    self_discharge_per_day: Share = Field(0.0, lt=1, description="The share of its energy above min_soc lost in a day.")

    min_charge_kw: NonNegative = Field(0.0, description="The least it takes while it charges.")
    min_discharge_kw: NonNegative = Field(0.0, description="The least it gives while it discharges.")
    min_charge_time: Duration = Field("0", validate_default=True, description="Once begun, charging lasts this long.")
    min_discharge_time: Duration = Field("0", validate_default=True, description="The same for discharging.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_order(self, "min_soc", "max_soc")
        check_order(self, "min_charge_kw", "max_charge_kw")
        check_order(self, "min_discharge_kw", "max_discharge_kw")
        if max(self.soc_by.values(), default=0.0) > self.max_soc:
            raise Conflict("soc_by", f"asks for more than max_soc ({self.max_soc:g}). Ask for less, or raise max_soc.")
        for key in (*_CURVES, *_EFFICIENCIES) if self.samples else ():
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise Conflict(key, "stands beside samples, which give the losses already. Keep one of the two.")
        return self

    def validation_errors(
        self, assets: Mapping[str, Asset], markets: Mapping[str, Market], method: str
    ) -> Iterator[str]:
        for name in self.never_feeds:
            if name not in assets:
                yield f"never_feeds names '{name}', which is no asset. {suggest(name, assets)}"
            elif assets[name] is self:
                yield "never_feeds names the battery itself. Take it out."

    def loaded(self, loading: LoadContext) -> Self:
        read = self.model_copy()
        if self.samples:
            samples = self.samples.samples(loading)
            read.__dict__["losses"] = Measured.of(samples, self.capacity_kwh, self.min_soc, self.max_soc)
        elif any(getattr(self, key) for key in _CURVES):
            read.__dict__["losses"] = self._curves(loading)
        return read

    def _curves(self, loading: LoadContext) -> Curves:
        curves, of_cells = [], []
        for key, plain in zip(_CURVES, _EFFICIENCIES, strict=True):
            curve = getattr(self, key)
            try:
                curves.append(curve.points(loading) if isinstance(curve, CurveFile) else curve or {1.0: 1.0})
                Curves.of([curves[-1]] * 2, [1.0] * 2, [1.0] * 2)
            except (InputError, ValueError) as error:
                raise Conflict(key, str(error)) from None
            of_cells.append(1.0 if curve and plain not in self.model_fields_set else getattr(self, plain))
        return Curves.of(curves, [self.max_charge_kw, self.max_discharge_kw], of_cells)

    @cached_property
    def losses(self) -> Losses:
        """Its model of losses. Loading puts curves or samples in its place."""
        return Fixed((self.charge_efficiency, self.discharge_efficiency))

    @cached_property
    def modes(self) -> tuple[DirectionLimits, DirectionLimits] | None:
        """The limits of charging and of discharging. None where it moves freely between them."""

        def mode(least_kw: float, most_kw: float, least_time: timedelta) -> DirectionLimits:
            return DirectionLimits(least_kw or (_LEAST_SHARE * most_kw if least_time else 0.0), most_kw, least_time)

        charging = mode(self.min_charge_kw, self.max_charge_kw, self.min_charge_time)
        discharging = mode(self.min_discharge_kw, self.max_discharge_kw, self.min_discharge_time)
        return (charging, discharging) if charging.least_kw or discharging.least_kw else None

    @cached_property
    def min_kwh(self) -> float:
        return self.min_soc * self.capacity_kwh

    @cached_property
    def max_kwh(self) -> float:
        return self.max_soc * self.capacity_kwh

    @cached_property
    def ratings(self) -> StorageRatings:
        size = self.capacity_kwh, self.max_charge_kw, self.max_discharge_kw
        return StorageRatings(*size, *self.losses.efficiencies, self.use_cost_per_kwh, standby_kw=self.standby_kw)

    @cached_property
    def may_use_grid(self) -> tuple[bool, bool]:
        return self.charge_from_grid, self.discharge_to_grid

    @cached_property
    def is_free(self) -> tuple[bool, bool]:
        """Whether it may charge, and discharge, whatever the rest of the site does."""
        return self.charge_from_grid, self.discharge_to_grid and not self.never_feeds

    def leaked_share(self, hours: float) -> float:
        return float(1 - (1 - self.self_discharge_per_day) ** (hours / 24))

    @cached_property
    def sure_charge_kw(self) -> float:
        """What it can count on storing, whatever the weather and its state of charge."""
        limits_kw = [self.max_charge_kw * self.charge_from_grid, *(self.max_charge_kw_by_soc or {}).values()]
        return min(limits_kw) * self.losses.efficiencies[0]

    @cached_property
    def throughput_cost_per_kwh(self) -> float:
        """The cost of ageing, for each kWh into or out of the cells."""
        return self.ageing.cycle_cost / (2 * self.capacity_kwh)

    @cached_property
    def use_cost_per_kwh(self) -> float:
        """The cost of delivering a kWh that is already stored. A cost by depth falls wholly on discharging."""
        ageing_per_kwh = self.throughput_cost_per_kwh * (2 if self.ageing.is_by_depth else 1)
        return self.wear_cost_per_kwh + ageing_per_kwh / self.losses.efficiencies[1]

    @cached_property
    def cycle_cost_per_kwh(self) -> float:
        """The cost of storing a kWh and delivering it."""
        return self.wear_cost_per_kwh + 2 * self.throughput_cost_per_kwh / self.losses.efficiencies[1]

    @cached_property
    def cost_rank(self) -> float:
        """Wear, and a little for losses, so that of two batteries the cheaper follows first."""
        return self.cycle_cost_per_kwh + 0.1 * (1 - self.losses.efficiencies[0] * self.losses.efficiencies[1])
