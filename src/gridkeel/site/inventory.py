"""What data a site holds, its gaps, and what looks wrong in it."""

from itertools import pairwise
from typing import Any

import numpy as np

from gridkeel.model.series import Signal
from gridkeel.site.coverage import recorded
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Recorded
from gridkeel.timeseries.durations import format_duration
from gridkeel.timeseries.timeline import plain_time

MOST_GAPS_LISTED = 5


def inventory(site: Site) -> dict[str, Any]:
    tracks = {key: track for key, track in site.archive.tracks.items() if isinstance(track, Recorded) and track.stop}
    return {
        "version": 1,
        "site": site.name,
        "step": format_duration(site.timeline.step_s),
        "assets": list(site.assets),
        "series": {key: _described(site, track) for key, track in tracks.items()},
        "notes": list(site.notes),
    }


def _described(site: Site, track: Recorded) -> dict[str, Any]:
    timeline = site.timeline
    values = track.values(timeline.span(track.start, track.stop))
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)).reshape(-1, 2) + track.start
    longest = sorted(edges.tolist(), key=lambda gap: gap[0] - gap[1])[:MOST_GAPS_LISTED]
    present = values[~np.isnan(values)]
    return {
        "from": timeline.iso(track.start),
        "to": timeline.iso(track.stop),
        **{
            name: float(of(present)) if len(present) else None
            for name, of in (("min", np.min), ("mean", np.mean), ("max", np.max))
        },
        "filled_steps": track.filled_steps,
        "missing_steps": track.missing_steps,
        "longest_gaps": [{"from": timeline.iso(start), "to": timeline.iso(stop)} for start, stop in sorted(longest)],
    }


def doubts(site: Site) -> list[str]:
    """Warnings on measurements that are unlikely to be what they claim."""
    from gridkeel.readers import plausibility

    tracks, connection_kw = recorded(site), max(site.connection_kw) or np.inf
    found = []
    for signal in site.signals():
        if signal.key in tracks and (signal.sign or signal.series.quantity.unit == "currency/kWh"):
            span = site.timeline.span(tracks[signal.key].start, tracks[signal.key].stop)
            texts = plausibility.doubts(tracks[signal.key].values(span), span, signal.shape, connection_kw)
            found += [f"{signal.key}: {text}" for text in texts]
        found += _quantile_slips(site, signal)
    return found


def _quantile_slips(site: Site, signal: Signal) -> list[str]:
    """Return a note on each pair of a forecast's quantiles that is out of order at some time."""
    if not (signal.quantiles and signal.forecast):
        return []
    timeline, rising = site.timeline, (signal.quantiles[0], signal.forecast, signal.quantiles[1])
    records = [track for each in rising if isinstance(track := site.archive.tracks[each.key], Recorded)]
    first = max((each.start for each in records), default=0)
    stop = min((each.stop for each in records), default=371 * timeline.steps_per_day)
    notes = []
    for low, high in pairwise(rising) if first < stop else ():
        low_kw, high_kw = (site.archive.tracks[each.key].values(timeline.span(first, stop)) for each in (low, high))
        if (is_above := low_kw > high_kw + 1e-6).any():
            when = f", first at {plain_time(timeline.iso(first + int(is_above.argmax())))}" if records else ""
            notes.append(f"{low.key} is above {high.key.rpartition('.')[2]}{when}. Give p10 ≤ p50 ≤ p90.")
    return notes
