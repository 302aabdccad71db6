"""A first guess at a site's zone and currency, from the clocks of its files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.text.zones import offset_at, zone_named
from gridkeel.readers.time.intervals import RowIntervals
from gridkeel.readers.values.column import value_columns

# Of zones with the same clock, the first is taken.
CURRENCY_IN = {
    "Europe/Berlin": "EUR",
    "America/New_York": "USD",
    "Europe/London": "GBP",
    "Australia/Sydney": "AUD",
    "Europe/Helsinki": "EUR",
    "America/Chicago": "USD",
    "America/Denver": "USD",
    "America/Los_Angeles": "USD",
    "America/Phoenix": "USD",
    "Australia/Brisbane": "AUD",
    "Australia/Adelaide": "AUD",
    "Australia/Perth": "AUD",
    "Pacific/Auckland": "NZD",
    "Asia/Kolkata": "INR",
    "Asia/Tokyo": "JPY",
    "Africa/Johannesburg": "ZAR",
    "Europe/Zurich": "CHF",
    "Europe/Oslo": "NOK",
    "Europe/Stockholm": "SEK",
    "Europe/Copenhagen": "DKK",
}
_RULES = ("Europe/Berlin", "America/New_York", "Europe/London", "Australia/Sydney", "UTC")  # for summer time


def guess_zone(names: Sequence[str]) -> tuple[str, str]:
    """A zone, and the grounds for it."""
    unplaced, files = [], Files(Path(), None, "")
    for name in names:
        try:
            times = files.timed_tables(FileSource(file=name))[0][1]
        except InputError:  # it needs a zone; the survey reports anything else
            unplaced.append(name)
        else:
            if zone := _zone_of(times):
                return zone, f"it has the clock of {Path(name).name}"
    if not unplaced:
        return "UTC", "no file names a zone"
    zone = min(_RULES, key=lambda zone: sum(_misfit(name, zone) for name in unplaced))
    return zone, "no file names a zone, and times without an offset are read on this clock"


def _zone_of(times: RowIntervals) -> str | None:
    if times.zone_name and "/" in times.zone_name:
        return times.zone_name
    some = slice(None, None, len(times.start_s) // 200 + 1)
    when_s = (times.end_s if times.stamp == "end" else times.start_s)[some].tolist()
    offsets_s = [offset_at(zone_named(times.zone_name), 0)] * len(when_s) if times.zone_name else times.offsets_s[some]
    if not np.any(offsets_s):  # UTC says nothing of where the site is
        return None
    for zone in CURRENCY_IN:
        if np.mean([offset_at(zone_named(zone), at) for at in when_s] == np.array(offsets_s)) > 0.98:
            return zone
    hours = offsets_s[0] / 3600
    return f"Etc/GMT{-hours:+.0f}" if len(set(offsets_s)) == 1 and hours in range(-12, 15) else None


def _misfit(name: str, zone: str) -> float:
    """How badly a file's skipped and repeated hours fit a zone's."""
    try:
        table, times = Files(Path(), zone, "").timed_tables(FileSource(file=name))[0]
    except InputError:
        return np.inf
    gaps = int(np.count_nonzero(times.start_s[1:] > times.end_s[:-1]))
    # Under the wrong rules, two rows fall on one time or in a skipped hour, and the file has fewer intervals.
    skipped = table.take(times.impossible)
    is_filler = not any(np.nan_to_num(skipped.numbers(column).values).any() for column in value_columns(table, times))
    return gaps - len(times.start_s) - len(skipped) * is_filler
