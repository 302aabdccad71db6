"""Durations and times of day as people write them."""

import re
from datetime import timedelta

_UNITS_S = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "hour": 3600, "d": 86_400, "day": 86_400, "w": 604_800}
_PIECE = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*([a-z]+)\s*")
_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?")
_LONGEST_S = 200 * 366 * 86_400


def parse_duration(text: object) -> timedelta:
    """Return the duration from `15min`, `24h`, `1h30min`, `2d`."""
    if isinstance(text, timedelta):
        return text
    written = str(text).strip().lower()[:100]
    if written == "0":
        return timedelta()
    pieces = [
        (float(number), unit if unit in ("s", "ms") else unit.rstrip("s")) for number, unit in _PIECE.findall(written)
    ]
    if not pieces or _PIECE.sub("", written) or any(unit not in _UNITS_S for _, unit in pieces):
        raise ValueError(f"'{written}' is not a duration. Write a number and its unit, like 15min, 24h or 2d.")
    seconds = sum(number * _UNITS_S[unit] for number, unit in pieces)
    if seconds > _LONGEST_S:
        raise ValueError(f"'{written}' is longer than 200 years. Give a shorter duration.")
    return timedelta(seconds=seconds)


def format_duration(seconds: float) -> str:
    if not seconds:
        return "0"
    for unit, length_s in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds % length_s == 0 and (unit != "d" or seconds > 2 * length_s):
            return f"{seconds // length_s:.0f}{unit}"
    return f"{seconds:g}s"


def parse_clock(text: object) -> int:
    """Seconds after midnight, from `06:30`. `24:00` is the day's end."""
    match = _CLOCK.fullmatch(str(text).strip())
    seconds = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0) if match else -1
    if not 0 <= seconds <= 86_400:
        raise ValueError(f"'{str(text)[:40]}' is not a time of day. Write it like \"06:30\".")
    return seconds
