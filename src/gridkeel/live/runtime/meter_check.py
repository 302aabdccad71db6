"""Whether the meter answers the site's own commands. A loop that trusts a frozen or reversed meter runs away."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from math import copysign, inf
from typing import Literal, NamedTuple

Verdict = Literal["answered", "frozen", "reversed", "unclear"]

# Powers are for a storage of up to 10 kW, and grow in proportion above that.
_SMALL_SITE_KW = 10.0
_LEAST_MOVE_KW = 0.15
_NUDGE_KW = 0.18  # enough to change a value that repeats
_LEAST_SIGNED_KW, _SIGN_TEST_KW = 0.25, 0.6  # enough to tell a direction beside the load's own changes
_REVERSALS = 3
_REPEATS_S, _LONGEST_WAIT_S = 60.0, 3600.0
_FIRST_RETRY_S, _LAST_RETRY_S = 240.0, 900.0
_LIVELY_CHANGES, _LIVELY_APART_S, _LIVELY_WITHIN_S = 8, 8.0, 180.0
_FAULTS = {
    "frozen": "It repeats one value although the site's power has changed. Check its connection.",
    "reversed": "It moves against each command. Check its sign, and that of the storage.",
}


class Observation(NamedTuple):
    meter_kw: float
    storage_kw: float | None  # what the storages that take set-points report; None if one of them does not
    devices_kw: float  # what all devices report
    answer_s: float  # how long the meter may take to show a command
    report_s: float  # and how long the storages may
    rating_kw: float


@dataclass
class _Move:
    """A change of the storages' set-points that the meter has yet to show."""

    since_s: float
    before: Observation
    change_kw: float


