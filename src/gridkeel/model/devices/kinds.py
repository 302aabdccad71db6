"""The keys of each type of device."""

from datetime import timedelta
from difflib import get_close_matches
from string import Template
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridkeel.errors import suggest
from gridkeel.model.devices.fields import Host, Port, Secret, Topic, lasting
from gridkeel.model.devices.modes import MODES, POWERS, check_modes, value_names
from gridkeel.model.operation import Mode
from gridkeel.model.settings import Conflict, Duration, NonNegative, Number, Positive, Settings

_READINGS = (
    *("power_kw", "soc", "temperature_c", "available_kw", "connected", "running", "done_kwh"),
    *("plugged", "departure_s", "target_soc", "energy_kwh"),
)


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("cannot be 0. Give what one unit of the device is here: 0.001 for W, or -0.001 to flip it.")
    return scale


def _no_slip(name: str) -> str:
    """Refuse readings such as `power` or `SoC`, which would be ignored in silence. A plug-in's own are allowed."""
    if name not in _READINGS and get_close_matches(name.lower(), _READINGS, cutoff=0.75):
        raise ValueError(f"is no reading. {suggest(name.lower(), _READINGS)}")
    return name


ReadingName = Annotated[str, AfterValidator(_no_slip)]
Scale = Annotated[Number, AfterValidator(_not_zero)]
RevertAfter = Annotated[Duration, lasting("10s", "8h")]
StaleAfter = Annotated[Duration, lasting("1s", "24h")]
_REVERT = "How long a command holds if gridkeel stops renewing it, where the device has a timer."
_STALE = "A device whose last reading is older is silent."
_SCALE = "What one unit of the device is here: 0.001 for W, 0.01 for %. Negative if it counts generation as positive."


class Connection(Settings):
    """What all types have."""

    max_kw: Positive | None = Field(
        None, description="Its rating, either way. Commands stay within it, and readings far beyond it are garbage."
    )
    stale_after: StaleAfter = Field(timedelta(seconds=15), description=f"{_STALE} Default: 15s.")
    revert_after: RevertAfter = Field(timedelta(minutes=1), description=f"{_REVERT} Default: 1min.")
    off_below_kw: NonNegative = Field(0.0, description="A smaller power, either way, is commanded as 0.")

    @property
    def takes_commands(self) -> bool:
        return not getattr(self, "read_only", True)

    @property
    def reads_power(self) -> bool:
        return "power_kw" in getattr(self, "read", ["power_kw"])

    @property
    def available_modes(self) -> tuple[Mode, ...] | None:
        """The modes that it takes. None for a device that takes a signed set-point, or no commands."""
        return None

    @property
    def takes_watts(self) -> bool:
        """Whether `charge` and `discharge` run at a chosen power, and not at the device's own."""
        return True


class WithModes(Connection):
    """A device that may take modes. A subclass adds `modes: dict[Mode, list[its Action]] | None`."""

    battery_voltage_v: Positive | None = Field(None, description="The battery's voltage, from which $amperes follows.")
    falls_back: bool | None = Field(
        None, description="Whether it leaves a mode that is not renewed. Default: if each mode sets a timer."
    )

    @model_validator(mode="after")
    def _has_usable_modes(self) -> Self:
        if (modes := getattr(self, "modes", None)) is not None:
            check_modes(modes, self.battery_voltage_v)
            if key := next((key for key in ("setpoint", "switch") if getattr(self, key, None)), None):
                raise Conflict(key, "cannot stand beside `modes`. Keep one of the two.")
        return self

    @property
    def available_modes(self) -> tuple[Mode, ...] | None:
        modes = getattr(self, "modes", None)
        return tuple(mode for mode in MODES if mode in modes) if modes and self.takes_commands else None

    @property
    def takes_watts(self) -> bool:
        modes = getattr(self, "modes", None) or {}
        return all(value_names(modes[mode]) & set(POWERS) for mode in ("charge", "discharge") if mode in modes)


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

    scale: Scale = Field(1.0, description=_SCALE)


class RegisterValue(Address):
    """A fixed number to write."""

    value: Number = Field(description="As the device stores it.")


