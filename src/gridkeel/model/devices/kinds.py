"""The types of device."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridkeel.model.devices.connection import REVERT_KEY, STALE_KEY, Connection, RevertAfter, StaleAfter
from gridkeel.model.devices.fields import Secret
from gridkeel.model.devices.home_assistant import HomeAssistantDevice
from gridkeel.model.devices.http import HttpDevice
from gridkeel.model.devices.modbus import ModbusDevice, SunspecBattery, SunspecInverter, SunspecMeter
from gridkeel.model.devices.mqtt import MqttDevice
from gridkeel.model.settings import Conflict, NonNegative, Positive, Settings

ChargerId = Annotated[
    str, Field(pattern=r"^[\w.*=+|@-]{1,48}$", description="Its identity: the end of its URL, and its user name.")
]


class OcppCharger(Connection):
    """One connector of an OCPP 1.6 charger, which calls the listener of `live.ocpp`."""

    type: Literal["ocpp"]
    id: ChargerId
    password_env: Secret = Field(description="The environment variable that holds its password.")
    connector: int = Field(1, ge=1, le=100, strict=True, description="Which of its connectors.")
    phases: Literal[1, 2, 3] = Field(3, description="On how many phases the car charges.")
    switches_phases: bool = Field(False, description="Whether it is told to use one phase for a power too low for all.")
    voltage_v: Positive = Field(230, description="Between a phase and neutral.")
    read_only: bool = Field(False, description="Never limit it.")
    stale_after: StaleAfter = Field(timedelta(minutes=3), description=f"{STALE_KEY} Default: 3min.")
    revert_after: RevertAfter = Field(timedelta(minutes=5), description=f"{REVERT_KEY} Default: 5min.")


class CarParkCharger(Settings):
    """One charger of a car park."""

    id: ChargerId
    password_env: Secret = Field(description="The environment variable that holds its password.")
    connectors: int = Field(1, ge=1, le=100, strict=True, description="How many cars it charges at once.")


class OcppCarPark(Connection):
    """The OCPP 1.6 chargers of a `car_park`, which share its `max_total_kw`."""

    type: Literal["ocpp_car_park"]
    chargers: list[CarParkCharger] = Field(
        min_length=1, max_length=500, description="If not all can have a fall-back current, the first ones do."
    )
    connector_max_a: float = Field(ge=6, le=1000, description="The most current that a connector gives by itself.")
    fall_back_kw: NonNegative | None = Field(
        None, description="What all may take together when gridkeel is gone. Default: the car park's max_total_kw."
    )
    phases: Literal[1, 2, 3] = Field(3, description="How many phases each connector has.")
    voltage_v: Positive = Field(230, description="Between a phase and neutral.")
    read_only: bool = Field(False, description="Never limit them.")
    stale_after: StaleAfter = Field(timedelta(minutes=3), description=f"{STALE_KEY} Default: 3min.")
    revert_after: RevertAfter = Field(timedelta(minutes=5), description=f"{REVERT_KEY} Default: 5min.")

    @model_validator(mode="after")
    def _names_each_once(self) -> Self:
        ids = [each.id for each in self.chargers]
        if twice := next((each for each in ids if ids.count(each) > 1), None):
            raise Conflict("chargers", f"lists {twice} twice. List it once, with its number of `connectors`.")
        return self

    def connectors(self) -> list[OcppCharger]:
        """Return each connector as a device of its own."""
        shared = {key: getattr(self, key) for key in ("phases", "voltage_v", "read_only", "stale_after")}
        return [
            OcppCharger.model_construct(
                type="ocpp", id=each.id, password_env=each.password_env, connector=number, **shared
            )
            for each in self.chargers
            for number in range(1, each.connectors + 1)
        ]


KINDS: dict[str, type[Connection]] = {
    "sunspec_meter": SunspecMeter,
    "sunspec_inverter": SunspecInverter,
    "sunspec_battery": SunspecBattery,
    "modbus": ModbusDevice,
    "mqtt": MqttDevice,
    "http": HttpDevice,
    "home_assistant": HomeAssistantDevice,
    "ocpp": OcppCharger,
    "ocpp_car_park": OcppCarPark,
}