class MeterCheck:
    """Compares each move of the storages with the meter's. In doubt it makes test moves, which a load would not copy.

    There is doubt at the start, while a value repeats, and after the meter has moved the wrong way.
    """

    def __init__(self) -> None:
        self._fault: Verdict | None = None
        self._move: _Move | None = None
        self._seen: Observation | None = None
        self._changed_s, self._devices_kw = 0.0, 0.0  # when the meter last changed, and what the devices did then
        self._changes_s: deque[float] = deque(maxlen=_LIVELY_CHANGES)
        self._base: tuple[float, Hashable] | None = None  # the commands that the meter has had time to show
        self._moved_s, self._tested_s, self._repeats_s = -inf, -inf, _REPEATS_S
        self._retry_at_s, self._retry_s, self._reversals = inf, _FIRST_RETRY_S, 0
        self._test_kw, self._is_testing = _SIGN_TEST_KW, False
        self.way_back = 0.0  # the direction that undoes a move which the meter contradicted, or 0

    @property
    def fault(self) -> str | None:
        return _FAULTS[self._fault] if self._fault else None

    @property
    def direction(self) -> float:
        """The sign of a move that the meter has yet to answer, or 0."""
        return copysign(1.0, self._move.change_kw) if self._move else 0.0

    @property
    def test_kw(self) -> float:
        """The size of the test move that is due or under way, or 0."""
        return self._test_kw * self._scale

    @property
    def is_testing(self) -> bool:
        return self._is_testing

    @property
    def _scale(self) -> float:
        return max(self._seen.rating_kw / _SMALL_SITE_KW, 1.0) if self._seen else 1.0

    @property
    def _was_lively(self) -> bool:
        """Whether the value kept changing until it last did, as that of a real meter does."""
        changes_s = self._changes_s
        return len(changes_s) == _LIVELY_CHANGES and self._changed_s - changes_s[0] <= _LIVELY_WITHIN_S

    def observe(self, now_s: float, seen: Observation) -> Verdict | None:
        """Take a round's readings, and return the verdict on the last move, if there now is one."""
        before, self._seen = self._seen, seen
        if before is None or seen.meter_kw != before.meter_kw:
            self._note_change(now_s, seen)
        verdict = self._judge(now_s, seen, self._move) if self._move else None
        if verdict:
            self._conclude(now_s, verdict)
        repeats_s = now_s - self._changed_s
        # Some meters show exactly 0 for as long as an inverter balances them.
        is_overtaken = abs(seen.devices_kw - self._devices_kw) > 2 * _SIGN_TEST_KW * self._scale and seen.meter_kw != 0
        if repeats_s >= 2 * _REPEATS_S and is_overtaken and self._was_lively and not self._fault:
            self._conclude(now_s, "frozen")
        elif now_s >= self._retry_at_s:
            self._test_kw, self._retry_at_s = _SIGN_TEST_KW, inf
        elif min(repeats_s, now_s - self._tested_s) >= max(self._repeats_s, 1.5 * seen.answer_s) and not (
            self._move or self._fault
        ):
            self._test_kw = self._test_kw or _NUDGE_KW
        return verdict

    def told(self, now_s: float, storage_kw: float, others: Hashable, *, is_test: bool) -> None:
        """Take a round's commands. A change in `others` stands for any that would blur the meter's answer."""
        if self._seen is None:
            return
        self._is_testing = is_test
        base_kw, base_others = self._base or (self._seen.storage_kw or 0.0, others)
        change_kw, least_kw = storage_kw - base_kw, _LEAST_MOVE_KW * self._scale
        self._base = base_kw, others
        if others != base_others or (abs(change_kw) < least_kw and (self._move or is_test)):
            self._conclude(now_s, "unclear")
            self._base = storage_kw, others
        elif self._move:
            if abs(change_kw - self._move.change_kw) >= least_kw:
                self._move.since_s, self._move.change_kw, self._moved_s = now_s, change_kw, now_s
        elif abs(change_kw) >= least_kw:
            self._move, self._moved_s = _Move(now_s, self._seen, change_kw), now_s
        elif self._changed_s == now_s:  # small moves add up only while the value repeats
            self._base = storage_kw, others

    def pause(self) -> None:
        """Forget the commands, while there are none that the meter must answer."""
        self._move, self._base, self._is_testing = None, None, False

    def _note_change(self, now_s: float, seen: Observation) -> None:
        self._changed_s, self._devices_kw = now_s, seen.devices_kw
        if not self._changes_s or now_s - self._changes_s[-1] >= _LIVELY_APART_S:
            self._changes_s.append(now_s)
        if now_s - self._moved_s > seen.answer_s or self._was_lively:
            self._repeats_s = _REPEATS_S
        if self._fault == "frozen":
            self._fault, self._retry_s, self._retry_at_s = None, _FIRST_RETRY_S, inf
        if self._test_kw == _NUDGE_KW and not self._move:
            self._test_kw = 0.0

    def _judge(self, now_s: float, seen: Observation, move: _Move) -> Verdict | None:
        share, waited_s = (seen.meter_kw - move.before.meter_kw) / move.change_kw, now_s - move.since_s
        if self._changed_s <= move.since_s and not share:
            if waited_s < seen.answer_s:
                return None
            if seen.storage_kw is None or move.before.storage_kw is None:
                return "frozen"
            if (seen.storage_kw - move.before.storage_kw) / move.change_kw >= 0.5:
                return "frozen"
            return None if waited_s < seen.report_s else "frozen" if self._was_lively else "unclear"
        if 0.5 <= share <= 1.5:
            return "answered"
        is_signed = abs(move.change_kw) >= _LEAST_SIGNED_KW * self._scale
        is_swamped = abs(share * move.change_kw) > 1.5 * abs(move.change_kw) + 2 * _LEAST_MOVE_KW * self._scale
        if is_swamped or self._test_kw == _NUDGE_KW:
            return "unclear"
        if waited_s < seen.answer_s:
            return None
        return "reversed" if is_signed and -1.4 <= share <= -0.6 else "unclear"

    def _conclude(self, now_s: float, verdict: Verdict) -> None:
        if self._base and self._move:
            self._base = self._base[0] + self._move.change_kw, self._base[1]
        self.way_back = -self.direction if verdict == "reversed" else 0.0
        was_test, self._move, self._is_testing = self._is_testing, None, False
        if was_test and self._test_kw == _NUDGE_KW:
            self._tested_s, self._repeats_s = now_s, min(4 * self._repeats_s, _LONGEST_WAIT_S)
        if verdict == "unclear" and not was_test:
            return
        self._test_kw = 0.0
        if verdict == "answered":
            self._fault, self._reversals, self._retry_s, self._retry_at_s = None, 0, _FIRST_RETRY_S, inf
        elif verdict == "frozen":
            self._fault = verdict
        elif verdict == "reversed":
            self._reversals += 1
            self._fault = verdict if self._reversals >= _REVERSALS else self._fault
        elif not self._fault:
            self._reversals = max(self._reversals - 1, 0)
        if self._fault:
            self._retry_at_s, self._retry_s = now_s + self._retry_s, min(2 * self._retry_s, _LAST_RETRY_S)
        elif self._reversals and not self._fault:
            self._test_kw = _SIGN_TEST_KW
