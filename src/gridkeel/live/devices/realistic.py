"""Equipment on the simulated plant, behind the same guards as real devices."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from gridkeel.live.devices.contract import GRID, ModeCommand, Reading
from gridkeel.live.devices.driver import DeviceSample, Driver, Silent
from gridkeel.live.devices.equipment import Devices
from gridkeel.live.devices.guard import Guard
from gridkeel.live.devices.simulated_plant import SimulatedPlant
from gridkeel.model.devices.connection import Connection
from gridkeel.model.operation import ANY_POWER

_OWN_KEYS = ("dead_band_kw", "max_writes_per_day", "response_time", "report_every", "off_below_kw")


class SimulatedConnection(Connection):
    read_only: bool = False


class SimulatedDriver(Driver):
    """Like a Modbus device, it answers each poll with its last measurement, and does not say how old that is."""

    about = "simulated"

    def __init__(self, plant: SimulatedPlant, name: str) -> None:
        self._plant, self._name = plant, name
        self.means = "limit" if name in plant.given else "setpoint"

    def _answer(self) -> None:
        if self._plant.fault(self._name) == "silent" or self._plant.sleeps(self._name):
            self._plant.units[self._name].setpoint_kw = None  # its revert timer, or its restart
            raise Silent("No answer.")

    async def read(self) -> DeviceSample:
        self._answer()
        return DeviceSample(self._plant.units[self._name].values, self._plant.time_s)

    async def write(self, power_kw: float) -> None:
        self._answer()
        self._plant.command(self._name, power_kw)

    async def hand_back(self) -> None:
        self._answer()
        self._plant.command(self._name, None)


class RealisticDevices(Devices):
    """Nothing here waits, so each call is made in turn. The loads have no device: they are what the meter leaves."""

    def __init__(self, plant: SimulatedPlant, names: Collection[str], clock: Callable[[], float]) -> None:
        self.plant, self._clock, guards = plant, clock, {}
        for name in names:
            asset = plant.site.assets.get(name)
            device = asset.device if asset else plant.site.grid.device
            keys: dict[str, Any] = {key: getattr(device, key) for key in _OWN_KEYS if hasattr(device, key)}
            settings = SimulatedConnection(read_only=name == GRID).model_copy(update=keys)
            guards[name] = Guard(SimulatedDriver(plant, name), settings, asset.rated_kw if asset else ANY_POWER, clock)
        super().__init__(guards, dry_run=False)

    async def read(self) -> dict[str, Reading]:
        self.plant.run_to(self._clock())
        for name, guard in self.guards.items():
            await guard.poll()
            if name in self._released:
                await guard.command(None)
        return {name: reading for name, guard in self.guards.items() if (reading := guard.reading)}

    async def write(self, commands: Mapping[str, float | ModeCommand], *, is_urgent: bool = False) -> None:
        self._released -= commands.keys()
        for name, command in commands.items():
            power_kw = command.power_kw if isinstance(command, ModeCommand) else command
            await self.guards[name].command(power_kw, is_urgent=is_urgent)

    async def hand_back(self, names: Collection[str] | None = None, wait_s: float = 0.0) -> None:
        for name in self.commanded if names is None else names:
            self._released.add(name)
            await self.guards[name].command(None)
