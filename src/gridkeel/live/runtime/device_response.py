"""What is known of a device's present power, from its late reports and the commands that are still on their way."""

from collections import deque
from math import inf

_LATENCY_S = 3.0  # from a measurement until it can be read
_REMEMBERED_S = 300.0
_SAME_KW = 0.01


class Report:
    """A reported value, and the earliest time at which it can have been measured.

    A register or a bridge repeats an old value without saying so. Only a change proves that a value is new.
    """

    def __init__(self) -> None:
        self.kw, self.is_new, self.taken_s = 0.0, False, -inf
        self._seen_s: float | None = None

    def update(self, now_s: float, kw: float, every_s: float) -> None:
        before_s = now_s if self._seen_s is None else self._seen_s
        self.is_new, self.kw, self._seen_s = self._seen_s is not None and kw != self.kw, kw, now_s
        self.taken_s = max(self.taken_s, before_s - _LATENCY_S - (0.0 if self.is_new else every_s))


class DeviceResponse:
    """The range in which a device's power lies: between its last known power and each command since.

    This needs no model of the delay, only a bound on it (set-membership estimation, as in Schweppe, "Recursive state
    estimation: unknown but bounded errors and system inputs").
    """

    def __init__(self) -> None:
        self._report, self._known_kw, self._known_s = Report(), 0.0, -inf
        self._pending: list[tuple[float, float]] = []  # when each command went out, and its power
        self._settled_kw: float | None = None  # the last command that has had time to act
        self._ranges: deque[tuple[float, float, float]] = deque()  # each until a time
        self.told_kw: float | None = None
        self._confirmed_s = -inf
        self.bias_kw = 0.0  # what it reports beyond a command that it obeys, as where it measures on the DC side
        self.follows = False  # whether its last clear move or miss agreed with what it was told

    @property
    def is_settled(self) -> bool:
        return not self._pending

    def tell(self, now_s: float, power_kw: float | None) -> None:
        """Note the command in force. None leaves the device to itself."""
        if power_kw is None:
            self.told_kw = self._settled_kw = None
            self.bias_kw = 0.0
        elif self.told_kw is None or abs(power_kw - self.told_kw) > _SAME_KW:
            self.told_kw = power_kw
            self._pending.append((now_s, power_kw))

    def confirm(self, now_s: float) -> None:
        """Believe that the commands so far act in time, without waiting for a report."""
        self._confirmed_s, self.follows = now_s, True

    def update(self, now_s: float, reported_kw: float, response_s: float, report_s: float) -> None:
        self._ranges.append((now_s, *self._range_kw()))
        while self._ranges[0][0] < now_s - _REMEMBERED_S:
            self._ranges.popleft()
        before_kw, report = self._report.kw, self._report
        report.update(now_s, reported_kw, report_s)
        if report.taken_s >= self._known_s:
            has_arrived = report.is_new and all(_is_near(reported_kw, kw, 0.03) for _, kw in self._pending)
            self._settle(inf if has_arrived else report.taken_s - response_s)
            self._known_kw, self._known_s = reported_kw, report.taken_s
            self._compare(reported_kw, before_kw)
        if (told_s := self._settle(min(now_s - response_s, self._confirmed_s))) is not None:
            assert self._settled_kw is not None
            self._known_kw, self._known_s = self._settled_kw + self.bias_kw, told_s + response_s

    def range_kw(self, since_s: float) -> tuple[float, float]:
        """Return the least and the most that its power can have been since a time."""
        low_kw, high_kw = self._range_kw()
        for until_s, low, high in reversed(self._ranges):
            if until_s <= since_s:
                break
            low_kw, high_kw = min(low_kw, low), max(high_kw, high)
        return low_kw, high_kw

    def _range_kw(self) -> tuple[float, float]:
        if self._known_s == -inf:
            return inf, -inf
        powers_kw = [self._known_kw, *(kw + self.bias_kw for _, kw in self._pending)]
        return min(powers_kw), max(powers_kw)

    def _settle(self, until_s: float) -> float | None:
        """Drop the commands up to a time, and return when the last of them went out."""
        told_s = None
        while self._pending and self._pending[0][0] <= until_s:
            told_s, self._settled_kw = self._pending.pop(0)
        return told_s

    def _compare(self, reported_kw: float, before_kw: float) -> None:
        if self.told_kw is None:
            return
        told_kw = [kw for _, kw in self._pending] + [before_kw if self._settled_kw is None else self._settled_kw]
        is_within = _is_near(reported_kw, min(max(reported_kw, min(told_kw)), max(told_kw)), 0.1)
        self.follows = is_within and (self.follows or not _is_near(reported_kw, before_kw, 0.1))
        if not self._pending:
            self.bias_kw = reported_kw - self.told_kw if is_within else 0.0


def _is_near(kw: float, other_kw: float, share: float) -> bool:
    return abs(kw - other_kw) <= share * (1 + abs(other_kw))
