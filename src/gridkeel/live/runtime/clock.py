"""The service's time: the computer's, or a simulated one."""

import time

_JUMP_S = 30.0


class Clock:
    """The computer's clock, in seconds from 1970. It may be set at any moment, forward or back."""

    def __init__(self) -> None:
        self._offset_s = self._offset_now_s()

    def now_s(self) -> float:
        return time.time()

    def steady_s(self) -> float:
        """A time that is never set, for delays."""
        return time.monotonic()

    def jumped_s(self) -> float:
        """How far it was set since the last call; 0 for the small corrections that are routine."""
        before_s, self._offset_s = self._offset_s, self._offset_now_s()
        return self._offset_s - before_s if abs(self._offset_s - before_s) > _JUMP_S else 0.0

    def _offset_now_s(self) -> float:
        return self.now_s() - time.monotonic()


class SimulatedClock(Clock):
    """A clock that stands still until it is moved on."""

    def __init__(self, time_s: float) -> None:
        self.time_s = time_s

    def now_s(self) -> float:
        return self.time_s

    def steady_s(self) -> float:
        return self.time_s

    def jumped_s(self) -> float:
        return 0.0
