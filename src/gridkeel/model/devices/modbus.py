"""The keys of devices that speak Modbus: by SunSpec, or by a register map."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridkeel.model.devices.connection import SCALE_KEY, Connection, Mapped, ReadingName, Scale
from gridkeel.model.devices.fields import Host, Port
from gridkeel.model.settings import Conflict, Number, Settings


class OverModbus(Connection):
    host: Host = Field(description="Its address.")
    port: Port = Field(502, description="Its Modbus TCP port.")
    unit: int = Field(1, ge=0, le=255, strict=True, description="Its Modbus unit id.")


class SunspecMeter(OverModbus):
    """A SunSpec meter."""

    type: Literal["sunspec_meter"]
    invert: bool | None = Field(None, description="Whether it counts export as positive. Default: only SolarEdge's do.")


class SunspecInverter(OverModbus):
    """A SunSpec inverter for PV or wind."""

    type: Literal["sunspec_inverter"]
    read_only: bool = Field(False, description="Never limit its output.")
    invert: bool = Field(False, description="Whether it counts generation as negative.")


class SunspecBattery(OverModbus):
    """A SunSpec battery inverter."""

    type: Literal["sunspec_battery"]
    read_only: bool = Field(False, description="Never command it.")
    invert: bool = Field(False, description="Whether it reports discharging as negative.")
    invert_setpoint: bool = Field(False, description="Whether a positive set-point in model 704 makes it charge.")


class Address(Settings):
    address: int = Field(ge=0, le=65_532, strict=True, description="As sent on the wire, counted from 0.")
    table: Literal["holding", "input", "coil"] = Field("holding", description="The kind of register.")
    format: Literal["int16", "uint16", "int32", "uint32", "int64", "float32", "float64"] = Field(
        "int16", description="How the number is stored."
    )
    low_word_first: bool = Field(False, description="The order of a number that spans registers.")


class Register(Address):
    """A number in a Modbus device."""

    scale: Scale = Field(1.0, description=SCALE_KEY)


class RegisterValue(Address):
    """A fixed number to write."""

    value: Number = Field(description="As the device stores it.")


class RegisterSwitch(Address):
    """A register that starts and stops a device."""

    on_value: Number = Field(1, description="Written for any power but 0.")
    off_value: Number = Field(0, description="Written for a power of 0.")


class ModbusDevice(OverModbus, Mapped):
    """Any Modbus TCP device, by its register map."""

    type: Literal["modbus"]
    read: dict[ReadingName, Register] = Field(
        min_length=1, description="By reading: `power_kw`, `soc`, `temperature_c`."
    )
    setpoint: Register | None = Field(None, description="Where the power is written.")
    switch: RegisterSwitch | None = Field(None, description="Where it is started and stopped.")
    revert_timer: Register | None = Field(None, description="Where `revert_after` is written, in seconds.")
    take_control: list[RegisterValue] = Field([], description="Written after the set-point, to put it in force.")
    hand_back: list[RegisterValue] | None = Field(None, description="Written to give it its own rule back.")

    @model_validator(mode="after")
    def _writes_where_it_can(self) -> Self:
        for key in ("setpoint", "switch", "revert_timer", "take_control", "hand_back"):
            given = getattr(self, key) or []
            if any(register.table == "input" for register in (given if isinstance(given, list) else [given])):
                raise Conflict(key, "is in the input table, which cannot be written. Use `holding` or `coil`.")
        return self
