"""The keys that every type of device has."""

from datetime import timedelta
from difflib import get_close_matches
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gridkeel.errors import suggest
from gridkeel.model.devices.fields import lasting
from gridkeel.model.devices.modes import POWERS, check_modes, value_names
from gridkeel.model.operation import MODES, Mode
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
REVERT_KEY = "How long a command holds if gridkeel stops renewing it, where the device has a timer."
STALE_KEY = "A device whose last reading is older is silent."
REACTIVE_KEY = "Where the reactive power goes, in kvar and positive when taken. Handing back sends 0."
SCALE_KEY = "What one unit of the device is here: 0.001 for W, 0.01 for %. Negative if generation is positive."


class Connection(Settings):
    """What all types have."""

    max_kw: Positive | None = Field(
        None, description="Its rating, either way. Commands stay within it, and readings far beyond it are garbage."
    )
    stale_after: StaleAfter = Field(timedelta(seconds=15), description=f"{STALE_KEY} Default: 15s.")
    revert_after: RevertAfter = Field(timedelta(minutes=1), description=f"{REVERT_KEY} Default: 1min.")
    off_below_kw: NonNegative = Field(0.0, description="A smaller power, either way, is commanded as 0.")
    dead_band_kw: NonNegative | None = Field(
        None, description="A smaller change of a command is not written. Default: 1 % of its rating, and at least 0.1."
    )
    max_writes_per_day: int = Field(
        5000, ge=10, strict=True, description="After so many changes of its command, it is handed back until midnight."
    )
    response_time: Annotated[Duration, lasting("1s", "1h")] | None = Field(
        None,
        description="The longest that it takes to reach a command. Default: 15s for a battery or an inverter, and "
        "2min for others.",
    )
    report_every: Annotated[Duration, lasting("1s", "1h")] | None = Field(
        None,
        description="The longest that it takes to measure its power anew. Default: 30s; the meter's is learnt, from "
        "10s to 1min.",
    )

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

    @property
    def needs_meter(self) -> bool:
        """Whether what it is sent is worked out from the grid meter's reading."""
        return False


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

    @property
    def needs_meter(self) -> bool:
        modes = getattr(self, "modes", {})
        return any(value_names(modes[mode]) & {"grid_watts", "surplus_watts"} for mode in self.available_modes or ())


class Mapped(Connection):
    """A device whose every reading and command the site file spells out."""

    read_only: bool = Field(False, description="Never command it.")

    @model_validator(mode="after")
    def _can_be_handed_back(self) -> Self:
        if any(getattr(self, key, None) for key in ("setpoint", "switch")) and getattr(self, "hand_back", None) is None:
            raise Conflict("hand_back", "is missing. List what gives the device its own rule back, or write [].")
        return self

    @property
    def takes_commands(self) -> bool:
        return not self.read_only and any(getattr(self, key, None) for key in ("setpoint", "switch", "modes"))
