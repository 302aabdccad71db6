"""ISO 8601 durations, whose years and months are those of the calendar."""

import calendar
import math
import re
from datetime import datetime, tzinfo
from typing import NamedTuple

from gridkeel.timeseries.timeline import DAY_S

_NUMBER = r"(\d{1,20}(?:[.,]\d+)?)"
_PATTERN = re.compile(
    rf"P(?=.*\d)(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}W)?(?:{_NUMBER}D)?"
    rf"T?(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?"
)
_UNITS_S = (7 * DAY_S, DAY_S, 3600, 60, 1)
MEAN_MONTH_S = 365.2425 * DAY_S / 12
_FOREVER_S = 99 * 12 * MEAN_MONTH_S


class IsoDuration(NamedTuple):
    months: int = 0
    seconds: float = 0.0

    @classmethod
    def parse(cls, written: object) -> "IsoDuration":
        """Read one, like P1M or PT1.5H. A century or more is for ever. Raises ValueError."""
        if not isinstance(written, str) or not (found := _PATTERN.fullmatch(written)):
            raise ValueError("is no ISO 8601 duration")
        years, months, *counts = (float((count or "0").replace(",", ".")) for count in found.groups())
        months, part = divmod(12 * years + months, 1)
        seconds = part * MEAN_MONTH_S + sum(count * unit_s for count, unit_s in zip(counts, _UNITS_S, strict=True))
        return cls(0, math.inf) if months * MEAN_MONTH_S + seconds >= _FOREVER_S else cls(int(months), seconds)

    def plus(self, other: "IsoDuration", times: int = 1) -> "IsoDuration":
        return IsoDuration(self.months + times * other.months, self.seconds + times * other.seconds) if times else self

    def after(self, start_s: float, zone: tzinfo) -> float:
        """Return when it ends, by the calendar of that zone. A month from 31 January ends on February's last day."""
        if self.months and math.isfinite(start_s):
            try:
                start = datetime.fromtimestamp(start_s, zone)
                year, month = divmod(start.year * 12 + start.month - 1 + self.months, 12)
                day = min(start.day, calendar.monthrange(year, month + 1)[1])
                start_s = start.replace(year, month + 1, day).timestamp()
            except (ValueError, OverflowError):  # beyond the year 9999
                return math.inf
        return start_s + self.seconds
