"""Values over intervals of any length, and how they land on a site's steps."""

from dataclasses import dataclass

import numpy as np

from gridkeel.timeseries.timeline import Floats, Ints, Timeline

QUARTER_HOUR_S = 900  # over which most tariffs take a peak


@dataclass(frozen=True)
class Readings:
    """Intervals in time order that do not overlap, in UTC seconds, each with its mean. Missing ones are left out."""

    start_s: Ints
    end_s: Ints
    values: Floats
    notes: tuple[str, ...] = ()
    issued_s: Ints | None = None  # when each became known; the intervals are then in order only within each run


@dataclass(frozen=True)
class Resampled:
    """One value for each step from `start`, NaN where less than half of the step was covered."""

    start: int
    values: Floats
    complete_s: Ints  # when the last reading that a step draws on ended
    quarter_hours: "Resampled | None" = None  # the same readings on steps of 15 minutes, if the site's steps hide them


def resample(readings: Readings, timeline: Timeline) -> Resampled:
    """Each step's time-weighted mean: energy is conserved, and a longer interval's value is held."""
    start_s, end_s = readings.start_s, readings.end_s
    first, stop = timeline.step_holding(start_s[0]), timeline.step_from(end_s[-1])
    edges_s = np.arange(first, stop + 1) * timeline.step_s + timeline.origin_s
    cuts_s = np.concatenate([edges_s, start_s, end_s])
    cuts_s.sort(kind="stable")
    # Between two cuts lies a piece of one step and at most one reading.
    reading = np.maximum(np.searchsorted(start_s, cuts_s[:-1], side="right") - 1, 0)
    inside = (cuts_s[:-1] >= start_s[reading]) & (cuts_s[:-1] < end_s[reading])
    share = np.diff(cuts_s) * inside / timeline.step_s
    step = np.minimum((cuts_s[:-1] - edges_s[0]) // timeline.step_s, stop - first - 1)
    covered = np.bincount(step, share)
    values = np.full(stop - first, np.nan)
    np.divide(np.bincount(step, share * readings.values[reading]), covered, out=values, where=covered >= 0.5 - 1e-9)
    last_reading = np.maximum(np.searchsorted(start_s, edges_s[1:]) - 1, 0)
    is_finer = timeline.step_s > QUARTER_HOUR_S and np.median(end_s - start_s) < timeline.step_s
    finer = resample(readings, Timeline(timeline.zone_name, QUARTER_HOUR_S)) if is_finer else None
    return Resampled(first, values, np.maximum(end_s[last_reading], edges_s[1:]), finer)
