"""Prices and forecasts in an entity's attributes, in the shapes that integrations give them."""

from collections.abc import Mapping
from datetime import datetime, time, timedelta, tzinfo
from typing import Any

from gridkeel.providers.home_assistant.statistics import Interval, number
from gridkeel.providers.rows import from_starts

_STARTS = ("start", "start_time", "startsAt", "period_start", "valid_from", "from", "datetime", "time", "hour", "date")
_ENDS = ("end", "end_time", "period_end", "valid_to", "till", "to")
_VALUES = ("value", "price", "total", "value_inc_vat", "price_per_kwh", "per_kwh", "pv_estimate", "watts", "power")
_UNITS_OF_NAMES = {"pv_estimate": "kW", "watts": "W", "wh_period": "Wh"}  # whatever the entity's own unit is
_LONGEST_S = 3 * 3600


def intervals_in(
    name: str, written: Any, field: str | None, zone: tzinfo, now_s: float
) -> tuple[list[Interval], str | None]:
    """Return an attribute's values, and the unit that their name implies. Raises ValueError with what is wrong.

    It is a list of objects with a time and a value, a mapping from times to values, or a day's numbers.
    """
    if not written:  # tomorrow's, before they are out
        return [], None
    if isinstance(written, Mapping):
        return _from_starts(list(written), list(written.values()), zone), _UNITS_OF_NAMES.get(name)
    if not isinstance(written, list):
        raise ValueError("is no list")
    if not all(isinstance(each, Mapping) for each in written):
        return _of_a_day(name, written, zone, now_s), None
    keys = list(written[0])
    start, end, value = (next((key for key in usual if key in keys), None) for usual in (_STARTS, _ENDS, _VALUES))
    if (value := field or value) not in keys or start is None:
        raise ValueError(
            f"has the fields {', '.join(map(str, keys))}. It needs a time, and `field` must name the value"
        )
    unit = next((unit for known, unit in _UNITS_OF_NAMES.items() if str(value).startswith(known)), None)
    if end is None:
        return _from_starts([each.get(start) for each in written], [each.get(value) for each in written], zone), unit
    return [
        (_time_s(row.get(start), zone), _time_s(row.get(end), zone), number(row.get(value))) for row in written
    ], unit


def _from_starts(times: list[Any], values: list[Any], zone: tzinfo) -> list[Interval]:
    rows: Any = from_starts([_time_s(each, zone) for each in times], [number(each) for each in values], _LONGEST_S)
    return rows


def _of_a_day(name: str, values: list[Any], zone: tzinfo, now_s: float) -> list[Interval]:
    """The numbers share the day equally, which has 23 or 25 hours when the clocks change."""
    if "today" not in name and "tomorrow" not in name:
        raise ValueError("has no times, and is named neither for today nor for tomorrow")
    day = datetime.fromtimestamp(now_s, zone).date() + timedelta(days="tomorrow" in name)
    first_s, stop_s = (datetime.combine(day + timedelta(days=days), time(), zone).timestamp() for days in (0, 1))
    if (length_s := (stop_s - first_s) / len(values)) % 300:
        raise ValueError(f"has {len(values)} values, which do not make up the day")
    return [(first_s + at * length_s, first_s + (at + 1) * length_s, number(each)) for at, each in enumerate(values)]


def _time_s(written: Any, zone: tzinfo) -> float:
    try:
        moment = datetime.fromisoformat(str(written))
    except ValueError:
        raise ValueError(f"has {str(written)[:40]!r} where a date with a time is needed") from None
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def series_attributes(attributes: Mapping[str, Any], zone: tzinfo, now_s: float) -> list[str]:
    """Return the names of the attributes that hold a series, those with times of their own if there are any."""
    timed, plain = list[str](), list[str]()
    for name, written in attributes.items():
        try:
            rows, _ = intervals_in(name, written, None, zone, now_s)
        except ValueError:
            continue
        if any(value == value for _, _, value in rows):
            (plain if isinstance(written, list) and not isinstance(written[0], Mapping) else timed).append(name)
    found = timed or plain
    later = [name.replace("today", "tomorrow") for name in found]  # it is empty until the afternoon
    return list(dict.fromkeys([*found, *(name for name in later if name in attributes)]))
