"""Many chargers behind one limit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridkeel.assets.shared.charging import Car, Charging, ConnectedCars
from gridkeel.assets.shared.flexible import at_least, following, unplanned
from gridkeel.assets.shared.jobs import Job
from gridkeel.lp import Expr, as_expr, spread
from gridkeel.model.adjustments import MISSING_AT_DEPARTURE, POSTPONED_ENERGY, Leftover, deliver, leave
from gridkeel.model.component import ASSETS
from gridkeel.model.devices.car_park_readings import CAR_EVENTS, IS_MODELLED, ReportedCar, reported_cars
from gridkeel.model.limits import PositiveRatedPower, TimeVarying, in_step, over_horizon
from gridkeel.model.operation import ELECTRICITY, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Problem
from gridkeel.model.settings import Conflict
from gridkeel.timeseries.timeline import Floats, Ints

_EXPECTED = 0.5  # the weight of a kWh missing from a car that may come, beside one that is here


@ASSETS.register("car_park")
class CarPark(Charging):
    """Chargers behind one limit. Each car takes any power up to its own most, and gives none back."""

    max_total_kw: PositiveRatedPower | None = Field(
        None, description="The most that all cars take together. Default: no limit."
    )

    @model_validator(mode="after")
    def _has_a_safe_fall_back(self) -> Self:
        if isinstance(self.max_total_kw, TimeVarying) and getattr(self.device, "fall_back_kw", 0.0) is None:
            raise Conflict("max_total_kw", "changes with time. Give the device a `fall_back_kw` that always fits.")
        if getattr(self.device, "type", None) == "ocpp":
            raise Conflict("device", "is one connector. Use `type: ocpp_car_park`, and list the `chargers`.")
        return self

    @property
    def rated_kw(self) -> tuple[float, float]:
        return 0.0, self.max_total_kw or inf

    def build(self, model: Problem, state: ConnectedCars) -> None:
        by_visit = self.jobs(model, state)
        slots = Slots(list(by_visit.values()), model.steps)
        each_kw = spread(over_horizon(self.max_charge_kw, model), (model.steps,))[slots.step] * slots.share
        charge = model.program.variable((model.shape[0], len(slots.step)), upper=each_kw)
        most_kw = np.minimum(slots.total(each_kw), over_horizon(self.max_total_kw or inf, model))
        power = model.power(upper=most_kw)
        model.require(power == grouped(charge, slots.step, model.steps))
        model.consume(ELECTRICITY, power)
        model.prefer_early(power)
        model.show("cars", slots.total(slots.share))
        if by_visit:
            self._charge_in_time(model, slots, charge)
            self._slow_near_full(model, slots, charge)
            taken_kwh = model.level(0.0, 0.0, most_kw.cumsum() * model.hours)
            model.require(taken_kwh.change() == power * model.hours)
            model.headroom(lambda: self._headroom(model, slots, power, taken_kwh, most_kw))
        for index, visit in enumerate(model.foreseen(by_visit, {})):
            place = np.arange(model.steps) - slots.first[index]
            is_there = (place >= 0) & (place < slots.lengths[index])
            model.order(f"visit {visit}", charge[:, (slots.offsets[index] + place) * is_there] * is_there)

    def _slow_near_full(self, model: Problem, slots: Slots, charge: Expr) -> None:
        if self.taper is None:
            return
        start_kwh, lacking_kwh = np.maximum(slots.start_kwh, 0.0), np.maximum(slots.lacking_kwh, 1e-9)
        fitted = np.minimum((self.capacity_kwh - start_kwh) / lacking_kwh, 1.0)  # a logged car may take more than fits
        gain = charge * (fitted[slots.job] * model.hours * self.charge_efficiency / self.capacity_kwh)
        soc, is_first = model.program.variable(charge.shape), slots.step == slots.first[slots.job]
        model.require(soc == soc.previous() * ~is_first + gain + start_kwh[slots.job] / self.capacity_kwh * is_first)
        self.taper.hold(model, charge / np.maximum(slots.share, 1e-3), soc - gain / 2)

    def _charge_in_time(self, model: Problem, slots: Slots, charge: Expr) -> None:
        need_kwh, beyond_h = slots.lacking_kwh / self.charge_efficiency, slots.beyond * model.hours
        taken_kwh = grouped(charge, slots.job, len(need_kwh)) * model.hours
        stays_on = beyond_h > 0
        later_kw = min(self.max_charge_kw, (self.max_total_kw or inf) / max(stays_on.sum(), 1))
        put_off_kwh = model.tightened(later_kw * beyond_h, need_kwh * stays_on)
        missing_kwh = model.program.variable(taken_kwh.shape, upper=need_kwh)
        later_kwh = model.program.variable(taken_kwh.shape, upper=put_off_kwh)
        model.require(taken_kwh + missing_kwh + later_kwh == need_kwh)
        is_here = model.foreseen(slots.first + slots.late == 0, slots.first >= 0)
        for what, cars, weight in (("cars", is_here, 1.0), ("expected cars", ~is_here, _EXPECTED)):
            if cars.any():
                by_departure = grouped(missing_kwh[:, cars], slots.last[cars], model.steps)
                deliver(model, f"missing from {what} at departure", by_departure, MISSING_AT_DEPARTURE, weight)
        model.terminal_value(-later_kwh.sum(1)[:, None])
        leave(model, lambda: Leftover(POSTPONED_ENERGY, -later_kwh.sum(1)[:, None]))

    def _headroom(self, model: Problem, slots: Slots, power: Expr, taken_kwh: Expr, most_kw: Floats) -> Headroom:
        """Return the headroom of the cars as one storage, between charging as late as can be and charging at once."""
        step_kwh, need_kwh = self.max_charge_kw * model.hours, slots.lacking_kwh[slots.job] / self.charge_efficiency
        before = np.maximum(slots.step - (slots.first + slots.late)[slots.job], 0)
        after = np.maximum(slots.end[slots.job] - slots.step - 1, 0)
        soonest_kwh, latest_kwh = (
            slots.total(np.clip(need_kwh - others * step_kwh, 0, slots.share * step_kwh)).cumsum()
            for others in (before, after)
        )
        if self.max_total_kw:  # what the limit may keep it from, it does not owe
            latest_kwh = np.minimum(latest_kwh, _within(np.diff(soonest_kwh, prepend=0), most_kw * model.hours))
        spare_kwh, room_kwh = taken_kwh - latest_kwh, soonest_kwh - taken_kwh
        return Headroom(power, most_kw - power, (spare_kwh, spare_kwh), (room_kwh, room_kwh))

    def rule(self, planned: Planned) -> Rule:
        orders = {key: power_kw for key, power_kw in planned.shown.items() if key.startswith("visit ")}
        return following(planned)._replace(orders=orders)

    def default_rule(self, state: ConnectedCars, now: StepContext) -> Rule:
        """Return the rule that charges on arrival, as far as the limit allows."""
        return unplanned(inf)

    def guarded(self, rule: Rule, state: ConnectedCars, now: StepContext) -> Rule:
        needed_kw = (
            min(max(self.needed_kw(car, now), 0.0), self.most_kw(car, now)) for car in self.present(state, now)
        )
        return at_least(rule, sum(needed_kw))

    def instructed(self, state: ConnectedCars, rule: Rule) -> ConnectedCars:
        return replace(state, ordered_kw=tuple((key, kw) for key, kw in rule.orders.items() if kw))

    def _most_kw(self, state: ConnectedCars, now: StepContext) -> list[float]:
        per_kwh = 1 / self.charge_efficiency / now.hours
        return [min(self.most_kw(car, now), car.lacking_kwh * per_kwh) for car in self.present(state, now)]

    def feasible_kw(self, state: ConnectedCars, wanted_kw: float, now: StepContext) -> float:
        return min(max(wanted_kw, 0.0), sum(self._most_kw(state, now)), in_step(self.max_total_kw or inf, now))

    def advance(self, state: ConnectedCars, power_kw: float, now: StepContext) -> Outcome:
        """Share the power: first what each car must have now, then what the plan gave it, then by urgency."""
        present, most_kw, orders = self.present(state, now), np.array(self._most_kw(state, now)), dict(state.ordered_kw)
        ordered_kw = np.clip([orders.get(f"visit {car.key}", 0.0) for car in present], 0, most_kw)
        needed_kw = np.array([self.needed_kw(car, now) for car in present])
        due_kw, shares_kw = np.clip(needed_kw, 0, most_kw), np.zeros(len(present))
        for up_to_kw in (due_kw, np.maximum(due_kw, ordered_kw), most_kw):
            shares_kw += levelled(power_kw - shares_kw.sum(), needed_kw - shares_kw, up_to_kw - shares_kw)
        gains_kwh = (shares_kw * self.charge_efficiency * now.hours).tolist()
        cars = (
            replace(car, energy_kwh=car.energy_kwh + gain_kwh) for car, gain_kwh in zip(present, gains_kwh, strict=True)
        )
        after, tallies = self.turn_over(cars, now)
        return Outcome(after, {}, {"cars": sum(self.share(car, now) for car in present)}, tallies)

    def observed(self, state: ConnectedCars, readings: Mapping[str, float], now: StepContext) -> ConnectedCars:
        if CAR_EVENTS not in readings:
            return state
        known, reported = {car.connector: car for car in state.cars}, reported_cars(readings)
        usual = self._unexpected(now) if reported.keys() - known.keys() else None
        cars = []
        for connector, report in reported.items():
            if (car := known.get(connector)) is None:
                assert usual
                car = Car(None, usual.due_s, usual.energy_kwh, usual.target_kwh, 0.0, connector, usual.energy_kwh)
            cars.append(self._as_reported(car, report, now, is_modelled=IS_MODELLED in readings))
        return ConnectedCars(tuple(cars), is_reported=True)

    def _as_reported(self, car: Car, report: ReportedCar, now: StepContext, *, is_modelled: bool) -> Car:
        """Return a car that needs what it has taken if it is full, and else at least a step's charge more."""
        had_kwh = car.arrival_kwh + report.taken_kwh * self.charge_efficiency
        step_kwh = self.max_charge_kw * now.hours * self.charge_efficiency
        target_kwh = had_kwh if report.is_full else max(car.target_kwh, had_kwh + step_kwh)
        return replace(car, energy_kwh=car.energy_kwh if is_modelled else had_kwh, target_kwh=target_kwh)


