"""Times of day given as a number: hours from 0, hours ending 1 to 24 or 25, periods 1 to 96, and `1745`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.text import words
from gridkeel.readers.text.cells import Cells, groups, text_of
from gridkeel.readers.text.words import says
from gridkeel.readers.time.clock import offsets_at
from gridkeel.readers.time.columns import COUNT, is_end
from gridkeel.timeseries.timeline import DAY_S, Bools, Floats, Ints

_PERIOD_LENGTHS_S = (3600, 1800, 900, 600, 300)


@dataclass(frozen=True)
class Counts:
    """Each row's place in its day, from 0, and the length of the periods counted."""

    index: Floats
    length_s: Floats
    repeated: Bools
    from_one: bool

    def of(self, rows: Ints) -> Counts:
        return Counts(self.index[rows], self.length_s[rows], self.repeated[rows], self.from_one)


def read_numbers(cells: Cells) -> tuple[Floats, Bools]:
    """The numbers, and which are marked as the repeated hour, like `02X` or `2B`."""
    numbers, repeated = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.bool_)
    for cell, rows in groups(cells):
        if match := COUNT.fullmatch(text_of(cell)):
            numbers[rows], repeated[rows] = int(match[1]), match[2].lower() in ("b", "x", "*")
    return numbers, repeated


def as_clock_digits(numbers: Floats) -> Floats | None:
    """Seconds of the day, if the numbers are times like 1745."""
    known = numbers[~np.isnan(numbers)]
    if known.max(initial=0) < 100 or (known % 100 >= 60).any() or (known % 5).any():
        return None
    return numbers // 100 * 3600 + numbers % 100 * 60


def count_periods(numbers: Floats, repeated: Bools, day: Floats, name: str, place: str, stamp: str | None) -> Counts:
    """Tells whether the numbers count from 0 or 1, and how long a period is."""
    highest, lowest = float(np.nanmax(numbers)), float(np.nanmin(numbers))
    are_hours = highest <= 25 and (says(name, words.HOUR | words.TIME) or highest >= 23)
    length_s = np.full(len(numbers), 3600.0) if are_hours else _lengths(numbers, day, name, place)
    if lowest == 0:
        from_one = stamp == "end" or (stamp is None and is_end(name))
    elif not are_hours or highest >= 24 or stamp or is_end(name) or says(name, words.START):
        from_one = not are_hours or highest >= 24 or (stamp == "end" if stamp else is_end(name))
    elif lowest == 1 and highest == 23:  # the day on which the clocks go forward
        from_one = True
    else:
        raise InputError(f"{place}: column '{name}' may count hours from 0 or from 1. Set `stamp` to start or end.")
    index = numbers - from_one
    # Some publishers call the repeated hour 25, and put it where it belongs.
    in_place = np.flatnonzero((index[1:-1] == 24) & (day[2:] == day[1:-1]) & (index[2:] == index[:-2] + 1)) + 1
    if are_hours:
        index[in_place], repeated[in_place] = index[in_place - 1], True
    return Counts(index, length_s, repeated, from_one)


def _lengths(numbers: Floats, day: Floats, name: str, place: str) -> Floats:
    """Return the periods' lengths, from how many each day has. The first and last day may be cut short."""
    days, which = np.unique(day, return_inverse=True)
    most = np.zeros(len(days))
    np.fmax.at(most, which, numbers)
    lengths_s = np.full(len(days), np.nan)
    for length_s in _PERIOD_LENGTHS_S:
        lengths_s[np.abs(most * length_s - DAY_S) <= 3600 + length_s * (most * length_s < DAY_S)] = length_s
    if np.isnan(lengths_s).all():
        raise InputError(
            f"{place}: no day in column '{name}' is whole, so a period's length is open. Give a whole day."
        )
    known = np.flatnonzero(~np.isnan(lengths_s))
    lengths_s = lengths_s[known[np.minimum(np.searchsorted(known, np.arange(len(days))), len(known) - 1)]]
    if len(days) > 1:
        lengths_s[-1] = min(lengths_s[-2:])
    return lengths_s[which]


def elapsed_offsets(counts: Counts, day: Floats, zone_name: str) -> Floats:
    """Return midnight's offset for each period of a day numbered through its 23 or 25 hours. NaN elsewhere."""
    days = np.unique(day)
    at_midnight_s, at_next_s = (offsets_at(midnights * DAY_S, zone_name) for midnights in (days, days + 1))
    offsets_s = np.full(len(day), np.nan)
    for changing in np.flatnonzero(at_midnight_s != at_next_s):
        rows = day == days[changing]
        day_s = DAY_S + at_midnight_s[changing] - at_next_s[changing]
        index, length_s = counts.index[rows], counts.length_s[rows][0]
        reaches_s = (index.max() + 1) * length_s
        is_straight = len(np.unique(index)) == index.max() + 1 and reaches_s <= day_s
        if (reaches_s > DAY_S) if day_s > DAY_S else is_straight:
            offsets_s[rows] = at_midnight_s[changing]
    return offsets_s
