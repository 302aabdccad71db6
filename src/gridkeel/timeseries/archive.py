"""Every series of a site on its time grid, each value with the step from which it is known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from gridkeel.timeseries.resampling import Resampled
from gridkeel.timeseries.timeline import Bools, Floats, Ints, Span, Timeline

# After the interval, always, or at this second of the site's clock on the day before.
Published: TypeAlias = Literal["after", "always"] | int

FOREVER = 2**60
SHORT_GAP_S = 3600


def on_span(start: int, values: Floats, span: Span) -> Floats:
    """Values that begin at step `start`, cut to a span and padded with NaN."""
    first, stop = max(span.start, start), min(span.stop, start + len(values))
    if (first, stop) == (span.start, span.stop):
        return values[first - start : stop - start].astype(float)
    padded = np.full(len(span), np.nan)
    if first < stop:
        padded[first - span.start : stop - span.start] = values[first - start : stop - start]
    return padded


class Track(Protocol):
    """One series."""

    def values(self, span: Span) -> Floats:
        """Return the values over a span; NaN where there is none."""

    def known_until(self, now: int) -> int:
        """Return the first step whose value is not yet known when step `now` starts."""


def known_values(track: Track, span: Span, now: int) -> Floats:
    """Return what is known of a track when step `now` starts. One whose values get revised says so with `as_of`."""
    if as_of := getattr(track, "as_of", None):
        return as_of(span, now)
    values = track.values(span)
    values[max(track.known_until(now) - span.start, 0) :] = np.nan
    return values


class Revisions(NamedTuple):
    """Values, each with its step and the step from which it is known. A step may have several."""

    steps: Ints
    known_from: Ints
    values: Floats

    def take(self, rows: Ints | Bools) -> Revisions:
        return Revisions(self.steps[rows], self.known_from[rows], self.values[rows])


@dataclass(frozen=True)
class Pattern:
    """A series that follows from the calendar, for all time."""

    values: Callable[[Span], Floats]

    def known_until(self, now: int) -> int:
        return FOREVER


class Recorded:
    """A series with a start and an end. The first hour of a gap holds the value before it."""

    def __init__(self, resampled: Resampled, published: Published, timeline: Timeline) -> None:
        self.published, self._timeline = published, timeline
        self._store(resampled)

    def _store(self, resampled: Resampled) -> None:
        self._resampled, self.quarter_hours = resampled, resampled.quarter_hours
        self.start, self.stop = resampled.start, resampled.start + len(resampled.values)
        present = ~np.isnan(resampled.values)
        index = np.arange(len(present))
        last_present = np.maximum.accumulate(np.where(present, index, 0))
        # Interpolating would tell a planner the value after the gap.
        held = index - last_present <= max(1, SHORT_GAP_S // self._timeline.step_s)
        self._values = np.where(held, resampled.values[last_present], np.nan)
        self._known_from = self._publication(np.where(present, resampled.complete_s, self._ends_s()))
        self.filled_steps = int((~present & ~np.isnan(self._values)).sum())
        self.missing_steps = int(np.isnan(self._values).sum())

    def _ends_s(self) -> Ints:
        return (np.arange(self.start, self.stop) + 1) * self._timeline.step_s + self._timeline.origin_s

    def _publication(self, complete_s: Ints) -> Ints:
        timeline = self._timeline
        if self.published == "always":
            return np.full(len(complete_s), -FOREVER)
        if self.published == "after":
            return np.maximum.accumulate(-((timeline.origin_s - complete_s) // timeline.step_s))
        days, place = np.unique(timeline.span(self.start, self.stop).period("day"), return_inverse=True)
        return np.array([timeline.step_on(int(day) - 1, self.published) for day in days], dtype=np.int64)[place]

    def values(self, span: Span) -> Floats:
        return on_span(self.start, self._values, span)

    def known_until(self, now: int) -> int:
        return self.start + int(self._known_from.searchsorted(now, side="right"))

    def known_from(self, span: Span) -> Ints:
        """Return the step from which each value is known, over a span that the series covers."""
        return self._known_from[span.start - self.start : span.stop - self.start]

    def merge(self, news: Resampled, keep_from: int = -FOREVER, now: int = FOREVER) -> None:
        """Take in newer values, which came in step `now`, and forget those before step `keep_from`."""
        pieces = [piece for piece in (self._resampled, news) if len(piece.values)]
        start = max(min((piece.start for piece in pieces), default=0), keep_from)
        stop = max([start, *(piece.start + len(piece.values) for piece in pieces)])
        merged = Resampled(start, np.full(stop - start, np.nan), np.zeros(stop - start, np.int64))
        for piece in pieces:
            place = np.arange(len(piece.values)) + piece.start - start
            taken = (place >= 0) & ~np.isnan(piece.values)
            merged.values[place[taken]], merged.complete_s[place[taken]] = piece.values[taken], piece.complete_s[taken]
        self._store(merged)


@dataclass
class Archive:
    """The tracks of one site, by their key in the site file."""

    timeline: Timeline
    tracks: dict[str, Track] = field(default_factory=dict)

    def known_at(self, now: int) -> AsOfView:
        return AsOfView(self, now)

    def actual(self, key: str, span: Span) -> Floats:
        """What happened, for a plant. A long gap repeats the day before; before any value there is zero."""
        per_day, track = self.timeline.steps_per_day, self.tracks[key]
        values = track.values(span)
        if not np.isnan(values).any():
            return values
        days = -(-len(span) // per_day) + 60
        by_day = track.values(self.timeline.span(span.stop - days * per_day, span.stop)).reshape(days, per_day)
        last_day = np.maximum.accumulate(np.where(np.isnan(by_day), 0, np.arange(days)[:, None]))
        return np.nan_to_num(np.take_along_axis(by_day, last_day, axis=0).ravel()[-len(span) :])


class AsOfView:
    """The part of an archive that is known when step `now` starts. Planning sees nothing else."""

    def __init__(self, archive: Archive, now: int) -> None:
        self.__archive, self.now, self.timeline = archive, now, archive.timeline

    def values(self, key: str, span: Span) -> Floats:
        """Return the values over a span; NaN where there is none, or none yet."""
        return known_values(self.__archive.tracks[key], span, self.now)

    def until(self, key: str) -> int:
        """The first step whose value is not yet known."""
        return self.__archive.tracks[key].known_until(self.now)

    def earlier(self, step: int) -> AsOfView:
        """What was known at an earlier step."""
        return AsOfView(self.__archive, min(step, self.now))
