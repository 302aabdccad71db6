"""Times and values as services write them, turned into rows."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

from gridkeel.providers.provider import Row


def seconds(written: str) -> float:
    """Return an ISO 8601 time in seconds from 1970. Without an offset it is in UTC."""
    moment = datetime.fromisoformat(written)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def utc(time_s: float, layout: str = "%Y-%m-%dT%H:%MZ") -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime(layout)


def scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else float(value) * factor


def from_starts(starts_s: Sequence[float], values: Sequence[float | None], longest_s: float = 3600) -> list[Row]:
    """Return rows for values that name only their start. A distance that neither neighbour shares is a gap."""
    pairs = sorted(zip(starts_s, values, strict=True), key=lambda pair: pair[0])
    gaps_s = [min(later[0] - earlier[0], longest_s) for earlier, later in pairwise(pairs)] or [longest_s]
    gaps_s = [gaps_s[0], *gaps_s, gaps_s[-1], gaps_s[-1]]
    return [
        (start_s, start_s + (own_s if own_s == after_s else min(own_s, before_s)), value)
        for (start_s, value), before_s, own_s, after_s in zip(pairs, gaps_s, gaps_s[1:], gaps_s[2:], strict=False)
    ]


def from_instants(times_s: Sequence[float], values: Sequence[float | None]) -> list[Row]:
    """Return the mean between each two values that hold for an instant."""
    return [
        (start_s, end_s, None if first is None or last is None else (first + last) / 2)
        for (start_s, first), (end_s, last) in pairwise(zip(times_s, values, strict=True))
    ]


def period_s(written: str) -> int:
    """Return the length of an ISO 8601 period in hours or minutes, like PT15M."""
    return int(written.removeprefix("PT")[:-1]) * {"H": 3600, "M": 60}[written[-1]]
