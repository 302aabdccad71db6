"""What UFTP's periods and powers mean for the site. An ISP is a numbered interval of a local day; powers are in W."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from typing import Any, Literal
from zoneinfo import ZoneInfo

from gridkeel.live.operators.contract import Direction, Period, Quote, Refused

Meaning = Literal["deviation", "limit"]
CENT = 0.005  # amounts that differ by less are equal


@dataclass
class FlexDeal:
    """One request and all that came of it, as it is stored."""

    id: str  # the request's message id
    conversation: str
    revision: int
    protocol: str  # the version of UFTP that the operator spoke
    contract: str | None
    day: str
    zone: str
    isp_s: int
    expires_s: float
    direction: Direction
    asked: list[list[int]]  # each ISP's number, and the largest deviation allowed or the limit named
    status: Literal["requested", "offered", "revoked", "closed", "ordered"] = "requested"
    offered: list[list[int]] = field(default_factory=list)  # each ISP's number and power
    limit_kw: float = 0.0
    price: float = 0.0
    order_id: str | None = None
    order_reference: str | None = None
    runs: list[list[int]] = field(default_factory=list)  # the first ISP and the count of each run that was asked for
    awaits_response: bool = False  # the operator has not yet acknowledged the offer
    is_binding: bool = False  # the operator has rejected its revocation
    version: int = 1

    def span_s(self, isp: int) -> tuple[float, float]:
        start_s = midnight_s(date.fromisoformat(self.day), self.zone) + (isp - 1) * self.isp_s
        return start_s, start_s + self.isp_s

    @property
    def window_s(self) -> tuple[float, float]:
        """The window of the limit: from the first ISP that was asked for to the last."""
        return self.span_s(self.asked[0][0])[0], self.span_s(self.asked[-1][0])[1]

    @property
    def named_limit_kw(self) -> float:
        return min(abs(power_w) for _, power_w in self.asked) / 1000


def midnight_s(day: date, zone: str) -> float:
    return datetime.combine(day, time(), ZoneInfo(zone)).timestamp()


def instant_s(written: str) -> float:
    try:
        moment = datetime.fromisoformat(written)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise Refused("Invalid Message") from None


def day_of(message: Any) -> date:
    try:
        return min(message.period.to_date(), date(9000, 1, 1))
    except (ValueError, OverflowError):
        raise Refused("Period Out Of Bounds") from None


def isp_length_s(message: Any) -> int:
    duration = message.isp_duration
    length_s = int((duration.hours or 0) * 3600 + (duration.minutes or 0) * 60 + (duration.seconds or 0))
    if duration.years or duration.months or duration.days or duration.negative or length_s < 60 or 3600 % length_s:
        raise Refused("ISP Duration Rejected")
    return length_s


def numbered(message: Any, isps: Iterable[Any]) -> dict[int, Any]:
    """Each ISP by its number, in order. A day has fewer or more when the clocks change."""
    day = day_of(message)
    try:
        day_s = midnight_s(day + timedelta(days=1), message.time_zone) - midnight_s(day, message.time_zone)
    except (LookupError, ValueError, OSError):
        raise Refused("TimeZone Rejected") from None
    by_number: dict[int, Any] = {}
    for isp in isps:
        if isp.start < 1 or isp.duration < 1 or isp.start + isp.duration - 1 > day_s / isp_length_s(message):
            raise Refused("ISPs Out Of Bounds")
        numbers = range(isp.start, isp.start + isp.duration)
        if not by_number.keys().isdisjoint(numbers):
            raise Refused("ISP Conflict")
        by_number |= dict.fromkeys(numbers, isp)
    return dict(sorted(by_number.items()))


def asked_in(request: Any, meaning: Meaning) -> tuple[Direction, list[list[int]]]:
    """Return what is asked. A request for less import has only negative deviations, or a limit as its MaxPower."""
    isps = {n: isp for n, isp in numbered(request, request.isps).items() if isp.disposition != "Available"}
    if not isps:
        raise Refused("Lacking Requested Disposition")
    if any(isp.min_power > isp.max_power for isp in isps.values()):
        raise Refused("Power discrepancy")
    directions = {_direction(isp.min_power, isp.max_power, meaning) for isp in isps.values()}
    if len(directions) > 1:
        raise Refused("One request cannot limit both import and export")
    direction = directions.pop()
    takes_minimum = (direction == "import") == (meaning == "deviation")
    return direction, [[n, isp.min_power if takes_minimum else isp.max_power] for n, isp in isps.items()]


def runs_in(request: Any) -> list[list[int]]:
    return sorted([isp.start, isp.duration] for isp in request.isps if isp.disposition != "Available")


def offered_runs(deal: FlexDeal) -> list[tuple[int, int, int]]:
    """Return the offer as first ISP, count and power. A requested run with one power stays whole."""
    powers_w = {pair[0]: pair[1] for pair in deal.offered}
    runs = []
    for start, count in deal.runs or [[isp, 1] for isp in powers_w]:
        for power_w, group in groupby(range(start, start + count), powers_w.__getitem__):
            isps = list(group)
            runs.append((isps[0], len(isps), power_w))
    return runs


def _direction(least_w: int, most_w: int, meaning: Meaning) -> Direction:
    if meaning == "limit":
        return "export" if most_w <= 0 and least_w < 0 else "import"
    if least_w < 0 < most_w:
        raise Refused("Requested Power discrepancy")
    return "import" if least_w < 0 else "export"


def deviations(deal: FlexDeal, quote: Quote, *, whole_runs: bool) -> tuple[list[list[int]], float]:
    """What the quoted limit takes off the baseline in each ISP, up to what was asked; and the limit that gives it.

    With `whole_runs`, each requested run gets its least change throughout, unless that leaves nothing to offer.
    """
    sign = 1 if deal.direction == "import" else -1
    baseline_kw = {isp: sign * _mean(quote.baseline_kw, *deal.span_s(isp)) for isp, _ in deal.asked}
    cuts_w = {
        isp: min(max(math.floor((baseline_kw[isp] - quote.limit_kw) * 1000 + 1e-6), 0), abs(most_w))
        for isp, most_w in deal.asked
    }
    runs = [range(start, start + count) for start, count in deal.runs]
    level_w = {isp: min(cuts_w[each] for each in run) for run in runs for isp in run}
    if whole_runs and any(level_w.values()):
        cuts_w = level_w
    limit_kw = min((baseline_kw[isp] - cut_w / 1000 for isp, cut_w in cuts_w.items() if cut_w), default=math.inf)
    return [[isp, -sign * cut_w] for isp, cut_w in cuts_w.items()], limit_kw


def _mean(periods: Sequence[Period], start_s: float, end_s: float) -> float:
    overlaps_s = [max(min(each.end_s, end_s) - max(each.start_s, start_s), 0) for each in periods]
    total = sum(each.value * overlap_s for each, overlap_s in zip(periods, overlaps_s, strict=True))
    return total / sum(overlaps_s) if any(overlaps_s) else 0.0
