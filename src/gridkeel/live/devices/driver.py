"""What each protocol gives for one device."""

from collections.abc import Mapping
from typing import ClassVar, Literal, NamedTuple

from gridkeel.live.devices.contract import ModeCommand
from gridkeel.model.operation import ANY_POWER


class Fault(Exception):
    """A device's failure. Its text is a sentence for the owner."""

    status: ClassVar[Literal["silent", "garbage", "disobeys"]]


class Silent(Fault):
    status = "silent"


class Garbage(Fault):
    status = "garbage"


class Disobeys(Fault):
    status = "disobeys"


class DeviceSample(NamedTuple):
    values: Mapping[str, float]
    taken_s: float  # on the monotonic clock, so that a jump of the wall clock makes nothing stale or fresh


class Driver:
    """One device's protocol. Powers are in kW, positive when taken. Each method may raise a Fault."""

    about = ""  # what it is and where, as far as is known
    doubt = ""  # what its owner should check, said of it by `gridkeel probe`
    falls_back = False  # whether it has a revert timer
    means: Literal["setpoint", "limit", "switch"] = "setpoint"  # what a command is to it
    rated_kw: tuple[float, float] = ANY_POWER  # the least and the most that it is ever told; its guard sets this

    # The settings that it had before the first command, by name, for a driver that puts them back. They are stored.
    found: Mapping[str, float] = {}

    @property
    def is_due(self) -> bool:
        """Whether its last command has to be written again, though it has not changed."""
        return False

    async def read(self) -> DeviceSample:
        raise NotImplementedError

    async def write(self, power_kw: float) -> None:
        """Put a command in force, restart its timer, and check that the device has it."""
        raise NotImplementedError

    async def set_mode(self, command: ModeCommand) -> None:
        """Put a mode in force, or renew it. Only a device whose settings have `available_modes` is told one."""
        raise NotImplementedError

    async def write_reactive(self, reactive_kvar: float) -> None:
        """Put a reactive power in force, positive when taken, or renew it."""
        raise Disobeys("Its type has no command for that. Remove it from `max_reactive_kvar`.")

    async def hand_back_reactive(self) -> None:
        pass

    async def hand_back(self) -> None:
        raise NotImplementedError
