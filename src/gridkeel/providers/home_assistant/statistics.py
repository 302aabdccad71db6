"""An entity's past: from Home Assistant's statistics, or else from the few days of states that it keeps."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from gridkeel.errors import suggest
from gridkeel.providers.home_assistant.session import Session
from gridkeel.providers.provider import Refusal
from gridkeel.providers.rows import utc
from gridkeel.readers.text.units import MeasurementUnit, parse_unit
from gridkeel.timeseries.timeline import DAY_S

HOUR_S, _SHORT_S = 3600, 300
_PERIODS = {HOUR_S: "hour", _SHORT_S: "5minute"}
_UNITS = {"energy": "kWh", "power": "kW", "temperature": "°C", "speed": "m/s"}  # by Home Assistant's class of unit
_SHORT_KEPT_S = 31 * DAY_S  # the most that is asked for at five minutes
_LONGEST_GAP_S = DAY_S

Means = dict[float, float]  # by the start of each period
Interval = tuple[float, float, float]  # start, end and mean


class Statistic(NamedTuple):
    id: str
    field: str  # `change`, `mean` or `state`
    unit: MeasurementUnit | None  # of its rows; a counter's are turned into kW


def statistics_in(session: Session) -> dict[str, Statistic]:
    found = {}
    for each in session.ask("recorder/list_statistic_ids"):
        written = each.get("display_unit_of_measurement") or each.get("statistics_unit_of_measurement")
        unit = parse_unit(_UNITS.get(each.get("unit_class")) or str(written))
        if each.get("has_sum") and unit and unit.base == "kWh":
            found[each["statistic_id"]] = Statistic(each["statistic_id"], "change", parse_unit("kW"))
        else:
            field = "mean" if each.get("has_mean") or each.get("mean_type") else "state"
            found[each["statistic_id"]] = Statistic(each["statistic_id"], field, unit)
    return found


def means(
    session: Session, statistics: Iterable[Statistic], first_s: float, stop_s: float, period_s: int = HOUR_S
) -> dict[str, Means]:
    """Return each statistic's means, in its `unit`. NaN marks a counter's gap that is too long to fill."""
    by_id = {each.id: each for each in statistics}
    if not by_id or first_s >= stop_s:
        return {id: {} for id in by_id}
    answer = session.ask(
        "recorder/statistics_during_period",
        start_time=utc(first_s),
        end_time=utc(stop_s),
        period=_PERIODS[period_s],
        units=_UNITS,
        statistic_ids=list(by_id),
        types=sorted({each.field for each in by_id.values()}),
    )
    found = {}
    for id, each in by_id.items():
        rows = {row["start"] / 1000: row[each.field] for row in answer.get(id, ()) if row.get(each.field) is not None}
        found[id] = counter_power(rows, period_s) if each.field == "change" else rows
    return found


def counter_power(changes_kwh: Means, period_s: int) -> Means:
    """Return a counter's mean power. The row after a gap holds the energy of the whole gap.

    If that is no more than one period can hold, the counter was asleep, as PV is at night. Otherwise it is spread.
    """
    starts_s, per_hour = sorted(changes_kwh), HOUR_S / period_s
    power_kw = {start_s: changes_kwh[start_s] * per_hour for start_s in starts_s}
    most_kw = max((power_kw[end] for start, end in pairwise(starts_s) if end - start == period_s), default=0.0)
    for before_s, after_s in pairwise(starts_s):
        if not (gap_s := range(int(before_s) + period_s, int(after_s), period_s)):
            continue
        if after_s - before_s > _LONGEST_GAP_S and power_kw[after_s]:
            power_kw |= dict.fromkeys([*gap_s, after_s], float("nan"))
        elif power_kw[after_s] <= most_kw / 2:
            power_kw |= dict.fromkeys(gap_s, 0.0)
        else:
            power_kw |= dict.fromkeys([*gap_s, after_s], power_kw[after_s] / (len(gap_s) + 1))
    return power_kw


def summed(terms: Sequence[tuple[Statistic, float]], found: Mapping[str, Means]) -> Means:
    """Return the signed sum. A counter adds 0 before its first row and after its last, and any other term a gap."""
    return {
        start_s: sum(
            sign * found[each.id].get(start_s, 0.0 if each.field == "change" else float("nan")) for each, sign in terms
        )
        for start_s in sorted({start_s for each, _ in terms for start_s in found[each.id]})
    }


def past(
    session: Session, signs: Mapping[str, float], first_s: float, stop_s: float, now_s: float
) -> tuple[list[Interval], MeasurementUnit | None]:
    """Return the signed sum of some entities, at five minutes where that is still kept, and its unit."""
    known = statistics_in(session)
    if missing := [id for id in signs if id not in known]:
        if len(signs) == 1 and missing[0] in session.states:
            return _from_states(session, missing[0], signs[missing[0]], first_s, min(stop_s, now_s))
        raise Refusal(f"has no statistics of {missing[0]}. {suggest(missing[0], known)}", is_bad_input=True)
    terms = [(known[id], sign) for id, sign in signs.items()]
    statistics = [each for each, _ in terms]
    if len({each.unit and (each.unit.base, each.unit.factor) for each in statistics}) > 1:
        raise Refusal(f"has {', '.join(signs)} in units that cannot be added", is_bad_input=True)
    early_s = first_s // HOUR_S * HOUR_S - 2 * _LONGEST_GAP_S  # so that a gap at the start is seen as one
    hours = summed(terms, means(session, statistics, early_s, stop_s))
    shorts = means(session, statistics, max(early_s, now_s - _SHORT_KEPT_S), stop_s, _SHORT_S)
    rows = finest(hours, summed(terms, shorts))
    return [row for row in rows if row[1] > first_s], statistics[0].unit


def finest(hours: Means, shorts: Means) -> list[Interval]:
    """Return five-minute rows for the hours that they make up, or that are not over, and hourly rows for the rest."""
    rows: list[Interval] = []
    for hour_s in sorted({*hours, *(start_s // HOUR_S * HOUR_S for start_s in shorts)}):
        parts = [
            (at, at + _SHORT_S, shorts[at]) for at in range(int(hour_s), int(hour_s) + HOUR_S, _SHORT_S) if at in shorts
        ]
        mean = sum(part[2] for part in parts) * _SHORT_S / HOUR_S
        is_whole = len(parts) * _SHORT_S == HOUR_S and abs(mean - hours.get(hour_s, mean)) <= 0.01 * abs(mean) + 1e-6
        rows += parts if is_whole or hour_s not in hours else [(hour_s, hour_s + HOUR_S, hours[hour_s])]
    return rows


def _from_states(
    session: Session, entity: str, sign: float, first_s: float, stop_s: float
) -> tuple[list[Interval], MeasurementUnit | None]:
    unit = parse_unit(str(session.states[entity]["attributes"].get("unit_of_measurement")))
    if unit and unit.base == "kWh":
        raise Refusal(f"keeps no statistics of {entity}. Give that sensor a state_class", is_bad_input=True)
    period = {"start_time": utc(first_s), "end_time": utc(stop_s + 60)}
    answer = session.ask("history/history_during_period", entity_ids=[entity], no_attributes=True, **period)
    changes = [*((round(each["lu"]), each["s"]) for each in answer.get(entity, ())), (round(stop_s), "")]
    return [(start, end, sign * number(state)) for (start, state), (end, _) in pairwise(changes) if end > start], unit


def number(written: Any) -> float:
    try:
        return float(written)
    except (TypeError, ValueError):
        return float("nan")
