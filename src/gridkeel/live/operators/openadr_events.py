"""OpenADR 3 events as values over time, by section 7.3 of the OpenADR 3.1 User Guide."""

import heapq
import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict
from pydantic.alias_generators import to_camel

from gridkeel.live.operators.contract import Period
from gridkeel.timeseries.timeline import DAY_S

IMPORT_LIMIT, EXPORT_LIMIT = "IMPORT_CAPACITY_LIMIT", "EXPORT_CAPACITY_LIMIT"
_REPEATED_DAYS = 14  # how far ahead a repeating event is written out
_MOST_PERIODS = 50_000
_FOREVER_S = 100 * 365 * DAY_S
_DURATION = re.compile(r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?")
_DURATION_UNITS_S = (365 * DAY_S, 30 * DAY_S, 7 * DAY_S, DAY_S, 3600, 60, 1)
_PER_UNIT = {"limit": {"KW": 1.0, "W": 0.001, "MW": 1000.0}, "price": {"KWH": 1.0, "MWH": 0.001}}


def _duration_s(written: object) -> float | None:
    if written is None:
        return None
    if not isinstance(written, str) or not (found := _DURATION.fullmatch(written)):
        raise ValueError("is no ISO 8601 duration")
    seconds = sum(float(count or 0) * unit_s for count, unit_s in zip(found.groups(), _DURATION_UNITS_S, strict=True))
    return math.inf if seconds >= _FOREVER_S else seconds


def _time_s(written: object) -> float | None:
    """Return seconds from 1970. None also for the year 1, which stands for now or the end of the interval before."""
    if written is None or str(written).startswith(("0001-", "0000-")):
        return None
    moment = datetime.fromisoformat(str(written))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _stamp_s(written: object) -> float:
    try:
        return _time_s(written) or 0.0
    except ValueError:
        return 0.0


class _Object(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)


class _Timing(_Object):
    start: Annotated[float | None, BeforeValidator(_time_s)] = None
    duration: Annotated[float | None, BeforeValidator(_duration_s)] = None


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


class Event(_Object):
    priority: int | None = None
    created_date_time: Annotated[float, BeforeValidator(_stamp_s)] = 0.0
    modification_date_time: Annotated[float, BeforeValidator(_stamp_s)] = 0.0
    duration: Annotated[float | None, BeforeValidator(_duration_s)] = None
    targets: list[str | _Payload] | None = None  # names in version 3.1, typed lists in 3.0
    payload_descriptors: list[_Descriptor] | None = None
    interval_period: _Timing | None = None
    intervals: list[_Interval] | None = None

    def is_for(self, names: Iterable[str]) -> bool:
        aimed = {
            str(name) for each in self.targets or () for name in ([each] if isinstance(each, str) else each.values)
        }
        return not aimed or not (own := set(names)) or bool(aimed & own)

    def periods(self, kind: str, currency: str, since_s: float) -> list[Period]:
        """Return its periods in kW, or in money a kWh. Raises ValueError with what is wrong."""
        spans = list(self._spans())
        once = [period for span in spans for period in _split(kind, *span)]
        if not once:
            return []
        scale = self._scale(kind, currency)
        first_s, last_s = min(span[0] for span in spans), max(span[1] for span in spans)
        end_s = last_s if self.duration is None else first_s + self.duration
        shifts_s = _repetitions(first_s, last_s, end_s, since_s, len(once))
        periods = (
            Period(max(each.start_s + shift_s, since_s), min(each.end_s + shift_s, end_s), each.value * scale)
            for shift_s in shifts_s
            for each in once
        )
        return [period for period in periods if period.start_s < period.end_s]

    def _spans(self) -> Iterator[tuple[float, float, _Interval]]:
        default = self.interval_period or _Timing()
        end_s = self.created_date_time if default.start is None else default.start
        for interval in self.intervals or ():
            own = interval.interval_period or _Timing()
            duration_s = default.duration if own.duration is None else own.duration
            if duration_s is None:
                raise ValueError("an interval has no duration")
            start_s = end_s if own.start is None else own.start
            end_s = start_s + duration_s
            yield start_s, end_s, interval

    def _scale(self, kind: str, currency: str) -> float:
        described = next((each for each in self.payload_descriptors or () if each.payload_type == kind), None)
        per_unit = _PER_UNIT["limit" if kind in (IMPORT_LIMIT, EXPORT_LIMIT) else "price"]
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
    least = 0 if kind in (IMPORT_LIMIT, EXPORT_LIMIT) else -1e9
    if not all(type(value) in (int, float) and least <= value <= 1e9 for value in values):
        raise ValueError(f"a value of its {kind} is no possible number")
    edges_s = [start_s, *(start_s + (end_s - start_s) * (index + 1) / len(values) for index in range(len(values)))]
    return (Period(*edges, value) for edges, value in zip(pairwise(edges_s), values, strict=True))


def _repetitions(first_s: float, last_s: float, end_s: float, since_s: float, count: int) -> list[float]:
    """Return by how much the intervals are shifted each time. They repeat if the event lasts longer than they do."""
    if end_s <= last_s or last_s <= first_s:
        return [0.0]
    cycle_s = last_s - first_s
    until_s = min(end_s, since_s + _REPEATED_DAYS * DAY_S)
    cycles = range(max(int((since_s - first_s) // cycle_s), 0), math.ceil((until_s - first_s) / cycle_s))
    if (cycles.stop - cycles.start) * count > _MOST_PERIODS:
        raise ValueError("it repeats too often")
    return [cycle * cycle_s for cycle in cycles]


class Claim(NamedTuple):
    rank: tuple[float, float]  # the lowest wins
    period: Period


def claims(event: Event, kind: str, currency: str, since_s: float) -> list[Claim]:
    """A lower `priority` wins. Between equals, the stricter limit or the newer price does."""
    priority = math.inf if event.priority is None else event.priority
    newness = -max(event.modification_date_time, event.created_date_time)
    return [
        Claim((priority, period.value if kind in (IMPORT_LIMIT, EXPORT_LIMIT) else newness), period)
        for period in event.periods(kind, currency, since_s)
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