class RegisterSwitch(Address):
    """A register that starts and stops a device."""

    on_value: Number = Field(1, description="Written for any power but 0.")
    off_value: Number = Field(0, description="Written for a power of 0.")


class _Mapped(Connection):
    """A device whose every reading and command the site file spells out."""

    @model_validator(mode="after")
    def _can_be_handed_back(self) -> Self:
        if self.takes_commands and getattr(self, "hand_back", None) is None:
            raise Conflict("hand_back", "is missing. List what gives the device its own rule back, or write [].")
        return self

    @property
    def takes_commands(self) -> bool:
        return any(getattr(self, key) for key in ("setpoint", "switch"))


class ModbusDevice(OverModbus, _Mapped):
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


class TopicReading(Settings):
    """A number that a device publishes. `on` and `true` are 1, `off` and `false` are 0."""

    topic: Topic = Field(description="Where it is published.")
    field: str | None = Field(None, description="Its dotted place in a JSON message. Default: the whole message.")
    scale: Scale = Field(1.0, description=_SCALE)
    on_change: bool = Field(False, description="It is sent only when it changes: never stale, and may be retained.")


def _has_value(payload: str) -> str:
    names = Template(payload).get_identifiers()
    if not Template(payload).is_valid() or "value" not in names or set(names) - {"value", "revert_s"}:
        raise ValueError("must hold $value, and may hold $revert_s. Write any other dollar sign as $$.")
    return payload


class TopicSetpoint(Settings):
    """Where a power is published."""

    topic: Topic = Field(description="The device's command topic.")
    scale: Scale = Field(1.0, description=_SCALE)
    payload: Annotated[str, AfterValidator(_has_value)] = Field(
        "$value", description="The message. `$value` is the power, and `$revert_s` is `revert_after` in seconds."
    )
    read_back: TopicReading | None = Field(None, description="Where the device reports the set-point that it has.")


class TopicSwitch(Settings):
    """Where a device is started and stopped."""

    topic: Topic = Field(description="The device's command topic.")
    on_payload: str = Field("ON", description="Sent for any power but 0.")
    off_payload: str = Field("OFF", description="Sent for a power of 0.")


class TopicMessage(Settings):
    """A fixed message to publish."""

    topic: Topic = Field(description="Where to.")
    payload: str = Field(description="The message.")


class MqttDevice(_Mapped):
    """Any device on the broker of `live.mqtt`."""

    type: Literal["mqtt"]
    read: dict[ReadingName, TopicReading] = Field(
        min_length=1, description="By reading: `power_kw`, `soc`, `temperature_c`."
    )
    setpoint: TopicSetpoint | None = Field(None, description="Where the power is published.")
    switch: TopicSwitch | None = Field(None, description="Where it is started and stopped.")
    take_control: list[TopicMessage] = Field([], description="Published after the set-point, to put it in force.")
    hand_back: list[TopicMessage] | None = Field(None, description="Published to give it its own rule back.")
    stale_after: StaleAfter = Field(timedelta(minutes=1), description=f"{_STALE} Default: 1min.")


class OcppCharger(Connection):
    """One connector of an OCPP 1.6 charger, which calls the listener of `live.ocpp`."""

    type: Literal["ocpp"]
    id: str = Field(pattern=r"^[\w.*=+|@-]{1,48}$", description="Its identity: the end of its URL, and its user name.")
    password_env: Secret = Field(description="The environment variable that holds its password.")
    connector: int = Field(1, ge=1, le=100, strict=True, description="Which of its connectors.")
    phases: Literal[1, 2, 3] = Field(3, description="On how many phases the car charges.")
    voltage_v: Positive = Field(230, description="Between a phase and neutral.")
    read_only: bool = Field(False, description="Never limit it.")
    stale_after: StaleAfter = Field(timedelta(minutes=3), description=f"{_STALE} Default: 3min.")
    revert_after: RevertAfter = Field(timedelta(minutes=5), description=f"{_REVERT} Default: 5min.")


KINDS: dict[str, type[Connection]] = {
    "sunspec_meter": SunspecMeter,
    "sunspec_inverter": SunspecInverter,
    "sunspec_battery": SunspecBattery,
    "modbus": ModbusDevice,
    "mqtt": MqttDevice,
    "ocpp": OcppCharger,
}
