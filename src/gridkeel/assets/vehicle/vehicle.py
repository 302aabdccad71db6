"""One charge point and the car at it, in a plan and in the plant."""

from collections.abc import Mapping
from dataclasses import replace
from math import ceil, inf

import numpy as np

from gridkeel.assets.shared.charging import Car, ConnectedCars
from gridkeel.assets.shared.flexible import CLOSE, at_least, following, unplanned
from gridkeel.assets.shared.jobs import Job, Jobs
from gridkeel.assets.shared.power_ranges import Finish, InRanges, rounded_down_kw, rounded_up_kw, running_kw
from gridkeel.assets.vehicle.parameters import VehicleParameters
from gridkeel.lp import Expr, as_expr
from gridkeel.model.adjustments import MISSING_AT_DEPARTURE, leave
from gridkeel.model.component import ASSETS
from gridkeel.model.limits import in_step, over_horizon
from gridkeel.model.operation import Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Level, Problem

_SOON = 0.05  # the weight of a kWh below min_soc for one step, beside one missing at departure


@ASSETS.register("vehicle")
class Vehicle(VehicleParameters):
    """A charge point and the car at it. Powers are at the grid side (Firoozi et al., equations 1 to 3).

    energy change = (charge × charge_efficiency − discharge / discharge_efficiency) × hours
    """

    def build(self, model: Problem, state: ConnectedCars) -> None:
        least_kw, most_kw = (over_horizon(each, model) for each in (self.least_kw, self.max_charge_kw))
        ranges_kw = [(np.maximum(low_kw, least_kw), high_kw) for low_kw, high_kw in self.ranges_kw]
        most_kw = np.minimum(most_kw, ranges_kw[-1][1]) * (most_kw >= ranges_kw[0][0] - CLOSE)
        later_kw = min([float(np.mean(most_kw)), *(self.max_charge_kw_by_soc or {}).values()])
        efficiency = self.charge_efficiency
        jobs = Jobs(self._in_turn(model, state), model, most_kw * efficiency, later_kw * efficiency)
        charge, discharge = model.power(upper=most_kw * jobs.share), self._discharge(model, jobs)
        least_kwh = np.minimum(self.min_soc * self.capacity_kwh, jobs.start_kwh)
        most_kwh = np.maximum(self.max_kwh(jobs.target_kwh), jobs.start_kwh) * (jobs.share > 0)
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
            finish = Finish(energy, jobs.target_kwh, self.full_kwh(jobs.target_kwh))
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
        for power, taper in zip(powers, (self.taper, self.discharge_taper), strict=True):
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
            allowed_kw = rounded_up_kw(needed_kw, self.ranges_in(now), self.share(cars[0], now))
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
        car, ranges_kw = cars[0], self.ranges_in(now)
        share, per_kwh = self.share(car, now), 1 / self.charge_efficiency / now.hours
        if self.counts_starts and ranges_kw:
            wanted_kw = self.switched_kw(
                state.unit, wanted_kw, ranges_kw[0][0] * share if car.lacking_kwh > CLOSE else -inf
            )
        if wanted_kw < 0:
            return -self._given_back_kw(car, -wanted_kw, share, now)
        if not ranges_kw:
            return 0.0
        room_kw = max(float(self.max_kwh(car.target_kwh)) - car.energy_kwh, 0.0) * per_kwh
        power_kw = min(wanted_kw, self.most_kw(car, now), ranges_kw[-1][1] * share, room_kw)
        if power_kw >= (self.full_kwh(car.target_kwh) - car.energy_kwh) * per_kwh - 10 * CLOSE:
            return power_kw
        finish_kw = car.lacking_kwh * per_kwh
        return max(
            rounded_down_kw(power_kw, ranges_kw, share), min(finish_kw, power_kw) * (finish_kw <= power_kw + 10 * CLOSE)
        )

    def _given_back_kw(self, car: Car, wanted_kw: float, share: float, now: StepContext) -> float:
        kwh_per_kw = now.hours / self.discharge_efficiency
        stored_kwh = max(car.energy_kwh - self.min_soc * self.capacity_kwh, 0.0)
        power_kw = min(wanted_kw, in_step(self.max_discharge_kw, now) * share, stored_kwh / kwh_per_kw)
        if not (self.discharge_taper and power_kw):
            return power_kw

        def halfway_soc(running_kw: float) -> float:
            return (car.energy_kwh - running_kw * share * kwh_per_kw / 2) / self.capacity_kwh

        return self.discharge_taper.allowed_kw(power_kw / share, halfway_soc) * share

    def advance(self, state: ConnectedCars, power_kw: float, now: StepContext) -> Outcome:
        gain_kw = self.ratings.stored_kw(power_kw)
        cars = [replace(car, energy_kwh=car.energy_kwh + gain_kw * now.hours) for car in self.present(state, now)]
        (after, tallies), (unit, costs, shown) = self.turn_over(cars, now), self.switched(state.unit, power_kw, now)
        share = sum(self.share(car, now) for car in cars)
        shown |= {"soc": sum(car.energy_kwh for car in cars) / self.capacity_kwh, "plugged": share}
        if self.max_discharge_kw:
            costs["wear"] = max(-power_kw, 0.0) * now.hours * self.wear_cost_per_kwh
        is_done = any(car.lacking_kwh < 10 * CLOSE for car in cars)
        part_kw = running_kw(power_kw, self.ranges_in(now), share) if is_done else 0.0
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
