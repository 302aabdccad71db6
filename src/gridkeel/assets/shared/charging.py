"""What a vehicle and a car park share: cars that come and go.

A plan knows the cars in the State, and expects others. Only the plant, and hindsight, read what really comes.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from math import floor
from typing import Any, Protocol, Self

from pydantic import Field, TypeAdapter, ValidationInfo, ValidatorFunctionWrapHandler, field_validator

from gridkeel.assets.shared.jobs import Job, most_later_kwh, shares_of
from gridkeel.assets.shared.switching import OFF
from gridkeel.assets.shared.taper import PowerBySoc, Taper
from gridkeel.assets.shared.unit_physics import UnitState
from gridkeel.assets.shared.visit_file import LoggedVisits, VisitFile
from gridkeel.assets.shared.visit_patterns import MOST_PATTERNS, PatternVisits, Visit, VisitPattern
from gridkeel.errors import InputError
from gridkeel.model.adjustments import MISSING_AT_DEPARTURE, POSTPONED_ENERGY, Leftover
from gridkeel.model.component import Asset
from gridkeel.model.limits import PositiveRatedPower, in_step
from gridkeel.model.operation import StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, Efficiency, Positive, Share
from gridkeel.timeseries.timeline import DAY_S, Timeline

_REPORTED = -(2**52)


class Visits(Protocol):
    def during(self, first_s: float, last_s: float) -> list[Visit]:
        """What really happens between two times, in order of arrival."""

    def expected(self, now_s: float, until_s: float) -> list[Visit]:
        """The arrivals to plan for, from what is known now."""

    def due_s(self, visit: Visit) -> float:
        """Return by when a car should be charged, from what is known as it arrives."""


@dataclass(frozen=True)
class Car:
    """A car that is plugged in. Energies are in its battery."""

    visit: int | None  # None where a charger reported it: it then stays until the charger says otherwise
    due_s: float
    energy_kwh: float
    target_kwh: float
    ordered_kw: float = 0.0  # not in use; stored states have it
    connector: int = 0  # of a car park, where its chargers reported it
    arrival_kwh: float = 0.0  # what such a car is taken to have come with

    @property
    def key(self) -> int | None:
        """What tells it from the other cars, and from any visit that is expected."""
        return _REPORTED - self.connector if self.connector else self.visit

    @property
    def lacking_kwh(self) -> float:
        return max(self.target_kwh - self.energy_kwh, 0.0)


@dataclass(frozen=True)
class ConnectedCars:
    cars: tuple[Car, ...] = ()
    unit: UnitState = OFF
    ordered_kw: tuple[tuple[str, float], ...] = ()  # each visit's part of a car park's power, for one step
    is_reported: bool = field(default=False, compare=False)  # the charger says who is there, so none is assumed


class Charging(Asset):
    """Charge points. Cars may come and leave at any time, and take power for their share of a step."""

    max_charge_kw: PositiveRatedPower = Field(description="The most that one car takes.")
    max_charge_kw_by_soc: PowerBySoc | None = Field(
        None, description="The same by state of charge, like `{0.8: 11, 1: 2}`: linear between, level beyond."
    )
    capacity_kwh: Positive = Field(60.0, description="A car's battery.")
    charge_efficiency: Efficiency = Field(0.9, description="The share of the energy taken that is stored.")
    target_soc: Share = Field(0.8, description="The state of charge that a car should leave with.")
    visits: list[VisitPattern] | VisitFile = Field(
        [], description="A list of weekly patterns, or a file of visits. Default: only what the charger reports."
    )
    early_departure_risk: float = Field(
        0.1, ge=0, le=0.5, description="Where departures vary: the share of cars that may leave sooner than planned."
    )

    _visits: Visits

    @field_validator("visits", mode="wrap")
    @classmethod
    def _one_form(cls, written: Any, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        """Tell the two forms apart here, so that an error speaks of the one that was meant."""
        if isinstance(written, dict) and "file" in written:
            return VisitFile.model_validate(written, context=info.context)
        if not isinstance(written, list) or len(written) > MOST_PATTERNS:
            example = '[{arrive: "18:00", depart: "07:00", energy_kwh: 10}]'
            raise ValueError(f"must be {{file: ...}}, or a list of up to {MOST_PATTERNS} patterns like {example}.")
        return TypeAdapter(list[VisitPattern]).validate_python(written, context=info.context)

    def loaded(self, loading: LoadContext) -> Self:
        risk, full_kwh = self.early_departure_risk, self.capacity_kwh / self.charge_efficiency
        if isinstance(self.visits, list):
            self._visits = PatternVisits(self.visits, loading.timeline, risk, self.target_soc, full_kwh)
            return self
        try:
            self._visits = LoggedVisits(self.visits, loading, risk)
        except InputError as error:
            raise Conflict("visits", " ".join(error.problems)) from None
        return self

    @cached_property
    def taper(self) -> Taper | None:
        return Taper.of(self.max_charge_kw_by_soc) if self.max_charge_kw_by_soc else None

    @cached_property
    def _seen(self) -> dict[int, dict[int | None, Visit]]:
        return {}

    def during(self, first_s: float, last_s: float) -> list[Visit]:
        return self._visits.during(first_s, last_s)

    def arriving(self, visit: Visit, due_s: float) -> Car:
        target_kwh = self.target_soc * self.capacity_kwh
        energy_kwh = target_kwh - visit.need_kwh * self.charge_efficiency
        return Car(visit.key, due_s, energy_kwh, max(target_kwh, energy_kwh))

    def _unexpected(self, now: StepContext) -> Car:
        """A car that the charger reports: like the visit nearest in time, or else empty and wanted at once."""
        now_s = now.timeline.seconds(now.step)
        near = [each for each in self._visits.expected(now_s - 7 * DAY_S, now_s + DAY_S / 4) if each.depart_s > now_s]
        if near and isinstance(self.visits, list):
            return self.arriving(near[0], near[0].depart_s)
        return Car(None, now_s, 0.0, self.target_soc * self.capacity_kwh)

    def initial_state(self, timeline: Timeline, step: int) -> ConnectedCars:
        now_s = timeline.seconds(step)
        return ConnectedCars(
            tuple(self.arriving(visit, self._visits.due_s(visit)) for visit in self.during(now_s, now_s))
        )

    def jobs(self, model: Problem, state: ConnectedCars) -> dict[int | None, Job]:
        """Return a job for each visit: the cars that are here, then those to come."""
        timeline, span = model.timeline, model.span
        now_s, until_s = timeline.seconds(span.start), timeline.seconds(span.stop)
        visits = model.foreseen(self._visits.expected, self.during)(now_s, until_s)
        known_s = {visit.key: visit.depart_s for visit in model.foreseen([], visits)}
        jobs = {}
        for car in state.cars:
            end = (known_s.get(car.visit, car.due_s) - now_s) / timeline.step_s  # type: ignore[arg-type]
            if end <= 0:  # it is overdue, and may leave at any moment
                end = max(car.lacking_kwh / (self.max_charge_kw * self.charge_efficiency * model.hours), 1.0)
            jobs[car.key] = Job(0, end, car.energy_kwh, car.target_kwh)
        for visit in visits:
            begin, end = ((time_s - now_s) / timeline.step_s for time_s in (visit.arrive_s, visit.depart_s))
            begin = max(begin, 1.0) if state.is_reported and begin > 0 else begin
            if 0 < begin < min(end, model.steps):
                car = self.arriving(visit, visit.depart_s)
                # A guess from the past should not be reported as a car that cannot be charged.
                reach_kwh = car.energy_kwh + (end - begin) * model.hours * self.max_charge_kw * self.charge_efficiency
                target_kwh = min(car.target_kwh, reach_kwh) if visit.key < 0 else car.target_kwh
                jobs.setdefault(visit.key, Job(floor(begin), end, car.energy_kwh, target_kwh, begin % 1))
        return jobs

    def _in_step(self, now: StepContext) -> dict[int | None, Visit]:
        if now.step not in self._seen:
            self._seen.clear()
            visits = self.during(now.timeline.seconds(now.step), now.timeline.seconds(now.step + 1))
            self._seen[now.step] = {visit.key: visit for visit in visits}
        return self._seen[now.step]

    def _newcomers(self, now: StepContext, before_s: float) -> list[Car]:
        """Return the cars that arrive after this step's start and before a time."""
        start_s, visits = now.timeline.seconds(now.step), self._in_step(now).values()
        return [self.arriving(each, self._visits.due_s(each)) for each in visits if start_s < each.arrive_s < before_s]

    def present(self, state: ConnectedCars, now: StepContext) -> tuple[Car, ...]:
        """Return the cars that are there at some time in this step."""
        if state.is_reported:
            return state.cars
        known = {car.visit for car in state.cars}
        new = self._newcomers(now, now.timeline.seconds(now.step + 1))
        return (*state.cars, *(car for car in new if car.visit not in known))

    def share(self, car: Car, now: StepContext) -> float:
        """Return the share of this step for which a car is there."""
        visit, timeline = self._in_step(now).get(car.visit), now.timeline
        late = max(visit.arrive_s - timeline.seconds(now.step), 0) / timeline.step_s if visit else 0.0
        return max(min(self.stay(car, now), 1.0) - late, 0.0)

    def most_kw(self, car: Car, now: StepContext) -> float:
        """Return the highest mean power that the charger and a car allow in this step, were there room for it."""
        share = self.share(car, now)
        return self._tapered_kw(in_step(self.max_charge_kw, now), car.energy_kwh, share * now.hours) * share

    def _tapered_kw(self, limit_kw: float, energy_kwh: float, hours: float) -> float:
        """Return the power for some hours from an energy on, or for negative hours up to it."""
        if self.taper is None:
            return limit_kw
        kwh_per_kw = hours * self.charge_efficiency / 2
        return self.taper.allowed_kw(limit_kw, lambda kw: (energy_kwh + kw * kwh_per_kw) / self.capacity_kwh)

    def stay(self, car: Car, now: StepContext) -> float:
        """Return for how many more steps the car really stays."""
        if car.visit is None:
            return float("inf")
        visit = self._in_step(now).get(car.visit)
        return (visit.depart_s - now.timeline.seconds(now.step)) / now.timeline.step_s if visit else 0.0

    def needed_kw(self, car: Car, now: StepContext) -> float:
        """What it must take in this step to be charged when it is due."""
        later_steps = (car.due_s - now.timeline.seconds(now.step + 1)) / now.timeline.step_s
        least_kwh = car.target_kwh  # at this step's end
        if self.taper is None:
            least_kwh -= most_later_kwh(self.max_charge_kw, later_steps, now) * self.charge_efficiency
        else:
            for ahead, share in reversed(shares_of(min(later_steps, 7 * now.timeline.steps_per_day))):
                if least_kwh < 0:
                    break
                power_kw = self._tapered_kw(in_step(self.max_charge_kw, now, ahead + 1), least_kwh, -share * now.hours)
                least_kwh -= power_kw * share * now.hours * self.charge_efficiency
        return (
            (min(least_kwh, car.target_kwh) - min(car.energy_kwh, car.target_kwh)) / self.charge_efficiency / now.hours
        )

    def leftover(self, state: ConnectedCars, now: StepContext) -> Leftover:
        """Return what the cars have yet to take, but for those that come just as the step ends."""
        end_s = now.timeline.seconds(now.step + 1)
        new = {key for key, visit in self._in_step(now).items() if visit.arrive_s >= end_s}
        ahead_kwh = sum(car.energy_kwh - car.target_kwh for car in state.cars if car.visit not in new)
        return Leftover(POSTPONED_ENERGY, ahead_kwh / self.charge_efficiency)

    def turn_over(self, cars: Iterable[Car], now: StepContext) -> tuple[ConnectedCars, dict[str, float]]:
        """The cars at the step's end, and tallies of those that left."""
        cars = list(cars)
        known = {car.visit for car in cars}
        cars += [car for car in self._newcomers(now, float("inf")) if car.visit not in known]
        missing_kwh = sum(car.lacking_kwh for car in cars if self.stay(car, now) <= 1) / self.charge_efficiency
        staying = tuple(car for car in cars if self.stay(car, now) > 1)
        return ConnectedCars(staying), {MISSING_AT_DEPARTURE: missing_kwh}
