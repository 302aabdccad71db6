"""Whether 01/02/2024 is in January or in February."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.text.stamps import DateOrder, Stamps, days_from
from gridkeel.timeseries.timeline import Floats

_MONTH_FIRST_ZONES = (
    *("US/", "America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Phoenix"),
    *("America/Detroit", "America/Anchorage", "America/Boise", "America/Indiana", "Pacific/Honolulu"),
)


@dataclass(frozen=True)
class Clues:
    """What is known beside the dates, for when they alone do not tell."""

    place: Callable[[int], str]
    text: Callable[[int], str]
    zone_name: str | None = None
    is_european: bool = False  # the file has semicolons, or names a European clock
    fits_clock: Callable[[Floats], bool] = lambda days: False  # its repeated hour falls on a day that has one


def order_in(label: str) -> DateOrder | None:
    """Return the order from a column's name like `Date (MM/DD/YYYY)`."""
    if re.search(r"\b(dd|tt|jj|gg)\W?mm\W?(yy|jj|aa)", label, re.IGNORECASE):
        return "day_first"
    return "month_first" if re.search(r"\bmm\W?dd\W?yy", label, re.IGNORECASE) else None


def settle_days(stamps: Stamps, order: DateOrder | None, clues: Clues) -> tuple[Floats, tuple[str, ...]]:
    """Each row's day from 1970, and a note if the order of day and month had to be assumed."""
    if order or not stamps.unordered.any():
        return stamps.days(order or "day_first"), ()
    readings = _possible(stamps)
    if len(readings) > 1:
        readings = _most_compact(readings)
    if len(readings) > 1 and (stamps.unordered == ord("/")).any():  # hardly anyone writes 24/06/13
        readings = {order: days for order, days in readings.items() if order != "year_first"}
    if len(readings) > 1:
        readings = {order: days for order, days in readings.items() if clues.fits_clock(days)} or readings
    first, *others = readings.values()
    if all(np.array_equal(first, days, equal_nan=True) for days in others):
        _refuse_half_swapped(first, clues)
        return first, ()
    row = int(np.argmax((stamps.unordered > 0) & (first != others[0])))
    doubt = f"{clues.place(row)}: nothing in the file proves the order of day and month in '{clues.text(row)}'"
    is_american = (clues.zone_name or "").startswith(_MONTH_FIRST_ZONES)
    usual: DateOrder = "month_first" if is_american else "day_first"
    if is_american == clues.is_european or usual not in readings:
        raise InputError(f"{doubt}. Set `date_order` to {' or '.join(readings)}.")
    return readings[usual], (f"{doubt}. Taken as {usual}, as is usual there; `date_order` settles it.",)


def _refuse_half_swapped(days: Floats, clues: Clues) -> None:
    """A spreadsheet set to another country turns round the dates that it can, up to the 12th, and leaves the rest."""
    rows = np.flatnonzero(~np.isnan(days) & (np.diff(days, prepend=np.nan) != 0))
    dates = days[rows].astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    day = (dates - months).astype(np.int64) + 1
    turned = np.where(day <= 12, days_from(year + 1970, day, month + 1), days[rows])
    leaps, leaps_if_turned = (np.flatnonzero(np.abs(np.diff(each)) > 20) for each in (days[rows], turned))
    if len(leaps) >= 3 * (1 + len(leaps_if_turned)) and (day > 12).any():
        row = int(rows[leaps[0] + 1])
        raise InputError(
            f"{clues.place(row)}: day and month seem swapped in '{clues.text(row)}' and other dates up to the 12th, "
            "as a spreadsheet does. Use the original download, or set `date_order` to read them as they stand."
        )


def _possible(stamps: Stamps) -> dict[DateOrder, Floats]:
    """The orders under which the fewest dates are impossible. With dots, the day comes first if it can."""
    unordered = stamps.unordered > 0
    orders: list[DateOrder] = ["day_first", "month_first"]
    if (stamps.year[unordered] < 100).all():
        orders.append("year_first")
    readings = {order: stamps.days(order) for order in orders}
    failures = {order: np.isnan(days).sum() for order, days in readings.items()}
    readings = {order: days for order, days in readings.items() if failures[order] == min(failures.values())}
    if "day_first" in readings and (stamps.unordered[unordered] == ord(".")).all():
        return {"day_first": readings["day_first"]}
    return readings


def _most_compact(readings: dict[DateOrder, Floats]) -> dict[DateOrder, Floats]:
    """Read in the wrong order, days that follow each other lie months apart."""
    distinct = {order: np.unique(days[~np.isnan(days)]) for order, days in readings.items()}
    some = next(iter(distinct))
    if len(distinct[some]) < 2:
        return readings
    if len(distinct[some]) == len(readings[some]) and any(map(_are_firsts_of_months, distinct.values())):
        return readings  # a row for each day, or for each month
    spans = {order: np.ptp(days) if len(days) else np.inf for order, days in distinct.items()}
    return {order: days for order, days in readings.items() if spans[order] <= 4 * min(spans.values())}


def _are_firsts_of_months(days: Floats) -> bool:
    dates = days.astype(np.int64).astype("datetime64[D]")
    return bool((dates.astype("datetime64[M]") == dates).all())
