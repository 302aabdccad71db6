"""A vehicle's keys in the site file, and the limits that they come to."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.charging import Car, Charging, ConnectedCars
from gridkeel.assets.shared.flexible import CLOSE
from gridkeel.assets.shared.power_ranges import Ranges
from gridkeel.assets.shared.storage import Storage, StorageRatings
from gridkeel.assets.shared.switching import SwitchingLoad
from gridkeel.assets.shared.taper import PowerBySoc, Taper
from gridkeel.assets.shared.visit_file import LoggedVisits
from gridkeel.assets.shared.visit_patterns import Visit
from gridkeel.lp import Numbers
from gridkeel.model.limits import RatedPower, TimeVarying, in_step
from gridkeel.model.operation import StepContext
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, Efficiency, NonNegative, Positive, Share, check_order
from gridkeel.timeseries.timeline import Timeline

_MOST_OVERLAPS = 0.2  # of a log's visits; more than that is no slip in one charger's log


class VehicleParameters(Charging, Storage, SwitchingLoad):
    capacity_kwh: Positive = Field(description="The car's battery.")
    min_charge_kw: RatedPower = Field(0.0, description="It is off or takes at least this, but to finish a charge.")
    min_kw: RatedPower = Field(0.0, description="Another name for `min_charge_kw`.")
    charge_ranges_kw: list[tuple[NonNegative, Positive]] | None = Field(
        None,
        min_length=1,
        max_length=50,
        description="The powers that it can take, like `[[1.4, 3.7], [4.1, 11]]` on one phase or three.",
    )
    max_discharge_kw: RatedPower = Field(0.0, description="The most it gives back. Default: no vehicle-to-grid.")
    max_discharge_kw_by_soc: PowerBySoc | None = Field(None, description="The same by state of charge.")
    discharge_efficiency: Efficiency = Field(0.9, description="The share of the energy drawn that is delivered.")
    wear_cost_per_kwh: NonNegative = Field(0.0, description="The cost of each kWh given back.")
    min_soc: Share = Field(0.2, description="Below this, it charges at once and gives nothing back.")
    max_soc: Share | None = Field(None, description="The highest state of charge to use. Default: the target.")
    initial_soc: Share | None = Field(
        None, description="Of a car that is there when a plan or a backtest starts. Default: as on its arrival."
    )

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        check_order(self, "min_charge_kw", "max_charge_kw")
        check_order(self, "min_kw", "max_charge_kw")
        if self.min_kw and self.min_charge_kw:
            raise Conflict("min_kw", "is another name for min_charge_kw. Keep one of the two.")
        if any(low_kw > high_kw for low_kw, high_kw in self.charge_ranges_kw or ()):
            raise Conflict("charge_ranges_kw", "has a range that ends below its start. Write each as [least, most].")
        if not self.ranges_kw:
            raise Conflict("charge_ranges_kw", "has no power between min_charge_kw and max_charge_kw. Widen either.")
        check_order(self, "min_soc", "target_soc")
        if self.max_soc is not None and self.max_soc < self.target_soc:
            raise Conflict("max_soc", f"is below target_soc ({self.target_soc:g}). Raise it, or lower target_soc.")
        if isinstance(self.visits, list) and any(pattern.cars > 1 for pattern in self.visits):
            raise Conflict("visits", "brings several cars to one charger. Use `type: car_park`.")
        return self

    @cached_property
    def ratings(self) -> StorageRatings:
        size = self.capacity_kwh, self.max_charge_kw, self.max_discharge_kw
        return StorageRatings(*size, self.charge_efficiency, self.discharge_efficiency, self.wear_cost_per_kwh)

    @cached_property
    def least_kw(self) -> float:
        return self.min_charge_kw or self.min_kw

    @cached_property
    def ranges_kw(self) -> Ranges:
        """The powers that it can take: apart, in rising order, and within its fixed limits."""
        least_kw = 0.0 if isinstance(self.least_kw, TimeVarying) else self.or_token_kw(self.least_kw)
        ranges_kw: list[tuple[float, float]] = []
        for low_kw, high_kw in sorted(self.charge_ranges_kw or [(0.0, inf)]):
            low_kw, high_kw = max(low_kw, least_kw), min(high_kw, float(self.max_charge_kw))
            if ranges_kw and low_kw <= ranges_kw[-1][1]:
                ranges_kw[-1] = ranges_kw[-1][0], max(high_kw, ranges_kw[-1][1])
            elif low_kw <= high_kw:
                ranges_kw.append((low_kw, high_kw))
        return ranges_kw

    def ranges_in(self, now: StepContext) -> Ranges:
        least_kw, most_kw = in_step(self.least_kw, now), in_step(self.max_charge_kw, now)
        cut = ((max(low_kw, least_kw), min(high_kw, most_kw)) for low_kw, high_kw in self.ranges_kw)
        return [(low_kw, high_kw) for low_kw, high_kw in cut if low_kw <= high_kw + CLOSE]

    def full_kwh(self, target_kwh: Numbers) -> Numbers:
        """Return the energy from which it may take less than its ranges allow: it is full, or slows by itself."""
        slows_soc = self.taper.soc_below(max(self.ranges_kw[0][0], self.least_kw)) if self.taper else inf
        return np.minimum(self.max_kwh(target_kwh), slows_soc * self.capacity_kwh)

    @cached_property
    def discharge_taper(self) -> Taper | None:
        return Taper.of(self.max_discharge_kw_by_soc) if self.max_discharge_kw_by_soc else None

    @property
    def storage_kwh(self) -> float:
        return 0.0

    def loaded(self, loading: LoadContext) -> Self:
        super().loaded(loading)
        if isinstance(log := self._visits, LoggedVisits):
            overlaps = int((log.arrive_s[1:] < log.depart_s[:-1]).sum())
            if overlaps > _MOST_OVERLAPS * len(log.arrive_s):
                text = f"has {overlaps:,} visits that overlap. Pick one charger with `where`, or use `type: car_park`."
                raise Conflict("visits", text)
            if overlaps:
                loading.notes.append(f"{overlaps:,} visits of a vehicle overlap the next, and end when it arrives.")
            if large := int((log.need_kwh * self.charge_efficiency > self.target_soc * self.capacity_kwh).sum()):
                loading.notes.append(f"{large:,} visits took more than the car holds up to target_soc: it comes empty.")
        return self

    def during(self, first_s: float, last_s: float) -> list[Visit]:
        """An arrival ends the visit before it."""
        visits = super().during(first_s, last_s)
        cut = [one._replace(depart_s=min(one.depart_s, other.arrive_s)) for one, other in pairwise(visits)]
        return [visit for visit in cut if visit.depart_s > first_s] + visits[-1:]

    def arriving(self, visit: Visit, due_s: float) -> Car:
        car = super().arriving(visit, due_s)
        return replace(car, energy_kwh=max(car.energy_kwh, 0.0))

    def initial_state(self, timeline: Timeline, step: int) -> ConnectedCars:
        cars = super().initial_state(timeline, step).cars
        if self.initial_soc is None:
            return ConnectedCars(cars)
        return ConnectedCars(tuple(replace(car, energy_kwh=self.initial_soc * self.capacity_kwh) for car in cars))

    def max_kwh(self, target_kwh: Numbers) -> Numbers:
        return np.maximum((self.max_soc or 0.0) * self.capacity_kwh, target_kwh)
