"""One charge point, and the car at it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from math import ceil, inf
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.charging import Car, Charging, ConnectedCars
from gridkeel.assets.shared.flexible import CLOSE, at_least, following, unplanned
from gridkeel.assets.shared.jobs import Job, Jobs
from gridkeel.assets.shared.power_ranges import Finish, InRanges, Ranges, rounded_down_kw, rounded_up_kw, running_kw
from gridkeel.assets.shared.storage import Storage, StorageRatings
from gridkeel.assets.shared.switching import SwitchingLoad
from gridkeel.assets.shared.taper import PowerBySoc, Taper
from gridkeel.assets.shared.visit_file import LoggedVisits
from gridkeel.assets.shared.visit_patterns import Visit
from gridkeel.lp import Expr, Numbers, as_expr
from gridkeel.model.adjustments import MISSING_AT_DEPARTURE, leave
from gridkeel.model.component import ASSETS
from gridkeel.model.limits import RatedPower, TimeVarying, in_step, over_horizon
from gridkeel.model.operation import Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Level, Problem
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, Efficiency, NonNegative, Positive, Share, check_order
from gridkeel.timeseries.timeline import DAY_S, Timeline

_MOST_OVERLAPS = 0.2  # of a log's visits; more than that is no slip in one charger's log
_SOON = 0.05  # the weight of a kWh below min_soc for one step, beside one missing at departure


@ASSETS.register("vehicle")
class Vehicle(Charging, Storage, SwitchingLoad):
    """A charge point and the car at it. Powers are at the grid side (Firoozi et al., equations 1 to 3).

    energy change = (charge × charge_efficiency − discharge / discharge_efficiency) × hours
    """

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
        if not self._ranges_kw:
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
    def _ranges_kw(self) -> Ranges:
        """The powers that it can take: apart, in rising order, and within its fixed limits."""
        least_kw, ranges_kw = 0.0 if isinstance(self.least_kw, TimeVarying) else self.or_token_kw(self.least_kw), []
        for low_kw, high_kw in sorted(self.charge_ranges_kw or [(0.0, inf)]):
            low_kw, high_kw = max(low_kw, least_kw), min(high_kw, float(self.max_charge_kw))
            if ranges_kw and low_kw <= ranges_kw[-1][1]:
                ranges_kw[-1] = ranges_kw[-1][0], max(high_kw, ranges_kw[-1][1])
            elif low_kw <= high_kw:
                ranges_kw.append((low_kw, high_kw))
        return ranges_kw

    def _ranges_in(self, now: StepContext) -> Ranges:
        least_kw, most_kw = in_step(self.least_kw, now), in_step(self.max_charge_kw, now)
        cut = ((max(low_kw, least_kw), min(high_kw, most_kw)) for low_kw, high_kw in self._ranges_kw)
        return [(low_kw, high_kw) for low_kw, high_kw in cut if low_kw <= high_kw + CLOSE]

    def _full_kwh(self, target_kwh: Numbers) -> Numbers:
        """Return the energy from which it may take less than its ranges allow: it is full, or slows by itself."""
        slows_soc = self.taper.soc_below(max(self._ranges_kw[0][0], self.least_kw)) if self.taper else inf
        return np.minimum(self._max_kwh(target_kwh), slows_soc * self.capacity_kwh)

    @cached_property
    def _discharge_taper(self) -> Taper | None:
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

    def build(self, model: Problem, state: ConnectedCars) -> None:
        least_kw, most_kw = (over_horizon(each, model) for each in (self.least_kw, self.max_charge_kw))
        ranges_kw = [(np.maximum(low_kw, least_kw), high_kw) for low_kw, high_kw in self._ranges_kw]
        most_kw = np.minimum(most_kw, ranges_kw[-1][1]) * (most_kw >= ranges_kw[0][0] - CLOSE)
        later_kw = min([float(np.mean(most_kw)), *(self.max_charge_kw_by_soc or {}).values()])
        efficiency = self.charge_efficiency
        jobs = Jobs(self._in_turn(model, state), model, most_kw * efficiency, later_kw * efficiency)
        charge, discharge = model.power(upper=most_kw * jobs.share), self._discharge(model, jobs)
        least_kwh = np.minimum(self.min_soc * self.capacity_kwh, jobs.start_kwh)
        most_kwh = np.maximum(self._max_kwh(jobs.target_kwh), jobs.start_kwh) * (jobs.share > 0)
        gain_kw = charge * self.charge_efficiency - discharge / self.discharge_efficiency
        energy = jobs.energy(
            gain_kw, least_kwh, most_kwh, "missing at departure", 1 / self.charge_efficiency, MISSING_AT_DEPARTURE
        )
        self._keep_reserve(model, jobs, energy)
        if self.max_discharge_kw:
            model.never_both(charge, discharge)
        if jobs.share.any():
            self._limit_power(model, jobs, (charge, discharge), energy)
        if len(ranges_kw) > 1 or np.any(ranges_kw[0][0]):
            finish = Finish(energy, jobs.target_kwh, self._full_kwh(jobs.target_kwh))
            InRanges(model, charge, ranges_kw, jobs.share, jobs.number, finish)
            self.commit(model, state.unit, charge, ranges_kw[0][0] * jobs.share, jobs.number == jobs.number[0], finish)
        self.connect(model, charge, discharge, energy)
        leave(model, lambda: jobs.leftover(energy, 1 / self.charge_efficiency))
        model.show("plugged", jobs.share)

        def headroom() -> Headroom:
            spare_kwh = (energy - np.maximum(jobs.due_kwh, least_kwh)) * self.discharge_efficiency
            room_kwh = (most_kwh - jobs.before(energy), most_kwh - energy)
            return Headroom(
                up_kw=over_horizon(self.max_discharge_kw, model) * jobs.share + charge - discharge,
                down_kw=most_kw * jobs.share - charge + discharge,
                stored_kwh=(spare_kwh, spare_kwh),
                room_kwh=(room_kwh[0] / self.charge_efficiency, room_kwh[1] / self.charge_efficiency),
                cost_per_kwh=self.wear_cost_per_kwh,
            )

        model.headroom(headroom)

    def _in_turn(self, model: Problem, state: ConnectedCars) -> list[Job]:
        """Return the jobs without overlaps: no car is expected while another is there, nor in its last step."""
        jobs: list[Job] = []
        for job in self.jobs(model, state).values():
            free_from = ceil(jobs[-1].end - 1e-9) if jobs else 0
            if job.first >= free_from:
                jobs.append(job)
            elif job.late and job.first + 1 == free_from < min(job.end, model.steps):
                jobs.append(job._replace(first=free_from, late=0.0))
        return jobs

    def _limit_power(self, model: Problem, jobs: Jobs, powers: tuple[Expr, Expr], energy: Level) -> None:
        is_there = jobs.share > 0
        for power, taper in zip(powers, (self.taper, self._discharge_taper), strict=True):
            if taper and power.terms:
                halfway_soc = (jobs.before(energy) + energy)[:, is_there] / (2 * self.capacity_kwh)
                taper.hold(model, power[:, is_there] / jobs.share[is_there], halfway_soc)

    def _discharge(self, model: Problem, jobs: Jobs) -> Expr:
        if not self.max_discharge_kw:
            return as_expr(0.0)
        discharge = model.power(upper=over_horizon(self.max_discharge_kw, model) * jobs.share)
        model.pay("wear", discharge * (model.hours * self.wear_cost_per_kwh))
        return discharge

    def _keep_reserve(self, model: Problem, jobs: Jobs, energy: Level) -> None:
        min_kwh = self.min_soc * self.capacity_kwh
        if ((jobs.start_kwh < min_kwh) & (jobs.share > 0)).any():
            reserve_kwh = np.minimum(np.minimum(min_kwh, jobs.target_kwh), jobs.reach_kwh)
            model.target("below min_soc", reserve_kwh - energy, worth_kwh=_SOON)

    def _max_kwh(self, target_kwh: Numbers) -> Numbers:
        return np.maximum((self.max_soc or 0.0) * self.capacity_kwh, target_kwh)

    def present(self, state: ConnectedCars, now: StepContext) -> tuple[Car, ...]:
        """Return the one car of this step: a newcomer waits for the next if another was there first."""
        return state.cars[:1] or super().present(state, now)[:1]

    def rule(self, planned: Planned) -> Rule:
        return following(planned)._replace(cost_per_kwh=self.wear_cost_per_kwh)

    def default_rule(self, state: ConnectedCars, now: StepContext) -> Rule:
        """Return the rule that charges on arrival."""
        wanted_kw = sum(car.lacking_kwh for car in self.present(state, now)) / self.charge_efficiency / now.hours
        return unplanned(wanted_kw)._replace(defend_kw=(0.0, wanted_kw))

    def idle_rule(self, state: ConnectedCars, now: StepContext) -> Rule:
        return self.default_rule(state, now)

    def guarded(self, rule: Rule, state: ConnectedCars, now: StepContext) -> Rule:
        cars = self.present(state, now)
        needed_kw = sum(self.needed_kw(car, now) for car in cars)
        if needed_kw > CLOSE:
            finish_kw = cars[0].lacking_kwh / self.charge_efficiency / now.hours
            allowed_kw = rounded_up_kw(needed_kw, self._ranges_in(now), self.share(cars[0], now))
            return at_least(rule, min(allowed_kw, finish_kw))
        if rule.defend_kw is None:
            return rule
        return rule._replace(defend_kw=(max(rule.defend_kw[0], self._most_back_kw(needed_kw)), rule.defend_kw[1]))

    def _most_back_kw(self, needed_kw: float) -> float:
        """The lowest power after which it can still be charged in time."""
        return needed_kw * self.charge_efficiency * self.discharge_efficiency

    def feasible_kw(self, state: ConnectedCars, wanted_kw: float, now: StepContext) -> float:
        if not (cars := self.present(state, now)):
            return 0.0
        car, ranges_kw = cars[0], self._ranges_in(now)
        share, per_kwh = self.share(car, now), 1 / self.charge_efficiency / now.hours
        if self.counts_starts and ranges_kw:
            wanted_kw = self.switched_kw(
                state.unit, wanted_kw, ranges_kw[0][0] * share if car.lacking_kwh > CLOSE else -inf
            )
        if wanted_kw < 0:
            return -self._given_back_kw(car, -wanted_kw, share, now)
        if not ranges_kw:
            return 0.0
        room_kw = max(float(self._max_kwh(car.target_kwh)) - car.energy_kwh, 0.0) * per_kwh
        power_kw = min(wanted_kw, self.most_kw(car, now), ranges_kw[-1][1] * share, room_kw)
        if power_kw >= (self._full_kwh(car.target_kwh) - car.energy_kwh) * per_kwh - 10 * CLOSE:
            return power_kw
        finish_kw = car.lacking_kwh * per_kwh
        return max(
            rounded_down_kw(power_kw, ranges_kw, share), min(finish_kw, power_kw) * (finish_kw <= power_kw + 10 * CLOSE)
        )

    def _given_back_kw(self, car: Car, wanted_kw: float, share: float, now: StepContext) -> float:
        kwh_per_kw = now.hours / self.discharge_efficiency
        stored_kwh = max(car.energy_kwh - self.min_soc * self.capacity_kwh, 0.0)
        power_kw = min(wanted_kw, in_step(self.max_discharge_kw, now) * share, stored_kwh / kwh_per_kw)
        if not (self._discharge_taper and power_kw):
            return power_kw
        halfway_soc = lambda kw: (car.energy_kwh - kw * share * kwh_per_kw / 2) / self.capacity_kwh  # noqa: E731
        return self._discharge_taper.allowed_kw(power_kw / share, halfway_soc) * share

    def advance(self, state: ConnectedCars, power_kw: float, now: StepContext) -> Outcome:
        gain_kw = self.ratings.stored_kw(power_kw)
        cars = [replace(car, energy_kwh=car.energy_kwh + gain_kw * now.hours) for car in self.present(state, now)]
        (after, tallies), (unit, costs, shown) = self.turn_over(cars, now), self.switched(state.unit, power_kw, now)
        share = sum(self.share(car, now) for car in cars)
        shown |= {"soc": sum(car.energy_kwh for car in cars) / self.capacity_kwh, "plugged": share}
        if self.max_discharge_kw:
            costs["wear"] = max(-power_kw, 0.0) * now.hours * self.wear_cost_per_kwh
        is_done = any(car.lacking_kwh < 10 * CLOSE for car in cars)
        part_kw = running_kw(power_kw, self._ranges_in(now), share) if is_done else 0.0
        return Outcome(ConnectedCars(after.cars[:1], unit), costs, shown, tallies, part_kw)

    def observed(self, state: ConnectedCars, readings: Mapping[str, float], now: StepContext) -> ConnectedCars:
        if not readings.get("plugged", len(state.cars)):
            return ConnectedCars(unit=state.unit, is_reported=state.is_reported or "plugged" in readings)
        car = state.cars[0] if state.cars else self._unexpected(now)
        target_kwh = readings.get("target_soc", car.target_kwh / self.capacity_kwh) * self.capacity_kwh
        energy_kwh = car.energy_kwh
        if "soc" in readings:
            energy_kwh = readings["soc"] * self.capacity_kwh
        elif "energy_kwh" in readings:
            energy_kwh = max(target_kwh - readings["energy_kwh"] * self.charge_efficiency, 0.0)
        visit = None if "plugged" in readings else car.visit
        return ConnectedCars((Car(visit, readings.get("departure_s", car.due_s), energy_kwh, target_kwh),), state.unit)

    def _unexpected(self, now: StepContext) -> Car:
        """A car that the charger reports: like the visit nearest in time, or else empty and wanted at once."""
        now_s = now.timeline.seconds(now.step)
        near = [each for each in self._visits.expected(now_s - 7 * DAY_S, now_s + DAY_S / 4) if each.depart_s > now_s]
        if near and isinstance(self.visits, list):
            return self.arriving(near[0], near[0].depart_s)
        return Car(None, now_s, 0.0, self.target_soc * self.capacity_kwh)
