"""What the service asks of a site's equipment."""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple, Protocol

from gridkeel.live.devices.writes import WriteCount
from gridkeel.model.operation import Mode

GRID = "grid"  # the meter's name among those of the assets


class Reading(NamedTuple):
    """What one device reports: `power_kw`, positive when taken, and others such as `soc`, from 0 to 1."""

    values: Mapping[str, float]
    at_s: float  # when it was measured, in seconds from 1970


class ModeCommand(NamedTuple):
    """What a battery that takes modes is told."""

    mode: Mode
    power_kw: float = 0.0  # positive when taken; in `auto` and `hold` it is only what is expected, and is not sent
    target_soc: float = 0.0  # where a charge ends, or below which the battery does not go
    grid_kw: float = 0.0  # the exchange at that power, for a device whose set-point is the meter's
    surplus_kw: float = 0.0  # what it would take in `hold`, for a device that has to be told
    replaces: tuple[Mode, float] | None = None  # the mode that was left to keep a limit, and until when at least


class Health(NamedTuple):
    status: Literal["ok", "silent", "garbage", "disobeys", "asleep", "connecting"]
    detail: str = ""  # a sentence for the owner, without secrets


class DeviceState(NamedTuple):
    """How late a device may be, and what it has been told."""

    response_s: float  # the longest that it takes to reach a command
    report_s: float  # and to measure anew
    is_prompt: bool  # it follows a power, either way, within seconds
    sent_kw: float | None  # None while it chooses its own power
    is_withheld: bool  # it gets no commands for now: it ignored them, or has had the day's writes
    writes: WriteCount
    found: Mapping[str, float]  # the settings that handing back restores


class Equipment(Protocol):
    """All devices of a site. No method raises for a device's fault, or waits longer than a few seconds for one."""

    @property
    def names(self) -> Collection[str]:
        """The assets that have a device, and GRID if the meter has."""

    @property
    def commanded(self) -> Collection[str]:
        """Those whose device takes commands. The others do as they please."""

    async def read(self) -> Mapping[str, Reading]:
        """Return the fresh and possible readings. A device that is silent or talks nonsense is left out."""

    async def write(self, commands: Mapping[str, float | ModeCommand], *, is_urgent: bool = False) -> None:
        """Command these powers or modes. Call it in every round, changed or not: it also feeds the revert timers.

        An infinite power means as much as there is: −inf lets PV run free. An urgent command has no dead band.
        """

    async def hand_back(self, names: Collection[str] | None = None) -> None:
        """Let these devices, or all, follow their own rule until the next write."""

    def health(self) -> Mapping[str, Health]:
        """Return each device's health as of the last read and write."""

    def states(self) -> Mapping[str, DeviceState]:
        """Return each device's state. One that is left out obeys and reports at once."""

    def resume(self, name: str, writes_today: int, found: Mapping[str, float]) -> None:
        """Give a device among `states` what an earlier run knew of it."""
