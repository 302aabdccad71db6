"""How the current behind one limit is shared among chargers, now and once gridkeel is gone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

LEAST_A = 6.0  # below this, cars do not charge


def tenths(amperes: float) -> float:
    """Return a current rounded down to OCPP's tenths. One that no car takes is zero."""
    rounded = math.floor(amperes * 10 + 1e-6) / 10
    return rounded if rounded >= LEAST_A else 0.0


def equal_shares(total_a: float, most_a: Sequence[float]) -> list[float]:
    """Return max-min fair currents. Where the total does not give each the least current, the first ones get it.

    Bertsekas and Gallager, "Data Networks", section 6.5.2.
    """
    served = min(len(most_a), max(int(total_a / LEAST_A + 1e-9), 0))
    shares_a = [0.0] * len(most_a)
    for done, index in enumerate(sorted(range(served), key=most_a.__getitem__)):
        shares_a[index] = tenths(min(most_a[index], total_a / (served - done)))
        total_a -= shares_a[index]
    return shares_a


@dataclass
class PossibleDraw:
    """The most that a charger may draw, by all the profiles that could be in force on it. Times are monotonic."""

    fall_back_a: float
    fall_back_from_s: float = -math.inf
    granted: list[tuple[float, float]] = field(default_factory=list)  # each current, and until when it may flow

    def most_a(self, now_s: float, until_s: float) -> float:
        """Return the highest current between two times."""
        later_a = self.fall_back_a if self.fall_back_from_s <= until_s else 0.0
        return max([later_a, *(amperes for amperes, end_s in self.granted if end_s > now_s)])

    def raised_until_s(self) -> float:
        """Return until when it may draw more than its fall-back current."""
        return max((end_s for amperes, end_s in self.granted if amperes > self.fall_back_a), default=-math.inf)

    def sent(self, amperes: float, until_s: float, fall_back_a: float, fall_back_from_s: float) -> None:
        """Count a profile from the moment that it is sent, since its answer may be lost."""
        self.granted.append((amperes, until_s))
        self.fall_back_a = max(self.fall_back_a, fall_back_a)
        self.fall_back_from_s = min(self.fall_back_from_s, fall_back_from_s)

    def accepted(self, now_s: float, settled_s: float, fall_back_a: float, fall_back_from_s: float) -> None:
        """The last profile has replaced all others. Their currents count until the car has had time to follow."""
        *earlier, last = self.granted
        earlier += [(self.fall_back_a, settled_s)] * (self.fall_back_from_s <= now_s)
        self.granted = [*((amperes, min(end_s, settled_s)) for amperes, end_s in earlier if end_s > now_s), last]
        self.fall_back_a, self.fall_back_from_s = fall_back_a, fall_back_from_s
