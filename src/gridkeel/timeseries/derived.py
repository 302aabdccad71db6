"""A series that is worked out from others, step by step, and is known when they are."""

from collections.abc import Callable, Mapping

import numpy as np

from gridkeel.timeseries.archive import Pattern, Published, Recorded, Revisions, Track
from gridkeel.timeseries.blocks import Blocks
from gridkeel.timeseries.issued import Issued, joined
from gridkeel.timeseries.resampling import Resampled
from gridkeel.timeseries.timeline import Floats, Span, Timeline

Function = Callable[[Span, Mapping[str, Floats]], Floats]


def published_last(inputs: Mapping[str, Track]) -> Published:
    """Return when the last of some series becomes known."""
    times = [track.published for track in inputs.values() if isinstance(track, Recorded)]
    return "after" if "after" in times else max((each for each in times if isinstance(each, int)), default="always")


def derived(function: Function, inputs: Mapping[str, Track], timeline: Timeline) -> Track:
    """Return the track of a function of some series. It covers what all of them cover, which may be nothing."""

    def over(span: Span) -> Floats:
        return where_given(function, span, {key: track.values(span) for key, track in inputs.items()})

    records = [track for track in inputs.values() if isinstance(track, Recorded)]
    if not records:
        return Pattern(Blocks(over).over)
    start = max(track.start for track in records)
    span = timeline.span(start, max(start, min(track.stop for track in records)))
    if any(isinstance(track, Issued) for track in records):
        return Issued(_revised(function, inputs, span), published_last(inputs), timeline)
    # An hourly reading is known only when its hour is over, whatever the site's step.
    known_from = np.max([track.known_from(span) for track in records], axis=0)
    complete_s = np.maximum(known_from, span.start) * timeline.step_s + timeline.origin_s
    values = over(span) if len(span) else np.empty(0)
    return Recorded(Resampled(span.start, values, complete_s), published_last(inputs), timeline)


def where_given(function: Function, span: Span, inputs: Mapping[str, Floats]) -> Floats:
    """Return a function's values, and NaN wherever an input has none."""
    is_gap = np.isnan(sum(inputs.values(), np.zeros(len(span))))
    return np.where(is_gap, np.nan, function(span, {key: np.nan_to_num(values) for key, values in inputs.items()}))


def _revised(function: Function, inputs: Mapping[str, Track], span: Span) -> Revisions:
    """Return a revision for each of an input's. All first revisions are worked out at once, then all second ones."""
    steps, known_from, _ = joined([track.revisions() for track in inputs.values() if isinstance(track, Issued)])
    inside = (steps >= span.start) & (steps < span.stop)
    steps, known_from = steps[inside], known_from[inside]
    for track in inputs.values():
        if isinstance(track, Recorded) and not isinstance(track, Issued):
            known_from = np.maximum(known_from, track.known_from(span)[steps - span.start])
    order = np.lexsort((known_from, steps))
    steps, known_from = steps[order], known_from[order]
    distinct = (np.diff(steps, prepend=-1) != 0) | (np.diff(known_from, prepend=-1) != 0)
    steps, known_from = steps[distinct], known_from[distinct]
    depth, values = np.arange(len(steps)) - steps.searchsorted(steps), np.empty(len(steps))
    for level in range(depth.max(initial=-1) + 1):
        rows = np.flatnonzero(depth == level)
        part = span.timeline.span(int(steps[rows[0]]), int(steps[rows[-1]]) + 1)
        now = np.zeros(len(part), np.int64)
        now[steps[rows] - part.start] = known_from[rows]
        given = {
            key: track.as_of(part, now) if isinstance(track, Issued) else track.values(part)
            for key, track in inputs.items()
        }
        values[rows] = where_given(function, part, given)[steps[rows] - part.start]
    return Revisions(steps, known_from, values).take(~np.isnan(values))
