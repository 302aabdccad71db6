"""OpenADR 3 events as values over time, by section 7.3 of the OpenADR 3.1 User Guide."""

import heapq
import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict
from pydantic.alias_generators import to_camel

from gridkeel.live.operators.contract import Period
from gridkeel.live.operators.iso_duration import MEAN_MONTH_S, IsoDuration
from gridkeel.timeseries.timeline import DAY_S

IMPORT_LIMIT, EXPORT_LIMIT = "IMPORT_CAPACITY_LIMIT", "EXPORT_CAPACITY_LIMIT"
DEFAULT_LIMITS = {IMPORT_LIMIT: "IMPORT_CAPACITY_SUBSCRIPTION", EXPORT_LIMIT: "EXPORT_CAPACITY_SUBSCRIPTION"}
LIMITS = (*DEFAULT_LIMITS, *DEFAULT_LIMITS.values())
_REPEATED_DAYS = 14  # how far ahead a repeating event is written out
_MOST_PERIODS = 50_000
_PER_UNIT = {"limit": {"KW": 1.0, "W": 0.001, "MW": 1000.0}, "price": {"KWH": 1.0, "MWH": 0.001}}


def _duration(written: object) -> IsoDuration | None:
    return None if written is None else IsoDuration.parse(written)


def _time(written: object) -> datetime | None:
    """Return the time. None also for the year 1, which stands for now or the end of the interval before."""
    if written is None or str(written).startswith(("0001-", "0000-")):
        return None
    moment = datetime.fromisoformat(str(written))
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def _stamp_s(written: object) -> float:
    try:
        return moment.timestamp() if (moment := _time(written)) else 0.0
    except ValueError:
        return 0.0


class _Object(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)


class _Timing(_Object):
    start: Annotated[datetime | None, BeforeValidator(_time)] = None
    duration: Annotated[IsoDuration | None, BeforeValidator(_duration)] = None


class _Payload(_Object):
    type: str
    values: list[Any]


class _Interval(_Object):
    interval_period: _Timing | None = None
    payloads: list[_Payload] = []


class _Descriptor(_Object):
    payload_type: str
    units: str | None = None
    currency: str | None = None


class _Span(NamedTuple):
    """An interval's start and end, as durations from the last time that the event names."""

    anchor_s: float
    zone: tzinfo
    start: IsoDuration
    end: IsoDuration
    interval: _Interval

    def edges_s(self, shift: IsoDuration = IsoDuration()) -> tuple[float, float]:  # noqa: B008
        start, end = self.start.plus(shift), self.end.plus(shift)
        return start.after(self.anchor_s, self.zone), end.after(self.anchor_s, self.zone)


class Event(_Object):
    priority: int | None = None
    created_date_time: Annotated[float, BeforeValidator(_stamp_s)] = 0.0
    modification_date_time: Annotated[float, BeforeValidator(_stamp_s)] = 0.0
    duration: Annotated[IsoDuration | None, BeforeValidator(_duration)] = None
    targets: list[str | _Payload] | None = None  # names in version 3.1, typed lists in 3.0
    payload_descriptors: list[_Descriptor] | None = None
    interval_period: _Timing | None = None
    intervals: list[_Interval] | None = None

    def is_for(self, names: Iterable[str]) -> bool:
        aimed = {
            str(name) for each in self.targets or () for name in ([each] if isinstance(each, str) else each.values)
        }
        return not aimed or not (own := set(names)) or bool(aimed & own)

    @property
    def kinds(self) -> set[str]:
        return {payload.type for interval in self.intervals or () for payload in interval.payloads}

    def periods(self, kind: str, currency: str, since_s: float) -> list[Period]:
        """Return its periods in kW, or in money a kWh. Raises ValueError with what is wrong."""
        spans = list(self._spans())
        count = sum(len(list(_split(kind, *span.edges_s(), span.interval))) for span in spans)
        if not count:
            return []
        scale, zone = self._scale(kind, currency), spans[0].zone
        first_s, last_s = min(span.edges_s()[0] for span in spans), max(span.edges_s()[1] for span in spans)
        end_s = last_s if self.duration is None else self.duration.after(first_s, zone)
        cycle = IsoDuration(0, last_s - first_s)
        if any(span.end.months for span in spans) and math.isfinite(last_s):
            months = IsoDuration(round(cycle.seconds / MEAN_MONTH_S))
            cycle = months if months.after(first_s, zone) == last_s else cycle
        periods = (
            Period(max(each.start_s, since_s), min(each.end_s, end_s), each.value * scale)
            for shift in (_repetitions(first_s, cycle, end_s, since_s, count) if end_s > last_s else [IsoDuration()])
            for span in spans
            for each in _split(kind, *span.edges_s(shift), span.interval)
        )
        return [period for period in periods if period.start_s < period.end_s]

    def _spans(self) -> Iterator[_Span]:
        default, elapsed = self.interval_period or _Timing(), IsoDuration()
        anchor_s = default.start.timestamp() if default.start else self.created_date_time
        zone = (default.start and default.start.tzinfo) or UTC
        for interval in self.intervals or ():
            own = interval.interval_period or _Timing()
            if (duration := own.duration or default.duration) is None:
                raise ValueError("an interval has no duration")
            if own.start:
                anchor_s, zone, elapsed = own.start.timestamp(), own.start.tzinfo or UTC, IsoDuration()
            elif duration.months and elapsed.seconds:  # the months count from where the days have led
                anchor_s, elapsed = elapsed.after(anchor_s, zone), IsoDuration()
            yield _Span(anchor_s, zone, elapsed, elapsed := elapsed.plus(duration), interval)

    def _scale(self, kind: str, currency: str) -> float:
        described = next((each for each in self.payload_descriptors or () if each.payload_type == kind), None)
        per_unit = _PER_UNIT["limit" if kind in LIMITS else "price"]
        if described and "KWH" in per_unit and (described.currency or currency).upper() != currency.upper():
            raise ValueError(f"its {kind} is in {str(described.currency)[:10]}, and the site's currency is {currency}")
        if described is None or described.units is None:
            return 1.0
        if described.units.upper() not in per_unit:
            raise ValueError(f"its {kind} is in {described.units[:10]}, not in {' or '.join(per_unit)}")
        return per_unit[described.units.upper()]


