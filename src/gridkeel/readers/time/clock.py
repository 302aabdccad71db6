"""From a wall clock to UTC, across the hour that is skipped in spring and the one that is repeated in autumn."""

from dataclasses import dataclass

import numpy as np

from gridkeel.readers.text.zones import ClockChange, clock_changes, offset_at, zone_named
from gridkeel.timeseries.timeline import Bools, Floats, Ints


@dataclass(frozen=True)
class Placed:
    utc_s: Floats
    impossible: Ints  # rows in a skipped hour that cannot stand for the hour before or after it
    unrepeated: Ints  # a row in each repeated hour that the file has only once


def offsets_at(wall_s: Floats, zone_name: str) -> Floats:
    """The zone's offset at each wall time; in a skipped or repeated hour, the one before the change."""
    return _offsets(wall_s, zone_name)[0]


def _offsets(wall_s: Floats, zone_name: str) -> tuple[Floats, list[ClockChange]]:
    zone = zone_named(zone_name)
    changes = clock_changes(zone, wall_s.min(), wall_s.max())
    first_s = changes[0].before_s if changes else offset_at(zone, wall_s[0])
    offsets_s = np.array([first_s, *(change.after_s for change in changes)], dtype=np.float64)
    return offsets_s[np.searchsorted([change.to_s for change in changes], wall_s, side="right")], changes


def place_on_clock(
    wall_s: Floats, stated_s: Floats, zone_name: str, *, ends: bool = False, repeated: Bools | None = None
) -> Placed:
    """Times in UTC. A stated offset holds, and so does a flag on the `repeated` hour. Else row order decides."""
    offsets_s, changes = _offsets(wall_s, zone_name)
    unstated = np.isnan(stated_s)
    newest_first = (np.diff(wall_s) < 0).sum() > (np.diff(wall_s) > 0).sum()
    edges_s = [edge for change in changes for edge in (change.from_s - 3600, change.to_s + 3600)]
    around = np.searchsorted(edges_s, wall_s, side="right")
    near = np.flatnonzero(around % 2)[:: -1 if newest_first else 1]
    impossible, unrepeated = [], []
    for number, change in enumerate(changes):
        rows = near[around[near] == 2 * number + 1]
        inside = _inside(wall_s[rows], change, ends)
        window = rows[inside]
        if not unstated[window].any():
            continue
        if change.goes_back:
            second = (
                repeated[window] if repeated is not None and repeated[window].any() else _second_pass(window, wall_s)
            )
            offsets_s[window] = np.where(second, change.after_s, change.before_s)
            if not second.any() and unstated[window].all() and not inside.all():
                unrepeated.append(window[0])
            continue
        skipped_s, others_s = change.after_s - change.before_s, wall_s[rows[~inside]]
        # Some meters write the very moment of the change on the old clock, and all that follows on the new one.
        is_moment = (wall_s[window] == change.from_s).all() and (
            others_s % skipped_s != change.from_s % skipped_s
        ).any()
        if np.isin(wall_s[window] + skipped_s, others_s).any() and not is_moment:
            if np.isin(wall_s[window] - skipped_s, others_s).any():
                impossible += window[unstated[window]].tolist()
            else:
                offsets_s[window] = change.after_s
    utc_s = wall_s - np.where(unstated, offsets_s, stated_s)
    return Placed(utc_s, np.array(impossible, dtype=np.int64), np.array(unrepeated, dtype=np.int64))


def _inside(wall_s: Floats, change: ClockChange, ends: bool) -> Bools:
    """Return which times are inside a change. A repeated hour's ends run 02:00 to 02:45, or 02:15 to 03:00."""
    if ends and change.goes_back and (wall_s == change.to_s).sum() > max(1, (wall_s == change.from_s).sum()):
        return (wall_s > change.from_s) & (wall_s <= change.to_s)
    return (wall_s >= change.from_s) & (wall_s < change.to_s)


def _second_pass(rows: Ints, wall_s: Floats) -> Bools:
    """Which rows of a repeated hour come after the clock has jumped back or, if the passes are interleaved, second."""
    second = []
    for block in np.split(rows, np.flatnonzero(np.abs(np.diff(rows)) > 1) + 1):  # downloads that overlap
        times_s = wall_s[block]
        jumped = np.maximum.accumulate(np.diff(times_s, prepend=-np.inf) < 0)
        first, stop = np.searchsorted(times_s, times_s), np.searchsorted(times_s, times_s, side="right")
        second.append(jumped if jumped.any() else 2 * (np.arange(len(block)) - first) >= stop - first)
    return np.concatenate(second)
