"""The types of device."""

from datetime import timedelta
from typing import Literal

from pydantic import Field

from gridkeel.model.devices.connection import REVERT_KEY, STALE_KEY, Connection, RevertAfter, StaleAfter
from gridkeel.model.devices.fields import Secret
from gridkeel.model.devices.home_assistant import HomeAssistantDevice
from gridkeel.model.devices.http import HttpDevice
from gridkeel.model.devices.modbus import ModbusDevice, SunspecBattery, SunspecInverter, SunspecMeter
from gridkeel.model.devices.mqtt import MqttDevice
from gridkeel.model.settings import Positive


class OcppCharger(Connection):
    """One connector of an OCPP 1.6 charger, which calls the listener of `live.ocpp`."""

    type: Literal["ocpp"]
    id: str = Field(pattern=r"^[\w.*=+|@-]{1,48}$", description="Its identity: the end of its URL, and its user name.")
    password_env: Secret = Field(description="The environment variable that holds its password.")
    connector: int = Field(1, ge=1, le=100, strict=True, description="Which of its connectors.")
    phases: Literal[1, 2, 3] = Field(3, description="On how many phases the car charges.")
    switches_phases: bool = Field(False, description="Whether it is told to use one phase for a power too low for all.")
    voltage_v: Positive = Field(230, description="Between a phase and neutral.")
    read_only: bool = Field(False, description="Never limit it.")
    stale_after: StaleAfter = Field(timedelta(minutes=3), description=f"{STALE_KEY} Default: 3min.")
    revert_after: RevertAfter = Field(timedelta(minutes=5), description=f"{REVERT_KEY} Default: 5min.")


KINDS: dict[str, type[Connection]] = {
    "sunspec_meter": SunspecMeter,
    "sunspec_inverter": SunspecInverter,
    "sunspec_battery": SunspecBattery,
    "modbus": ModbusDevice,
    "mqtt": MqttDevice,
    "http": HttpDevice,
    "home_assistant": HomeAssistantDevice,
    "ocpp": OcppCharger,
}
