"""One charge point, and the car at it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.charging import Car, Charging, ConnectedCars
from gridkeel.assets.shared.flexible import CLOSE, at_least, following, off_or_at_least, unplanned
from gridkeel.assets.shared.jobs import Job, Jobs
from gridkeel.assets.shared.storage import Storage, StorageRatings
from gridkeel.assets.shared.visit_file import LoggedVisits
from gridkeel.assets.shared.visit_patterns import Visit
from gridkeel.lp import Expr, Numbers, as_expr
from gridkeel.model.adjustments import MISSING_AT_DEPARTURE, leave
from gridkeel.model.component import ASSETS
from gridkeel.model.operation import Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Level, Problem
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, Efficiency, NonNegative, Positive, Share, check_order
from gridkeel.timeseries.timeline import DAY_S, Timeline

_MOST_OVERLAPS = 0.2  # of a log's visits; more than that is no slip in one charger's log
_SOON = 0.05  # the weight of a kWh below min_soc for one step, beside one missing at departure


@ASSETS.register("vehicle")
class Vehicle(Charging, Storage):
    """A charge point and the car at it. Powers are at the grid side (Firoozi et al., equations 1 to 3).

    energy change = (charge × charge_efficiency − discharge / discharge_efficiency) × hours
    """

    capacity_kwh: Positive = Field(description="The car's battery.")
    min_charge_kw: NonNegative = Field(0.0, description="It is off or takes at least this, but to finish a charge.")
    max_discharge_kw: NonNegative = Field(0.0, description="The most it gives back. Default: no vehicle-to-grid.")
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
        jobs = Jobs(self._in_turn(model, state), model, self.max_charge_kw * self.charge_efficiency)
        charge, discharge = model.power(upper=self.max_charge_kw * jobs.share), self._discharge(model, jobs)
        least_kwh = np.minimum(self.min_soc * self.capacity_kwh, jobs.start_kwh)
        most_kwh = np.maximum(self._max_kwh(jobs.target_kwh), jobs.start_kwh) * (jobs.share > 0)
        gain_kw = charge * self.charge_efficiency - discharge / self.discharge_efficiency
        energy = jobs.energy(
            gain_kw, least_kwh, most_kwh, "missing at departure", 1 / self.charge_efficiency, MISSING_AT_DEPARTURE
        )
        self._keep_reserve(model, jobs, energy)
        if self.max_discharge_kw:
            model.never_both(charge, discharge)
        if self.min_charge_kw:
            off_or_at_least(model, charge, self.min_charge_kw * jobs.share, jobs.number, (energy, jobs.target_kwh))
        self.connect(model, charge, discharge, energy)
        leave(model, lambda: jobs.leftover(energy, 1 / self.charge_efficiency))
        model.show("plugged", jobs.share)

        def headroom() -> Headroom:
            spare_kwh = (energy - np.maximum(jobs.due_kwh, least_kwh)) * self.discharge_efficiency
            room_kwh = (most_kwh - jobs.before(energy), most_kwh - energy)
            return Headroom(
                up_kw=self.max_discharge_kw * jobs.share + charge - discharge,
                down_kw=self.max_charge_kw * jobs.share - charge + discharge,
                stored_kwh=(spare_kwh, spare_kwh),
                room_kwh=(room_kwh[0] / self.charge_efficiency, room_kwh[1] / self.charge_efficiency),
                cost_per_kwh=self.wear_cost_per_kwh,
            )

        model.headroom(headroom)

    def _in_turn(self, model: Problem, state: ConnectedCars) -> list[Job]:
        """Return the jobs without overlaps: no car is expected while another is there."""
        jobs: list[Job] = []
        for job in self.jobs(model, state).values():
            if not jobs or job.first >= jobs[-1].end:
                jobs.append(job)
        return jobs

    def _discharge(self, model: Problem, jobs: Jobs) -> Expr:
        if not self.max_discharge_kw:
            return as_expr(0.0)
        discharge = model.power(upper=self.max_discharge_kw * jobs.share)
        model.pay("wear", discharge * (model.hours * self.wear_cost_per_kwh))
        return discharge

    def _keep_reserve(self, model: Problem, jobs: Jobs, energy: Level) -> None:
        min_kwh = self.min_soc * self.capacity_kwh
        if ((jobs.start_kwh < min_kwh) & (jobs.share > 0)).any():
            reserve_kwh = np.minimum(np.minimum(min_kwh, jobs.target_kwh), jobs.reach_kwh)
            model.target("below min_soc", reserve_kwh - energy, worth_kwh=_SOON)

    def _max_kwh(self, target_kwh: Numbers) -> Numbers:
        return np.maximum((self.max_soc or 0.0) * self.capacity_kwh, target_kwh)

    def rule(self, planned: Planned) -> Rule:
        return following(planned)._replace(cost_per_kwh=self.wear_cost_per_kwh)

    def default_rule(self, state: ConnectedCars, now: StepContext) -> Rule:
        """Return the rule that charges on arrival."""
        wanted_kw = sum(car.lacking_kwh for car in state.cars) / self.charge_efficiency / now.hours
        return unplanned(wanted_kw)._replace(defend_kw=(0.0, wanted_kw))

    def idle_rule(self, state: ConnectedCars, now: StepContext) -> Rule:
        return self.default_rule(state, now)

    def guarded(self, rule: Rule, state: ConnectedCars, now: StepContext) -> Rule:
        needed_kw = sum(self.needed_kw(car, now) for car in state.cars)
        if needed_kw > CLOSE:
            finish_kw = state.cars[0].lacking_kwh / self.charge_efficiency / now.hours
            return at_least(rule, max(needed_kw, min(self.min_charge_kw, finish_kw)))
        if rule.defend_kw is None:
            return rule
        return rule._replace(defend_kw=(max(rule.defend_kw[0], self._most_back_kw(needed_kw)), rule.defend_kw[1]))

    def _most_back_kw(self, needed_kw: float) -> float:
        """The lowest power after which it can still be charged in time."""
        return needed_kw * self.charge_efficiency * self.discharge_efficiency

    def feasible_kw(self, state: ConnectedCars, wanted_kw: float, now: StepContext) -> float:
        if not state.cars:
            return 0.0
        car = state.cars[0]
        share = min(self.stay(car, now), 1.0)
        if wanted_kw < 0:
            stored_kwh = max(car.energy_kwh - self.min_soc * self.capacity_kwh, 0.0)
            return -min(-wanted_kw, self.max_discharge_kw * share, stored_kwh * self.discharge_efficiency / now.hours)
        per_kwh = 1 / self.charge_efficiency / now.hours
        room_kw = max(float(self._max_kwh(car.target_kwh)) - car.energy_kwh, 0.0) * per_kwh
        power_kw = min(wanted_kw, self.max_charge_kw * share, room_kw)
        least_kw = min(self.min_charge_kw * share, car.lacking_kwh * per_kwh)
        return power_kw if power_kw >= least_kw - 10 * CLOSE else 0.0

    def advance(self, state: ConnectedCars, power_kw: float, now: StepContext) -> Outcome:
        gain_kw = self.ratings.stored_kw(power_kw)
        cars = [replace(car, energy_kwh=car.energy_kwh + gain_kw * now.hours) for car in state.cars]
        after, tallies = self.turn_over(cars, now)
        shown = {
            "soc": sum(car.energy_kwh for car in cars) / self.capacity_kwh,
            "plugged": sum(min(self.stay(car, now), 1.0) for car in cars),
        }
        costs = {"wear": max(-power_kw, 0.0) * now.hours * self.wear_cost_per_kwh} if self.max_discharge_kw else {}
        return Outcome(ConnectedCars(after.cars[:1]), costs, shown, tallies)

    def observed(self, state: ConnectedCars, readings: Mapping[str, float], now: StepContext) -> ConnectedCars:
        if not readings.get("plugged", len(state.cars)):
            return ConnectedCars()
        car = state.cars[0] if state.cars else self._unexpected(now)
        target_kwh = readings.get("target_soc", car.target_kwh / self.capacity_kwh) * self.capacity_kwh
        energy_kwh = car.energy_kwh
        if "soc" in readings:
            energy_kwh = readings["soc"] * self.capacity_kwh
        elif "energy_kwh" in readings:
            energy_kwh = max(target_kwh - readings["energy_kwh"] * self.charge_efficiency, 0.0)
        visit = None if "plugged" in readings else car.visit
        return ConnectedCars((Car(visit, readings.get("departure_s", car.due_s), energy_kwh, target_kwh),))

    def _unexpected(self, now: StepContext) -> Car:
        """A car that the charger reports: like the visit nearest in time, or else empty and wanted at once."""
        now_s = now.timeline.seconds(now.step)
        near = [each for each in self._visits.expected(now_s - 7 * DAY_S, now_s + DAY_S / 4) if each.depart_s > now_s]
        if near and isinstance(self.visits, list):
            return self.arriving(near[0], near[0].depart_s)
        return Car(None, now_s, 0.0, self.target_soc * self.capacity_kwh)
