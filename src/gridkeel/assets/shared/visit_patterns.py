"""Visits that repeat each week, exactly or with a truncated normal spread (Firoozi et al., equations 23 and 24)."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridkeel.model.settings import ClockTime, Conflict, Duration, NonNegative, Settings, check_one_of
from gridkeel.model.when import DAYS, Days
from gridkeel.timeseries.timeline import DAY_S, Timeline, weekday_of

MOST_CARS, MOST_PATTERNS = 1000, 100
_SIGMAS = 3  # where a spread is cut, unless it says
_NORMAL = NormalDist()


class Visit(NamedTuple):
    """One stay of a car. Times are in seconds from 1970."""

    key: int
    arrive_s: float
    depart_s: float
    need_kwh: float  # at the charger, to reach the target; below zero for a car that comes fuller


def truncated_normal(level: float, mean: float, sigma: float, least: float, most: float) -> float:
    """The value with that much probability below it."""
    if sigma == 0:
        return mean
    low, high = (_NORMAL.cdf((end - mean) / sigma) for end in (least, most))
    return min(max(mean + sigma * _NORMAL.inv_cdf(min(max(low + level * (high - low), 1e-12), 1 - 1e-12)), least), most)


class TimeSpread(Settings):
    """A time of day that varies. A time alone will do where it does not."""

    mean: ClockTime = Field(description="The middle of the normal distribution.")
    sigma: Duration = Field("0", validate_default=True, description="Its standard deviation, up to 6h.")
    min: ClockTime | None = Field(None, description="The earliest. Default: three sigmas before the mean.")
    max: ClockTime | None = Field(None, description="The latest. Default: three sigmas after it.")

    @model_validator(mode="after")
    def _stays_near(self) -> Self:
        if self.sigma.total_seconds() > DAY_S / 4:
            raise Conflict("sigma", "is more than 6h. Shorten it, or give several patterns.")
        for key, reach_s in zip(("min", "max"), self._reach_s(), strict=True):
            if reach_s > 0.75 * DAY_S:
                raise Conflict(key, "is on the wrong side of the mean. Give min, mean and max in this order.")
        return self

    def _reach_s(self) -> tuple[float, float]:
        usual_s = _SIGMAS * self.sigma.total_seconds()
        return (
            usual_s if self.min is None else (self.mean - self.min) % DAY_S,
            usual_s if self.max is None else (self.max - self.mean) % DAY_S,
        )

    def at(self, level: float) -> float:
        early_s, late_s = self._reach_s()
        return truncated_normal(level, self.mean, self.sigma.total_seconds(), self.mean - early_s, self.mean + late_s)


class Spread(Settings):
    """An amount that varies. A number alone will do where it does not."""

    mean: NonNegative = Field(description="The middle of the normal distribution.")
    sigma: NonNegative = Field(0.0, description="Its standard deviation.")
    min: NonNegative = Field(0.0, description="The least.")
    max: NonNegative | None = Field(None, description="The most. Default: three sigmas above the mean.")

    @model_validator(mode="after")
    def _holds_its_mean(self) -> Self:
        if self.min > self.mean or (self.max is not None and self.max < self.mean):
            raise Conflict("mean", "is outside min and max. Give min, mean and max in this order.")
        return self

    def at(self, level: float) -> float:
        most = self.mean + _SIGMAS * self.sigma if self.max is None else self.max
        return truncated_normal(level, self.mean, self.sigma, self.min, most)


def _fixed(written: Any) -> Any:
    return written if isinstance(written, dict) else {"mean": written}


Time = Annotated[TimeSpread, BeforeValidator(_fixed, json_schema_input_type=TimeSpread | str)]
Amount = Annotated[Spread, BeforeValidator(_fixed, json_schema_input_type=Spread | float)]


class VisitPattern(Settings):
    """A visit on some days of each week. Any time or amount may be `{mean, sigma, min, max}`."""

    days: Days = Field("all", validate_default=True, description=f"The days of arrival: {DAYS}")
    arrive: Time = Field(description="When it plugs in.")
    depart: Time = Field(description="When it leaves.")
    nights: int | None = Field(
        None, ge=0, le=6, description="The midnights between the two. Default: 0, or 1 unless `depart` is the later."
    )
    energy_kwh: Amount | None = Field(None, description="What it takes from the charger to reach its target.")
    arrival_soc: Amount | None = Field(None, description="In place of that: its state of charge on arrival.")
    cars: int = Field(1, ge=1, le=MOST_CARS, description="How many such visits a day, in a car park.")
    seed: int = Field(0, ge=0, description="Of the draws. Give equal vehicles different seeds.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        check_one_of(self, "energy_kwh", "arrival_soc")
        if self.arrival_soc and max(self.arrival_soc.mean, self.arrival_soc.max or 0) > 1:
            raise Conflict("arrival_soc", "is above 1. Write a share, like 0.4.")
        if self.nights == 0 and self.depart.mean <= self.arrive.mean:
            raise Conflict("nights", "is 0, but depart is not after arrive. Raise it, or leave it out.")
        return self

    @property
    def departure_day(self) -> int:
        return int(self.depart.mean <= self.arrive.mean) if self.nights is None else self.nights


class PatternVisits:
    """The draws of each day follow from the seed and the date alone."""

    def __init__(
        self, patterns: Sequence[VisitPattern], timeline: Timeline, risk: float, target_soc: float, full_kwh: float
    ) -> None:
        """`full_kwh` takes a car from empty to full, at the charger."""
        self._patterns, self._timeline, self._risk = patterns, timeline, risk
        self._target_soc, self._full_kwh = target_soc, full_kwh
        self._days: dict[tuple[int, bool], list[Visit]] = {}

    def during(self, first_s: float, last_s: float) -> list[Visit]:
        visits = self._around(first_s, last_s, drawn=True)
        return sorted((each for each in visits if each.arrive_s <= last_s and each.depart_s > first_s), key=arrival)

    def expected(self, now_s: float, until_s: float) -> list[Visit]:
        visits = self._around(now_s, until_s, drawn=False)
        return sorted((each for each in visits if now_s < each.arrive_s < until_s), key=arrival)

    def due_s(self, visit: Visit) -> float:
        day, index = divmod(visit.key // MOST_CARS, MOST_PATTERNS)
        pattern = self._patterns[index]
        return self._timeline.seconds_on(day + pattern.departure_day, pattern.depart.at(self._risk))

    def _around(self, first_s: float, last_s: float, *, drawn: bool) -> Iterator[Visit]:
        first, last = (self._timeline.period_of(self._timeline.step_holding(each), "day") for each in (first_s, last_s))
        if len(self._days) > 64:
            self._days.clear()
        longest = max((pattern.departure_day for pattern in self._patterns), default=0)
        for day in range(first - longest - 1, last + 2):
            if (day, drawn) not in self._days:
                self._days[day, drawn] = list(self._on(day, drawn=drawn))
            yield from self._days[day, drawn]

    def _on(self, day: int, *, drawn: bool) -> Iterator[Visit]:
        """Yield a day's visits. If not drawn, arrivals are spread evenly over their range, and departures are early."""
        for index, pattern in enumerate(self._patterns):
            if weekday_of(day) not in pattern.days:
                continue
            levels = [[(car + 0.5) / pattern.cars, self._risk, 0.5] for car in range(pattern.cars)]
            if drawn:
                levels = np.random.default_rng([pattern.seed, index, day]).random((pattern.cars, 3)).tolist()
            for car, (arrive, depart, amount) in enumerate(levels):
                arrive_s = self._timeline.seconds_on(day, pattern.arrive.at(arrive))
                depart_s = self._timeline.seconds_on(day + pattern.departure_day, pattern.depart.at(depart))
                if depart_s > arrive_s:
                    key = (day * MOST_PATTERNS + index) * MOST_CARS + car
                    yield Visit(key, arrive_s, depart_s, self._need_kwh(pattern, amount))

    def _need_kwh(self, pattern: VisitPattern, level: float) -> float:
        if pattern.energy_kwh:
            return pattern.energy_kwh.at(level)
        assert pattern.arrival_soc
        return (self._target_soc - min(pattern.arrival_soc.at(level), 1.0)) * self._full_kwh


def arrival(visit: Visit) -> float:
    return visit.arrive_s