def _split(kind: str, start_s: float, end_s: float, interval: _Interval) -> Iterator[Period]:
    """Return a period for each value. Several share their interval equally."""
    values = next((payload.values for payload in interval.payloads if payload.type == kind), [])
    least = 0 if kind in LIMITS else -1e9
    if not all(type(value) in (int, float) and least <= value <= 1e9 for value in values):
        raise ValueError(f"a value of its {kind} is no possible number")
    edges_s = [start_s, *(start_s + (end_s - start_s) * (index + 1) / len(values) for index in range(len(values)))]
    return (Period(*edges, value) for edges, value in zip(pairwise(edges_s), values, strict=True))


def _repetitions(first_s: float, cycle: IsoDuration, end_s: float, since_s: float, count: int) -> list[IsoDuration]:
    """Return by how much the intervals are shifted each time, in an event that lasts longer than they do."""
    if (cycle_s := cycle.months * MEAN_MONTH_S + cycle.seconds) <= 0:
        return [IsoDuration()]
    until_s, spare = min(end_s, since_s + _REPEATED_DAYS * DAY_S), bool(cycle.months)  # months differ in length
    cycles = range(
        max(int((since_s - first_s) // cycle_s) - spare, 0), math.ceil((until_s - first_s) / cycle_s) + spare
    )
    if (cycles.stop - cycles.start) * count > _MOST_PERIODS:
        raise ValueError("it repeats too often")
    return [IsoDuration().plus(cycle, times) for times in cycles]


class Claim(NamedTuple):
    rank: tuple[float, ...]  # the lowest wins
    period: Period


def claims(event: Event, kind: str, currency: str, since_s: float) -> list[Claim]:
    """A lower `priority` wins. Between equals, the stricter limit or the newer price does.

    A subscribed capacity is the limit wherever none is scheduled (User Guide, 8.10.1), and a newer one replaces it.
    """
    priority = math.inf if event.priority is None else event.priority
    newness = -max(event.modification_date_time, event.created_date_time)
    scheduled = event.periods(kind, currency, since_s)
    subscribed = event.periods(DEFAULT_LIMITS[kind], currency, since_s) if kind in DEFAULT_LIMITS else []
    return [
        *(Claim((0, priority, period.value if kind in LIMITS else newness), period) for period in scheduled),
        *(Claim((1, priority, newness), period) for period in subscribed),
    ]


def resolved(rivals: Iterable[Claim]) -> list[Period]:
    """Return at each time the winner's value, in order, with equal neighbours joined."""
    waiting = sorted(rivals, key=lambda claim: -claim.period.start_s)
    edges_s = sorted({edge_s for claim in waiting for edge_s in claim.period[:2]})
    active: list[Claim] = []
    periods: list[Period] = []
    for start_s, end_s in pairwise(edges_s):
        while waiting and waiting[-1].period.start_s <= start_s:
            heapq.heappush(active, waiting.pop())
        while active and active[0].period.end_s <= start_s:
            heapq.heappop(active)
        if active:
            value = active[0].period.value
            continues = periods and (periods[-1].end_s, periods[-1].value) == (start_s, value)
            periods.append(Period(periods.pop().start_s if continues else start_s, end_s, value))
    return periods
