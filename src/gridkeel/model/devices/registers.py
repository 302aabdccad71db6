"""The keys that say where a number stands in a Modbus device."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from gridkeel.model.devices.connection import SCALE_KEY, Scale
from gridkeel.model.devices.modes import VALUES, Action
from gridkeel.model.settings import Conflict, Number, Settings


def _from_hex(written: object) -> object:
    return int(written, 16) if isinstance(written, str) and re.fullmatch(r"0x[0-9a-fA-F]{1,16}", written) else written


def _number_or_name(written: object) -> object:
    if isinstance(written, str) and written.startswith("$") and written[1:].isidentifier():
        return written
    number = _from_hex(written)
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise ValueError(f"must be a number, or one of {', '.join(f'${name}' for name in VALUES)}.")
    return number


_HEX = BeforeValidator(_from_hex)
_WHOLE = WithJsonSchema({"type": ["integer", "string"], "x-kind": "whole number"})
Whole = Annotated[int, Field(strict=True), _HEX, _WHOLE]  # manuals often write them like 0xE004
Location = Annotated[int, Field(ge=0, le=65_532, strict=True), _HEX, _WHOLE]
UnitId = Annotated[int, Field(ge=0, le=255, strict=True)]


class Address(Settings):
    address: Location = Field(description="As sent on the wire, counted from 0. It may be written like 0xE004.")
    table: Literal["holding", "input", "coil"] = Field("holding", description="The kind of register.")
    format: Literal["int16", "uint16", "int32", "uint32", "int64", "float32", "float64"] = Field(
        "int16", description="How the number is stored."
    )
    low_word_first: bool | None = Field(
        None, description="The order of a number that spans registers. Default: the device's."
    )
    unit: UnitId | None = Field(None, description="The unit id that has it. Default: the device's.")


class Register(Address):
    """A number in a Modbus device."""

    scale: Scale = Field(1.0, description=SCALE_KEY)


class RegisterCondition(Address):
    """A test of a register. Give one of `bit`, `equals` and `below`."""

    bit: int | None = Field(None, ge=0, le=63, strict=True, description="This bit is set. The lowest is 0.")
    equals: Whole | None = Field(None, description="It holds this number.")
    below: Number | None = Field(None, description="It holds less than this.")

    @model_validator(mode="after")
    def _has_one_test(self) -> Self:
        if [self.bit, self.equals, self.below].count(None) != 2:
            raise ValueError("needs one of bit, equals and below.")
        return self


class RegisterTerm(Register):
    """A number that is read from a Modbus device."""

    scale_factor_at: Location | None = Field(None, description="A register with a power of ten to multiply it by.")
    negative_if: list[RegisterCondition] = Field([], description="The stored number is negative if any of these holds.")
    asleep: list[Whole] = Field([], description="Stored numbers, such as 0x80000000, that count as 0.")
    no_value: list[Whole] = Field([], description="Stored numbers that mean that there is no reading.")


class RegisterReading(RegisterTerm):
    """A number that is read from a Modbus device, or the sum of several."""

    plus: list[RegisterTerm] = Field([], description="Added to it, each with its own scale and so its own sign.")


class RegisterValue(Address):
    """A fixed number to write."""

    value: Number = Field(description="As the device stores it.")


class RegisterSwitch(Address):
    """A register that starts and stops a device."""

    on_value: Number = Field(1, description="Written for any power but 0.")
    off_value: Number = Field(0, description="Written for a power of 0.")


class RegisterAction(Address, Action):
    """A write that is one step towards a mode."""

    value: Annotated[Number | str, BeforeValidator(_number_or_name)] = Field(
        description="A number, or a value such as `$watts`."
    )
    scale: Scale = Field(1.0, description="The value is divided by this: 10 for a register that counts in 10 W.")
    at_most_at: Location | None = Field(None, description="A register of the same format with the most that it takes.")
    read_back: bool = Field(True, description="Whether the register shows what was written, for as long as it holds.")
    restore: bool = Field(
        False, description="Put back what was found there, in a mode that does not write it and on handing back."
    )

    @property
    def template(self) -> Any:
        return self.value

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table == "input":
            raise Conflict("table", "cannot be written. Use `holding` or `coil`.")
        return self
