"""Several series as one: files that follow each other, and sums such as import minus export."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.questions import Overlap
from gridkeel.readers.tables.table import BLOCK_ROWS
from gridkeel.readers.values.file_series import FileSeries
from gridkeel.timeseries.resampling import Readings
from gridkeel.timeseries.timeline import Floats, Ints, plain_utc


def joined(parts: Sequence[FileSeries], duplicates: str | None) -> FileSeries:
    """Files of different layouts, in the first one's unit. Where they overlap they must agree."""
    whole = parts[0]
    for part in parts[1:]:
        values = _in_unit_of(whole, part)
        start_s, end_s = np.append(whole.start_s, part.start_s), np.append(whole.end_s, part.end_s)
        order = np.argsort(start_s, kind="stable")
        start_s, end_s, values = start_s[order], end_s[order], np.append(whole.values, values)[order]
        same = (start_s[1:] == start_s[:-1]) & (end_s[1:] == end_s[:-1])
        clashes = np.where(same, ~np.isclose(values[1:], values[:-1]) & (not duplicates), start_s[1:] < end_s[:-1])
        if clashes.any():
            when = plain_utc(start_s[np.argmax(clashes) + 1])
            remedy = (
                "Set `duplicates` to first, last or sum" if same[np.argmax(clashes)] else "Cut the overlap from one"
            )
            raise Overlap(f"{part.file}: overlaps {whole.file} at {when} UTC with other values. {remedy}.")
        if duplicates == "sum":
            values[1:][same] += values[:-1][same]
        kept = np.append(True, ~same) if duplicates == "first" else np.append(~same, True)
        notes = (*whole.notes, *part.notes)
        whole = replace(whole, start_s=start_s[kept], end_s=end_s[kept], values=values[kept], notes=notes)
    return whole


def _in_unit_of(first: FileSeries, other: FileSeries) -> Floats:
    ours, theirs = first.unit, other.unit
    if first.is_meter == other.is_meter and not ours and not theirs:
        return other.values
    if first.is_meter == other.is_meter and ours and theirs and ours.currencies[:1] == theirs.currencies[:1]:
        ratio, hours = theirs.factor / ours.factor, (other.end_s - other.start_s) / 3600
        if ours.base == theirs.base:
            return other.values * ratio + (theirs.offset - ours.offset) / ours.factor
        if {ours.base, theirs.base} == {"kW", "kWh"}:
            return other.values * ratio * (hours if ours.base == "kWh" else 1 / hours)
    raise Overlap(
        f"{other.place}: is not in a unit like that of {first.place}, so they cannot be joined. "
        "Set `unit` and `cumulative` if they are the same."
    )


def added(main: Readings, term: Readings, sign: int, place: str) -> Readings:
    """The sum or difference wherever both have a value, on the finer of their steps."""
    values, finer = np.empty(len(main.values)), {}
    for first in range(0, len(values), BLOCK_ROWS):
        rows = slice(first, first + BLOCK_ROWS)
        start_s, end_s, sums = _added(Readings(main.start_s[rows], main.end_s[rows], main.values[rows]), term, sign)
        if len(sums) == len(values[rows]):
            values[rows] = sums
        else:
            finer[first] = start_s, end_s, sums
    start_s, end_s = main.start_s, main.end_s
    if finer:
        own = {first: slice(first, first + BLOCK_ROWS) for first in range(0, len(values), BLOCK_ROWS)}
        blocks = [finer.get(first, (start_s[rows], end_s[rows], values[rows])) for first, rows in own.items()]
        start_s, end_s, values = (np.concatenate(each) for each in zip(*blocks, strict=True))
    both, notes = ~np.isnan(values), [*main.notes, *term.notes]
    del term  # of a long series, each copy counts
    if not both.any():
        raise InputError(
            f"{place}: has no time in common with its `{'plus' if sign > 0 else 'minus'}`. Check both. "
            "If they are registers that take turns, set `missing` to zero."
        )
    if not both.all():
        start_s, end_s, values = start_s[both], end_s[both], values[both]
    share = (end_s.sum() - start_s.sum()) / (main.end_s.sum() - main.start_s.sum())
    if share < 0.98:
        notes.append(f"{place}: {1 - share:.0%} of it is left out, where what is added or subtracted has no value.")
    return Readings(start_s, end_s, values, tuple(dict.fromkeys(notes)))


def _added(main: Readings, term: Readings, sign: int) -> tuple[Ints, Ints, Floats]:
    """Return the intervals of `main`, cut at the term's edges, and the sums; NaN where the term has no value."""
    near = slice(np.searchsorted(term.end_s, main.start_s[0]), np.searchsorted(term.start_s, main.end_s[-1]))
    cuts_s = np.concatenate([main.start_s, main.end_s, term.start_s[near], term.end_s[near]])
    cuts_s.sort(kind="stable")
    cuts_s = cuts_s[np.append(True, cuts_s[1:] != cuts_s[:-1])]
    own = _at(main, cuts_s[:-1])
    kept = ~np.isnan(own)
    return cuts_s[:-1][kept], cuts_s[1:][kept], own[kept] + sign * _at(term, cuts_s[:-1][kept])


def _at(readings: Readings, times_s: Ints) -> Floats:
    index = np.searchsorted(readings.start_s, times_s, side="right") - 1
    return np.where((index >= 0) & (times_s < readings.end_s[index]), readings.values[index], np.nan)


def net_among(blocks: Sequence[FileSeries]) -> int | None:
    """Which of three series is a meter's net, if the other two are its import and its export."""
    if len(blocks) != 3 or not all(np.array_equal(each.start_s, blocks[0].start_s) for each in blocks):
        return None
    for order in permutations(range(3)):
        net, taken, fed_in = (blocks[index].values for index in order)
        are_flows = taken.min() >= 0 and (fed_in.max() <= 0 or (fed_in.min() >= 0 and net.min() < 0 < net.max()))
        if are_flows and np.allclose(net, taken - np.abs(fed_in), atol=0.002 * np.abs(net).max()):
            return order[0]
    return None
