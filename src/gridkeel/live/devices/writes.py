"""The count of a device's writes, which wear its flash memory."""

from dataclasses import dataclass

_WIDEST = 10.0  # times the dead band


@dataclass
class WriteCount:
    """Writes to one device. The daily cap is on changes: a renewal only restarts a revert timer."""

    most_per_day: int
    today: int = 0
    changes: int = 0  # since the start
    renewals: int = 0

    def add(self, *, is_renewal: bool = False) -> None:
        self.renewals += is_renewal
        self.changes += not is_renewal
        self.today += not is_renewal

    @property
    def is_spent(self) -> bool:
        return self.today >= self.most_per_day - 1  # the last one hands the device back

    @property
    def widening(self) -> float:
        """The factor on the dead band. It grows once half the day's writes are used, so that the rest last."""
        left = max(self.most_per_day - self.today, 1)
        return min(max(self.most_per_day / (2 * left), 1.0), _WIDEST)