class Slots:
    """Each step of each car's stay, in one row, so that a plan grows with the stays and not with cars × steps."""

    def __init__(self, jobs: list[Job], steps: int) -> None:
        first, self.end, self.start_kwh, target_kwh, self.late = np.array(jobs, dtype=float).reshape(-1, 5).T
        self._steps, self.first = steps, first.astype(np.int64)
        self.lacking_kwh, self.beyond = np.maximum(target_kwh - self.start_kwh, 0), np.maximum(self.end - steps, 0)
        self.last = np.clip(np.ceil(self.end - 1e-9).astype(np.int64) - 1, self.first, steps - 1)
        self.lengths = self.last + 1 - self.first
        self.offsets = self.lengths.cumsum() - self.lengths
        self.job = np.repeat(np.arange(len(jobs)), self.lengths)
        self.step = np.arange(len(self.job)) + (self.first - self.offsets)[self.job]
        self.share = np.minimum(self.end[self.job] - self.step, 1)
        self.share[self.offsets] -= self.late

    def total(self, by_slot: Floats) -> Floats:
        """Return the sum by step."""
        return np.bincount(self.step, by_slot, self._steps).astype(float)


def grouped(values: Expr, groups: Ints, count: int) -> Expr:
    """The sum of each group, along the last of two axes."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups, minlength=count)
    is_member = np.arange(sizes.max()) < sizes[:, None]
    members = np.zeros(is_member.shape, dtype=np.int64)
    members[is_member] = order
    return (values[:, members] * is_member).sum(-1) if len(groups) else as_expr(np.zeros((1, count)))


def levelled(total: float, wants: Floats, most: Floats) -> Floats:
    """Shares of a total, each up to its most, that leave the largest unmet want as small as can be."""
    if not len(wants):
        return most
    levels = np.sort(np.concatenate([wants, wants - most]))[::-1]
    sums = np.clip(wants - levels[:, None], 0, most).sum(axis=1)
    return np.clip(wants - np.interp(total, sums, levels), 0, most)


def _within(wanted_kwh: Floats, most_kwh: Floats) -> Floats:
    """The running sum of what is served, where each step serves what is waiting up to its most."""
    backlog_kwh = np.cumsum(wanted_kwh - most_kwh)
    return most_kwh.cumsum() + np.minimum(np.minimum.accumulate(backlog_kwh), 0)
