"""Values by season, weekday, holiday and hour."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from gridkeel.errors import InputError
from gridkeel.model.series_forms import FORMS, LoadContext, Quantity, WrittenForm
from gridkeel.model.settings import ClockTime, Conflict, Number, Settings
from gridkeel.model.when import WEEKDAYS, WEEKDAYS_BY_NAME, named_days, one_or_list, one_or_more
from gridkeel.timeseries.archive import Pattern, Track
from gridkeel.timeseries.blocks import Blocks
from gridkeel.timeseries.timeline import DAY_S, Bools, Floats, Ints, Span, Timeline

# A kind of day is its weekday (Monday is 0), and 7 more on a public holiday.
_KINDS = {name: [*days, *(day + 7 for day in days)] for name, days in WEEKDAYS_BY_NAME.items()}
_KINDS |= {"workdays": [*range(5)], "holidays": [*range(7, 14)]}
_DATES = re.compile(r"(\d\d)-(\d\d)(?: to (\d\d)-(\d\d))?")


def _months(written: object) -> frozenset[int]:
    months = one_or_more(written)
    if not all(type(month) is int and 1 <= month <= 12 for month in months):
        raise ValueError("must list months by their numbers from 1 to 12, like [11, 12, 1].")
    return frozenset(months)  # type: ignore[arg-type]


def _dates(written: object) -> tuple[tuple[int, int], ...]:
    return tuple(_date_range(str(each).strip()) for each in one_or_more(written))


def _date_range(text: str) -> tuple[int, int]:
    """The first and the last date, each as 100 × month + day."""
    try:
        numbers = [int(group) for group in _DATES.fullmatch(text).groups() if group]  # type: ignore[union-attr]
        first, last = date(2000, *numbers[:2]), date(2000, *numbers[-2:])
    except (AttributeError, ValueError):
        raise ValueError(f"'{text[:40]}' is no date. Write month and day, like 12-24 or 06-15 to 09-15.") from None
    return 100 * first.month + first.day, 100 * last.month + last.day


Months = Annotated[frozenset[int], PlainValidator(_months), one_or_list({"type": "integer"})]
_Days = Annotated[frozenset[int], named_days(_KINDS), one_or_list({"enum": list(_KINDS)})]
_Dates = Annotated[tuple[tuple[int, int], ...], PlainValidator(_dates), one_or_list({"type": "string"})]


class Days(NamedTuple):
    date: Ints  # 100 × month + day
    kind: Ints

    @classmethod
    def of(cls, span: Span) -> Days:
        return cls(_month_and_day(span.period("day")), span.weekday + 7 * span.holiday)


def _month_and_day(days: Ints) -> Ints:
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return 100 * (months.astype(np.int64) % 12 + 1) + (dates - months).astype(np.int64) + 1


class Times(Settings):
    """The times that meet all of some conditions, by the site's clock."""

    months: Months | None = Field(None, description="In these months; January is 1. Default: all.")
    dates: _Dates | None = Field(None, description="On these dates of each year: `12-24`, or `06-15 to 09-15`.")
    days: _Days = Field(
        "all",
        validate_default=True,
        description="On these days. `workdays` are the `weekdays` that are no public `holidays` of the site's country.",
    )
    start: ClockTime = Field("00:00", alias="from", validate_default=True, description="From this time of day.")
    end: ClockTime = Field(
        "24:00", alias="to", validate_default=True, description="Up to this time. Before `from`, it means overnight."
    )

    @model_validator(mode="after")
    def _lasts(self) -> Times:
        if self.start == self.end:
            raise Conflict("to", "is the same as `from`. For the whole day, leave both out.")
        return self

    @property
    def needs_holidays(self) -> bool:
        return any((weekday in self.days) != (weekday + 7 in self.days) for weekday in range(7))

    def on(self, days: Days) -> Bools:
        holds = np.isin(days.kind, list(self.days))
        if self.months:
            holds &= np.isin(days.date // 100, list(self.months))
        if self.dates:
            holds &= np.any([_within(days.date, first, last + 1) for first, last in self.dates], axis=0)
        return holds


def _within(values: Ints, start: int, stop: int) -> Bools:
    """Return whether a value is in a range, which wraps round where `stop` is not after `start`."""
    return (values >= start) & (values < stop) if start < stop else (values >= start) | (values < stop)


class Calendar(Blocks):
    """Rows of values. At each time, the first that holds counts."""

    def __init__(self, rows: Sequence[tuple[Times, float]], *, highest: bool = False) -> None:
        """A step in which the value changes gets its mean, or its `highest`."""
        self._rows, self._highest = rows, highest
        self._edges_s = np.array(sorted({0, DAY_S, *(edge for times, _ in rows for edge in (times.start, times.end))}))
        super().__init__(self._by_step)

    def lacks_country(self, timeline: Timeline) -> str | None:
        if timeline.country is None and any(times.needs_holidays for times, _ in self._rows):
            return "depends on public holidays. Give the site a `country`, like `country: SE`."
        return None

    def first_gap(self) -> str | None:
        """A time at which no row holds, in words."""
        dates = _month_and_day(np.arange(366) + 730)  # 1972, a leap year
        days = Days(np.tile(dates, 14), np.repeat(np.arange(14), len(dates)))
        for day, piece in np.argwhere(np.isnan(self._by_piece(days, np.nan)))[:1]:
            holiday, weekday = divmod(int(days.kind[day]), 7)
            clock = "{:02}:{:02}".format(*divmod(self._edges_s[piece] // 60, 60))
            when = "{:02}-{:02}".format(*divmod(days.date[day], 100))
            return f"{clock} on {when}, where that is a {WEEKDAYS[weekday]}{' and a holiday' * holiday}"
        return None

    def _by_step(self, span: Span) -> Floats:
        values, start_s = self._by_piece(Days.of(span), 0.0), span.second_of_day[:, None]
        seconds = np.diff(np.clip(self._edges_s, start_s, start_s + span.timeline.step_s))
        shares = seconds / seconds.sum(axis=1, keepdims=True)
        return (values * (shares > 0)).max(axis=1) if self._highest else (values * shares).sum(axis=1)

    def _by_piece(self, days: Days, otherwise: float) -> Floats:
        """Days × the pieces into which the rows cut a day."""
        starts_s = np.array([start for start, _ in pairwise(self._edges_s)])
        values = np.full((len(days.date), len(starts_s)), otherwise)
        for times, value in reversed(self._rows):
            values[np.ix_(times.on(days), _within(starts_s, times.start, times.end))] = value
        return values


class ScheduleRow(Times):
    """A value, and the times at which it holds."""

    value: Number = Field(description="In the key's unit.")


@FORMS.register("schedule")
class Schedule(WrittenForm):
    """Values by season, weekday, holiday and hour, on the site's clock."""

    schedule: list[ScheduleRow] = Field(
        min_length=1, max_length=600, description="The first row that holds gives the value. One must hold at any time."
    )

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        values = self.with_formula(np.array([row.value for row in self.schedule])).tolist()
        calendar = Calendar(list(zip(self.schedule, values, strict=True)))
        if problem := calendar.lacks_country(loading.timeline):
            raise InputError(problem)
        if gap := calendar.first_gap():
            raise InputError(f"has no value for {gap}. End the schedule with a row that has only a `value`.")
        return Pattern(calendar.over)
