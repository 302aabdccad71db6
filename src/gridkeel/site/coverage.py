"""How far a site's data reaches, and the times that follow from that."""

import time
from collections.abc import Collection
from datetime import date

from gridkeel.errors import InputError
from gridkeel.site.fetching import fetch, provider_notes, provider_problems, rests_on_provider
from gridkeel.site.hidden_peaks import hidden_peak_notes
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Recorded
from gridkeel.timeseries.timeline import Span

When = str | date | None
LEARNING_DAYS = 28
RECENT_DAYS = 90  # a backtest's default where providers have the measurements
STALE_DAYS = 56  # forecasts learn from nothing older


def recorded(site: Site) -> dict[str, Recorded]:
    """The site's own series that have a start and an end, and that stand for what happens."""
    return _records(site, are_provided=False)


def _records(site: Site, *, are_provided: bool) -> dict[str, Recorded]:
    keys = [signal.key for signal in site.signals() if rests_on_provider(signal.series) == are_provided]
    tracks = {key: site.archive.tracks[key] for key in keys}
    return {key: track for key, track in tracks.items() if isinstance(track, Recorded)}


def planning_step(site: Site, at: When) -> int:
    """Return the step to plan from, having fetched what a plan from there needs of the site's providers."""
    step = _step_of(site, at)
    fetch(site, step, step + 1)
    return step


def _step_of(site: Site, at: When) -> int:
    """The step of a given time. By default now, or the latest from which the data allows a plan."""
    tracks = recorded(site).values()
    if at is not None:
        return _near_the_data(site, site.timeline.step_at(at, "--at"), tracks)
    # What is known in advance has to cover the horizon; what is measured only has to reach its start.
    ahead = [track for track in tracks if track.published != "after"]
    ends = [track.stop for track in tracks if track.published == "after"]
    ends += [max(track.start, track.stop - site.horizon_steps) for track in ahead]
    now = site.timeline.step_holding(time.time())
    fresh = all(track.stop > now for track in ahead) and min(ends, default=now) > now - site.horizon_steps
    return max([now if fresh else min(now, *ends), *(track.start for track in ahead if track.start > now)])


def _near_the_data(site: Site, step: int, tracks: Collection[Recorded]) -> int:
    """A time that no series comes near is a slip, and its plan would be all guesses."""
    timeline, stale = site.timeline, STALE_DAYS * site.timeline.steps_per_day
    if tracks and not any(track.start <= step + site.horizon_steps and step <= track.stop + stale for track in tracks):
        first, stop = min(track.start for track in tracks), max(track.stop for track in tracks)
        raise InputError(
            f"{site.document.origin}: its data covers {timeline.iso(first)} to {timeline.iso(stop)}, far from "
            f"{timeline.iso(step)}. Give an --at inside the data, or newer data."
        )
    return step


def period(site: Site, start: When, end: When) -> Span:
    """Return the steps of a backtest, having fetched what it needs of the site's providers."""
    span = _span_of(site, start, end)
    fetch(site, span.start, span.stop)
    timeline, problems = site.timeline, []
    for key, track in _records(site, are_provided=True).items():
        if span.start < track.start or span.stop > track.stop + timeline.steps_per_day // 24:
            had = f"{timeline.iso(track.start)} to {timeline.iso(track.stop)}" if track.stop else "nothing"
            text = (
                f"has {had} from its provider, and needs {timeline.iso(span.start)} to {timeline.iso(span.stop)}. "
                "Choose other --from and --to, or give a file for that period."
            )
            problems.append(site.document.describe(tuple(key.split(".")), text))
    if problems:
        raise InputError(*problems, *provider_problems(site))
    return span


def _span_of(site: Site, start: When, end: When) -> Span:
    """The steps of a backtest. By default all that every series covers, less some first days to learn from."""
    timeline, tracks = site.timeline, recorded(site)
    if not tracks and (start is None or end is None) and (span := _recently_measured(site, start, end)):
        return span
    if not tracks and (start is None or end is None):
        raise InputError(f"{site.document.origin}: has no series with dates. Give the period with --from and --to.")
    first = max((track.start for track in tracks.values()), default=0)
    stop = timeline.step_at(end, "--to") if end is not None else min(track.stop for track in tracks.values())
    if start is not None:
        first = timeline.step_at(start, "--from")
    elif any(track.published == "after" for track in tracks.values()):
        learning_days = min(LEARNING_DAYS, (stop - first) // timeline.steps_per_day // 4)
        first = max(first, timeline.step_on(timeline.period_of(first, "day") + learning_days))
    uncovered = [
        site.document.describe(
            tuple(key.split(".")),
            f"covers {timeline.iso(track.start)} to {timeline.iso(track.stop)}, not {timeline.iso(first)} to "
            f"{timeline.iso(stop)}. Choose --from and --to inside the data, or give data for that period.",
        )
        for key, track in tracks.items()
        # Exports often lack their very last interval.
        if first < track.start or stop > track.stop + timeline.steps_per_day // 24 or first >= track.stop
    ]
    if stop <= first and not (uncovered and (start is None or end is None)):
        raise InputError(f"--to {timeline.iso(stop)} is not after --from {timeline.iso(first)}. Give a later --to.")
    if uncovered:
        raise InputError(*uncovered)
    if stop - first > 50 * 366 * timeline.steps_per_day:
        raise InputError("the period is longer than 50 years. Shorten it with --from and --to.")
    return timeline.span(first, stop)


def _recently_measured(site: Site, start: When, end: When) -> Span | None:
    """Return the last whole days that providers have measured, less some first ones to learn from."""
    timeline, per_day = site.timeline, site.timeline.steps_per_day
    if not any(track.published == "after" for track in _records(site, are_provided=True).values()):
        return None
    today = timeline.step_on(timeline.period_of(timeline.step_holding(time.time()), "day"))
    stop = today if end is None else timeline.step_at(end, "--to")
    if start is not None:
        first = timeline.step_at(start, "--from")
    else:
        fetch(site, stop - RECENT_DAYS * per_day, stop)
        earliest = max(track.start for track in _records(site, are_provided=True).values())
        learning_days = min(LEARNING_DAYS, 1 + (stop - earliest) // per_day // 4)
        first = timeline.step_on(
            max(timeline.period_of(earliest, "day") + learning_days, timeline.period_of(stop, "day") - RECENT_DAYS)
        )
    return timeline.span(first, stop) if first < stop else None


def data_notes(site: Site) -> list[str]:
    """What every result says of the data behind it."""
    return [*site.notes, *_gap_note(site), *provider_problems(site), *provider_notes(site)]


def period_notes(site: Site, span: Span) -> list[str]:
    """What every result over a period says."""
    return [*data_notes(site), *caveats(site, span)]


def caveats(site: Site, span: Span) -> list[str]:
    return [text for market in site.markets.values() for text in market.caveats(span)] + hidden_peak_notes(site, span)


def _gap_note(site: Site) -> list[str]:
    """One note on all gaps, if there are any."""
    gaps = [
        f"{key} ({track.filled_steps:,} filled, {track.missing_steps:,} left out)"
        for key, track in recorded(site).items()
        if track.filled_steps or track.missing_steps
    ]
    rule = "The first hour of a gap holds the value before it, and the rest is left out of learning."
    return [f"Steps are missing in {', '.join(gaps)}. {rule}"] if gaps else []
