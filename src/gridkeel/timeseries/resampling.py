"""Values over intervals of any length, and how they land on a site's steps."""

from dataclasses import dataclass

import numpy as np

from gridkeel.timeseries.timeline import Floats, Ints, Timeline

QUARTER_HOUR_S = 900  # over which most tariffs take a peak
_BLOCK_READINGS = 100_000  # are resampled at a time, to bound the memory


@dataclass(frozen=True)
class Readings:
    """Intervals in time order that do not overlap, in UTC seconds, each with its mean. Missing ones are left out."""

    start_s: Ints
    end_s: Ints
    values: Floats
    notes: tuple[str, ...] = ()
    issued_s: Ints | None = None  # when each became known; the intervals are then in order only within each run

    @property
    def energy_kwh(self) -> float:
        """Return the energy, if the values are in kW."""
        return float(np.einsum("i,i", self.values, self.end_s - self.start_s)) / 3600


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
    block = max(1, _BLOCK_READINGS * (stop - first) // len(start_s))
    means = [_means(readings, edges_s[at : at + block + 1]) for at in range(0, stop - first, block)]
    values = np.concatenate([np.empty(0), *means])
    last_reading = np.maximum(np.searchsorted(start_s, edges_s[1:]) - 1, 0)
    some = slice(None, None, len(start_s) // _BLOCK_READINGS + 1)
    is_finer = timeline.step_s > QUARTER_HOUR_S and np.median(end_s[some] - start_s[some]) < timeline.step_s
    finer = resample(readings, Timeline(timeline.zone_name, QUARTER_HOUR_S)) if is_finer else None
    return Resampled(first, values, np.maximum(end_s[last_reading], edges_s[1:]), finer)


def _means(readings: Readings, edges_s: Ints) -> Floats:
    """Return the mean over each step between `edges_s`; NaN where less than half of it is covered."""
    near = slice(
        np.searchsorted(readings.end_s, edges_s[0], side="right"), np.searchsorted(readings.start_s, edges_s[-1])
    )
    start_s, end_s, steps, step_s = (
        readings.start_s[near],
        readings.end_s[near],
        len(edges_s) - 1,
        edges_s[1] - edges_s[0],
    )
    values = np.full(steps, np.nan)
    if not len(start_s):
        return values
    cuts_s = np.concatenate([edges_s, start_s, end_s]).clip(edges_s[0], edges_s[-1])
    cuts_s.sort(kind="stable")
    # Between two cuts lies a piece of one step and at most one reading.
    reading = np.maximum(np.searchsorted(start_s, cuts_s[:-1], side="right") - 1, 0)
    inside = (cuts_s[:-1] >= start_s[reading]) & (cuts_s[:-1] < end_s[reading])
    share = np.diff(cuts_s) * inside / step_s
    step = np.minimum((cuts_s[:-1] - edges_s[0]) // step_s, steps - 1)
    covered, total = np.bincount(step, share), np.bincount(step, share * readings.values[near][reading])
    return np.divide(total, covered, out=values, where=covered >= 0.5 - 1e-9)
