"""A series that is issued again and again, as a weather forecast is, and answers as of any time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridkeel.timeseries.archive import FOREVER, Published, Recorded, Revisions
from gridkeel.timeseries.resampling import Readings, Resampled, resample
from gridkeel.timeseries.timeline import DAY_S, Floats, Ints, Span, Timeline


class Issued(Recorded):
    """Several runs of one series. `as_of` gives the newest that is known; `values`, the newest of all."""

    def __init__(self, revisions: Revisions, published: Published, timeline: Timeline) -> None:
        self.published, self._timeline = published, timeline
        self._index(revisions)

    @classmethod
    def empty(cls, published: Published, timeline: Timeline) -> Issued:
        return cls(Revisions(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)), published, timeline)

    @classmethod
    def of_readings(cls, readings: Readings, timeline: Timeline) -> Issued:
        """Return the track of readings that each say when they were issued. A run counts from the next step's start."""
        assert readings.issued_s is not None
        known_from = -((timeline.origin_s - readings.issued_s) // timeline.step_s)
        order = np.lexsort((readings.issued_s, readings.start_s, known_from))
        runs = [
            run_of(resample(_latest(readings, rows), timeline), int(known_from[rows[0]]))
            for rows in np.split(order, np.flatnonzero(np.diff(known_from[order])) + 1)
        ]
        is_ahead = bool((readings.issued_s < readings.end_s).any())
        return cls(joined(runs), "always" if is_ahead else "after", timeline)

    def _index(self, revisions: Revisions) -> None:
        order = np.lexsort((revisions.known_from, revisions.steps))
        steps, known_from, values = revisions.take(order)
        is_news = np.ones(len(steps), dtype=np.bool_)
        is_news[1:] = (steps[1:] != steps[:-1]) | (values[1:] != values[:-1])
        self._revisions = steps, known_from, values = revisions.take(order[is_news])
        start, stop = (int(steps[0]), int(steps[-1]) + 1) if len(steps) else (0, 0)
        newest = np.full(stop - start, np.nan)
        newest[steps - start] = values
        self._store(Resampled(start, newest, np.zeros(len(newest), np.int64)))
        # One sorted key for step and run, so that a whole span is looked up at once.
        self._moments, run = np.unique(known_from, return_inverse=True)
        self._keys = (steps - start) * len(self._moments) + run
        reach = np.full(len(self._moments), start)
        np.maximum.at(reach, run, steps + 1)
        self._reach = np.concatenate([[start], np.maximum.accumulate(reach)])
        # A short gap that no run fills holds the step before it.
        own = np.arange(len(newest))
        self._source = np.where(np.isnan(self._values), own, np.maximum.accumulate(np.where(np.isnan(newest), 0, own)))

    def revisions(self) -> Revisions:
        return self._revisions

    def known_until(self, now: int) -> int:
        return int(self._reach[self._moments.searchsorted(now, side="right")])

    def as_of(self, span: Span, now: int | Ints) -> Floats:
        """Return the newest values that are known when step `now` starts. `now` may differ from step to step."""
        if not len(self._keys):
            return np.full(len(span), np.nan)
        places = np.arange(span.start - self.start, span.stop - self.start)
        inside = (places >= 0) & (places < len(self._source))
        first_key = self._source[np.where(inside, places, 0)] * len(self._moments)
        found = self._keys.searchsorted(first_key + self._moments.searchsorted(now, side="right")) - 1
        return np.where(inside & (found >= 0) & (self._keys[found] >= first_key), self._revisions.values[found], np.nan)

    def merge(self, news: Resampled, keep_from: int = -FOREVER, now: int = FOREVER) -> None:
        """Take in a run that came in step `now`. Forget the steps before `keep_from`, and most runs of the past."""
        steps, known_from, _ = self._revisions
        quarter_day = known_from * self._timeline.step_s // (DAY_S // 4)
        is_last = np.append((np.diff(steps) != 0) | (np.diff(quarter_day) != 0), True)[: len(steps)]
        kept = is_last | (known_from > now - self._timeline.steps_per_day)
        run = run_of(news, now)
        # What is said of a past step counts as said at the time, unless something has been said of it since.
        said_since = np.isin(run.steps, steps[known_from > steps])
        run = run._replace(known_from=np.where(said_since, now, np.minimum(run.steps, now)))
        every = joined([self._revisions.take(kept), run])
        self._index(every.take(every.steps >= keep_from))


def run_of(resampled: Resampled, known_from: int) -> Revisions:
    present = np.flatnonzero(~np.isnan(resampled.values))
    return Revisions(present + resampled.start, np.full(len(present), known_from), resampled.values[present])


def joined(parts: Sequence[Revisions]) -> Revisions:
    return Revisions(*map(np.concatenate, zip(*parts, strict=True)))


def _latest(readings: Readings, rows: Ints) -> Readings:
    """Return the last of the rows for each start, cut so that none overlaps the next."""
    rows = rows[np.append(np.diff(readings.start_s[rows]) > 0, True)]
    start_s, end_s = readings.start_s[rows], readings.end_s[rows]
    end_s[:-1] = np.minimum(end_s[:-1], start_s[1:])
    return replace(readings, start_s=start_s, end_s=end_s, values=readings.values[rows], issued_s=None)
