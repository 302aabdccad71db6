"""The keys of devices that speak Modbus: by SunSpec, or by a register map."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridkeel.model.devices.connection import REACTIVE_KEY, Connection, Mapped, ReadingName, WithModes
from gridkeel.model.devices.fields import Host, Port, lasting
from gridkeel.model.devices.modes import MODES_KEY
from gridkeel.model.devices.registers import (
    Register,
    RegisterAction,
    RegisterReading,
    RegisterSwitch,
    RegisterValue,
    UnitId,
)
from gridkeel.model.operation import MODES, Mode
from gridkeel.model.settings import Conflict, Duration

Inputs = Annotated[list[Annotated[int, Field(ge=1, le=100, strict=True)]], Field(min_length=1)]
_PV_INPUTS = "On a hybrid, which inputs of model 160 are panels, counted from 1. Default: told by their names."
_INVERT_REACTIVE = "Whether a positive reactive set-point makes it take reactive power, which lowers the voltage."


class OverModbus(Connection):
    host: Host | None = Field(None, description="Its address. Give this or `serial_port`.")
    port: Port = Field(502, description="Its TCP port.")
    unit: UnitId = Field(1, description="Its Modbus unit id.")
    rtu_over_tcp: bool = Field(False, description="Whether `host` is a converter that passes RTU frames on unchanged.")
    serial_port: str | None = Field(None, pattern=r"^[^\x00]+$", description="For Modbus RTU, such as /dev/ttyUSB0.")
    baud_rate: int = Field(9600, ge=300, le=1_000_000, strict=True, description="Of the serial port.")
    parity: Literal["none", "even", "odd"] = Field("none", description="Of the serial port.")
    stop_bits: Literal[1, 2] = Field(1, description="Of the serial port.")
    write_function: Literal[6, 16] = Field(
        16, description="The function that writes a single register. A device that refuses 16 is tried with 6."
    )
    timeout: Annotated[Duration, lasting("0.1s", "1min")] | None = Field(
        None, description="How long it may take to answer. Default: 3s."
    )
    wait_after_connecting: Annotated[Duration, lasting("0.1s", "10s")] | None = Field(
        None, description="For a device that ignores what it is asked at once."
    )

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if self.host is None and self.serial_port is None:
            raise Conflict("host", "is missing. Add it: its address. For Modbus RTU, give `serial_port` instead.")
        if self.host and self.serial_port:
            raise Conflict("serial_port", "cannot stand beside `host`. Keep one of the two.")
        return self

    @property
    def place(self) -> str:
        """Where it is. Devices in one place share a connection."""
        return self.serial_port or f"{self.host}:{self.port}"


class SunspecMeter(OverModbus):
    """A SunSpec meter."""

    type: Literal["sunspec_meter"]
    invert: bool | None = Field(None, description="Whether it counts export as positive. Default: only SolarEdge's do.")


class SunspecInverter(OverModbus):
    """A SunSpec inverter for PV or wind."""

    type: Literal["sunspec_inverter"]
    read_only: bool = Field(False, description="Never limit its output.")
    invert: bool = Field(False, description="Whether it counts generation as negative.")
    invert_reactive: bool = Field(False, description=_INVERT_REACTIVE)
    pv_inputs: Inputs | None = Field(None, description=_PV_INPUTS)


class SunspecBattery(OverModbus):
    """A SunSpec battery inverter."""

    type: Literal["sunspec_battery"]
    read_only: bool = Field(False, description="Never command it.")
    invert: bool = Field(False, description="Whether it reports discharging as negative.")
    invert_setpoint: bool = Field(False, description="Whether a positive set-point in model 704 makes it charge.")
    invert_reactive: bool = Field(False, description=_INVERT_REACTIVE)
    pv_inputs: Inputs | None = Field(None, description=_PV_INPUTS)
    modes: list[Mode] | None = Field(None, description="Command it by these modes of model 124, not by a set-point.")

    @model_validator(mode="after")
    def _has_auto(self) -> Self:
        if self.modes is not None and "auto" not in self.modes:
            raise Conflict("modes", "needs `auto`, in which the battery follows its own rule.")
        return self

    @property
    def available_modes(self) -> tuple[Mode, ...] | None:
        return tuple(mode for mode in MODES if mode in self.modes) if self.modes and self.takes_commands else None


class ModbusDevice(OverModbus, Mapped, WithModes):
    """Any Modbus device, by its register map."""

    type: Literal["modbus"]
    read: dict[ReadingName, RegisterReading] = Field(
        min_length=1, description="By reading: `power_kw`, `soc`, `temperature_c`."
    )
    low_word_first: bool = Field(False, description="The order of its numbers that span registers.")
    modes: dict[Mode, list[RegisterAction]] | None = Field(None, description=MODES_KEY)
    setpoint: Register | None = Field(None, description="Where the power is written.")
    reactive_setpoint: Register | None = Field(None, description=REACTIVE_KEY)
    switch: RegisterSwitch | None = Field(None, description="Where it is started and stopped.")
    revert_timer: Register | None = Field(None, description="Where `revert_after` is written, in seconds.")
    take_control: list[RegisterValue] = Field([], description="Written after the set-point, to put it in force.")
    hand_back: list[RegisterValue] | None = Field(None, description="Written to give it its own rule back.")

    @model_validator(mode="after")
    def _writes_where_it_can(self) -> Self:
        for key in ("setpoint", "reactive_setpoint", "switch", "revert_timer", "take_control", "hand_back"):
            given = getattr(self, key) or []
            if any(register.table == "input" for register in (given if isinstance(given, list) else [given])):
                raise Conflict(key, "is in the input table, which cannot be written. Use `holding` or `coil`.")
        return self
