"""Time zones as users and files name them, and when their clocks change."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from gridkeel.errors import InputError
from gridkeel.timeseries.timeline import DAY_S

ABBREVIATION_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "hst": -10,
    "awst": 8,
    "acst": 9.5,
    "acdt": 10.5,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "jst": 9,
}
_CLOCKS = {
    **dict.fromkeys(["cet", "cest", "mez", "mesz"], "Europe/Brussels"),
    **dict.fromkeys(["eet", "eest"], "Europe/Helsinki"),
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    "aest": "Australia/Brisbane",
    "aedt": "Australia/Sydney",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
    "ppt": "America/Los_Angeles",
    "edt": "America/New_York",
    "cdt": "America/Chicago",
    "pdt": "America/Los_Angeles",
    "mdt": "America/Denver",
    "est": "UTC-05:00",
    "pst": "UTC-08:00",
    "mst": "UTC-07:00",
}
_FIXED = re.compile(r"(?:utc|gmt)? ?([-+]) ?(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_NAMED = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)/[\w/+-]+")


@lru_cache(maxsize=64)
def zone_named(name: str) -> tzinfo:
    """A zone such as `Europe/Berlin`, or a fixed offset such as `UTC+01:00`."""
    if (fixed := _FIXED.fullmatch(name.strip())) and int(fixed[2]) <= 14:
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"'{name}' is not a time zone. Set `timezone` like Europe/Berlin, UTC or UTC+01:00.") from None


def offset_named(text: str) -> float | None:
    """The seconds that a cell such as `EDT` or `+02:00` stands for."""
    if text.lower() in ABBREVIATION_HOURS:
        return ABBREVIATION_HOURS[text.lower()] * 3600
    fixed = _FIXED.fullmatch(text)
    return offset_at(zone_named(text), 0) if fixed and int(fixed[2]) <= 14 else None


def fixed_zone(offset_s: float) -> str:
    minutes = round(abs(offset_s) / 60)
    return f"UTC{'-' if offset_s < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"


def _winter_and_summer_s(name: str, year: int) -> list[int]:
    return [offset_at(zone_named(name), datetime(year, month, 15, tzinfo=UTC).timestamp()) for month in (1, 7)]


def standard_zone(name: str, year: int) -> str:
    """A zone's clock without its summer time."""
    return fixed_zone(min(_winter_and_summer_s(name, year)))


def same_clock(name: str, other: str) -> bool:
    return _winter_and_summer_s(name, 2024) == _winter_and_summer_s(other, 2024)


@dataclass(frozen=True)
class StatedZone:
    name: str
    certain: bool  # `CET` alone may or may not have summer time


def zone_in(label: str) -> StatedZone | None:
    """The zone that a column's name or a title states."""
    if named := _NAMED.search(label):
        try:
            return StatedZone(str(zone_named(named[0])), certain=True)
        except InputError:
            return None
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", label).lower()
    spaced = re.sub(r"(?<=hour)(?=utc)|(?<=time)(?=utc|gmt)", " ", spaced)
    clocks = [_CLOCKS[word] for word in re.findall(r"[a-zà-ÿ]+", spaced) if word in _CLOCKS]
    if len(clocks) > 1 or (clocks and re.search(r"\bgmt\b(?! ?[-+])", spaced)):
        return StatedZone(next((clock for clock in clocks if "/" in clock), clocks[0]), certain=True)
    if utc := re.search(r"\b(?:utc|gmt)\b( ?[-+] ?(?:1[0-4]|0?\d)(?::?[0-5]\d)?)?", spaced):
        return StatedZone(f"UTC{utc[1].replace(' ', '')}", certain=False) if utc[1] else StatedZone("UTC", True)
    return StatedZone(clocks[0], certain=False) if clocks else None


def offset_at(zone: tzinfo, utc_s: float) -> int:
    offset = datetime.fromtimestamp(utc_s, zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@dataclass(frozen=True)
class ClockChange:
    """A change of the clocks: wall times from `from_s` up to `to_s` are skipped or repeated."""

    utc_s: int
    before_s: int
    after_s: int

    @property
    def goes_back(self) -> bool:
        return self.after_s < self.before_s

    @property
    def from_s(self) -> int:
        return self.utc_s + min(self.before_s, self.after_s)

    @property
    def to_s(self) -> int:
        return self.utc_s + max(self.before_s, self.after_s)


def clock_changes(zone: tzinfo, first_s: float, last_s: float) -> list[ClockChange]:
    """The changes between two times, and maybe one just outside them."""
    changes, week_s = [], 7 * DAY_S
    for start_s in range(int(first_s) - 2 * DAY_S, int(last_s) + 2 * DAY_S, week_s):
        low_s, high_s = start_s, start_s + week_s
        before_s, after_s = offset_at(zone, low_s), offset_at(zone, high_s)
        if before_s != after_s:
            while high_s - low_s > 1:
                middle_s = (low_s + high_s) // 2
                low_s, high_s = (middle_s, high_s) if offset_at(zone, middle_s) == before_s else (low_s, middle_s)
            changes.append(ClockChange(high_s, before_s, after_s))
    return changes
