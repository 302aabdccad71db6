"""A first guess at a site's zone and currency, from the clocks of its files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.text.zones import fixed_zone, offset_at, same_clock, zone_named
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
    "Europe/Warsaw": "PLN",
    "Europe/Prague": "CZK",
    "America/Toronto": "CAD",
}
_RULES = ("Europe/Berlin", "America/New_York", "Europe/London", "Australia/Sydney", "UTC")  # for summer time


# Words in a file that only one country's publishers use.
_LANGUAGES = {
    "Europe/Copenhagen": r"målepunkt id|mængde|hourdk",
    "Europe/Oslo": r"forbruk|målenavn",
    "Europe/Stockholm": r"förbrukning|mätarställning",
    "Europe/Helsinki": r"mittauspiste|kulutus|alkuaika",
    "Europe/Brussels": r"ean.code;|offtake|afname",
    "Europe/Amsterdam": r"levering|verbruik|meternummer|dutch",
    "Europe/Paris": r"horodate|identifiant prm",
    "Europe/Rome": r"giorno|prelev",
    "Europe/Madrid": r"\bcups\b|\bfecha\b",
    "Europe/Vienna": r"\bat00\d{20}",
    "America/New_York": r"electric usage|usage information|\$\d|\b(0?[1-9]|1[0-2])/(1[3-9]|2\d|3[01])/20\d\d",
}


def currency_in(zone: str) -> str:
    by_region = {"America": "USD", "US": "USD", "Australia": "AUD"}.get(zone.partition("/")[0], "EUR")
    return CURRENCY_IN.get(zone, by_region)


def site_zone(name: str) -> str:
    """A named zone with the clock of `name`, which may be a fixed offset."""
    zone = zone_named(name)
    if hasattr(zone, "key") or name.upper() == "UTC":
        return name if hasattr(zone, "key") else "UTC"
    hours = offset_at(zone, 0) / 3600
    whole = f"Etc/GMT{-hours:+.0f}" if hours in range(-12, 15) else None
    named = whole or {5.5: "Asia/Kolkata", 9.5: "Australia/Darwin", 5.75: "Asia/Kathmandu"}.get(hours)
    if not named:
        raise InputError(f"--timezone {name}: give the site's named zone, and the files' with --read timezone={name}.")
    return named


def guess_zone(sources: Sequence[FileSource], files: Files, *, is_american: bool = False) -> tuple[str, str]:
    """A zone, and the grounds for it. `files` has no zone."""
    unplaced, spoken = [], next(filter(None, (_spoken_in(files, source) for source in sources)), None)
    spoken = spoken or ("America/New_York" if is_american else None)
    for source in sources:
        try:
            times = files.timed_tables(source)[0][1]
        except InputError:  # it needs a zone; the survey reports anything else
            unplaced.append(source)
        else:
            if zone := _zone_of(times):
                zone = spoken if spoken and zone in CURRENCY_IN and same_clock(spoken, zone) else zone
                return zone, f"it has the clock of {Path(str(source.file)).name}"
    rules = [*filter(None, [spoken]), *_RULES]
    zone = min(rules, key=lambda zone: sum(_misfit(files, each, zone) for each in unplaced)) if unplaced else spoken
    if zone and zone == spoken:
        return zone, "a guess from how the file is written" + ", and its times are read on this clock" * bool(unplaced)
    if not zone:
        return "UTC", "no file names a zone"
    return zone, "no file names a zone, and times without an offset are read on this clock"


def _spoken_in(files: Files, source: FileSource) -> str | None:
    try:
        table = files.table(str(source.file)).table
    except InputError:
        return None
    rows = [table.names, *table.context[:40], [table.text(column, 0) for column in range(min(len(table.names), 20))]]
    text = "\n".join(";".join(row) for row in rows).lower()
    return next((zone for zone, pattern in _LANGUAGES.items() if re.search(pattern, text)), None)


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
    is_fixed = len(set(offsets_s)) == 1 and offsets_s[0] / 3600 in range(-12, 15)
    return site_zone(fixed_zone(offsets_s[0])) if is_fixed else None


def _misfit(files: Files, source: FileSource, zone: str) -> float:
    """How badly a file's skipped and repeated hours fit a zone's."""
    try:
        table, times = files.in_zone(zone).timed_tables(source)[0]
    except InputError:
        return np.inf
    if any("`date_order`" in note for note in times.notes):  # a guess must not settle the order of day and month
        return np.inf
    gaps = int(np.count_nonzero(times.start_s[1:] > times.end_s[:-1]))
    # Under the wrong rules, two rows fall on one time or in a skipped hour, and the file has fewer intervals.
    skipped = table.take(times.impossible)
    is_filler = not any(np.nan_to_num(skipped.numbers(column).values).any() for column in value_columns(table, times))
    return gaps - len(times.start_s) - len(skipped) * is_filler
