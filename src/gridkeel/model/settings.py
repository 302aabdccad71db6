"""The base of everything that stands in a site file, and the wording of its errors."""

from datetime import date, timedelta
from typing import Annotated, Any, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from gridkeel.errors import suggest
from gridkeel.timeseries.durations import parse_clock, parse_duration
from gridkeel.timeseries.timeline import Timeline

Place: TypeAlias = tuple[str | int, ...]
LARGEST = 1e12  # beyond this, the solver's answers mean nothing


class Conflict(ValueError):
    """Raised by a check across keys, to blame one of them."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(text)
        self.key = key


def auto(schema: dict[str, Any]) -> None:
    """Mark a key whose default is gridkeel's own choice: `Field(json_schema_extra=auto)`. `auto` leaves it unset."""
    own = {key: schema.pop(key) for key in list(schema) if key not in ("description", "default")}
    schema |= {"anyOf": [{"const": "auto"}, *own.get("anyOf", [own])], "default": "auto"}


class Settings(BaseModel):
    """A frozen block of the site file. Each field's description is its line in the reference and the schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _in_plain_words(cls, written: Any, validate: ModelWrapValidatorHandler[Any]) -> Any:
        if isinstance(written, dict) and any(isinstance(value, str) and value == "auto" for value in written.values()):
            automatic = {key for key, field in cls.model_fields.items() if field.json_schema_extra is auto}
            written = {key: value for key, value in written.items() if key not in automatic or value != "auto"}
        try:
            return validate(written)
        except ValidationError as error:
            problems = [cls._reworded(detail) for detail in error.errors()]
            raise ValidationError.from_exception_data(cls.__name__, problems) from None

    @property
    def changed_keys(self) -> set[str]:
        """The keys that are written with another value than their default."""
        fields = type(self).model_fields
        return {key for key in self.model_fields_set if getattr(self, key) != fields[key].default}

    @classmethod
    def _reworded(cls, detail: ErrorDetails) -> InitErrorDetails:
        place, text = explain(detail)
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        if detail["type"] == "extra_forbidden":
            text = f"unknown key. {suggest(place[-1], fields)}"
        elif detail["type"] == "missing" and place[-1] in fields:
            text = f"is missing. Add it: {fields[str(place[-1])].description}"
        return {"type": PydanticCustomError("worded", "{text}", {"text": text}), "loc": place, "input": None}


def check_order(block: Settings, least: str, most: str) -> None:
    """Raises Conflict if one key's value is above another's."""
    if getattr(block, least) > (limit := getattr(block, most)):
        raise Conflict(least, f"is above {most} ({limit:g}). Lower it, or raise {most}.")


def check_one_of(block: Settings, one: str, other: str) -> None:
    if (getattr(block, one) is None) == (getattr(block, other) is None):
        raise ValueError(f"needs either {one} or {other}. Give one of the two.")


def explain(detail: ErrorDetails) -> tuple[Place, str]:
    """Where a validation error stands, and what to do about it."""
    place = tuple(key for key in detail["loc"] if key != "[key]")
    cause, given = detail.get("ctx", {}).get("error"), detail["input"]
    if isinstance(cause, Conflict):
        return (*place, cause.key), str(cause)
    if cause is not None or detail["type"] == "worded":
        return place, str(cause or detail["msg"])
    wanted = detail["msg"].partition(", unable to")[0].replace("Input should", "must").replace("a valid ", "a ")
    if detail["type"] in ("model_type", "dict_type", "model_attributes_type"):
        wanted = "must be a block of `key: value` lines"
    if isinstance(given, dict | list):
        return place, f"{wanted}."
    hint = " Write decimals with a point." if isinstance(given, str) and "," in given and "number" in wanted else ""
    return place, f"{wanted}, not {'nothing' if given is None else repr(given)[:60]}.{hint}"


def _no_truth_value(written: object) -> object:
    if isinstance(written, bool):
        raise ValueError(f"must be a number, not {str(written).lower()}.")
    return written


def _instant(written: object, info: ValidationInfo) -> int:
    if not isinstance(written, str | date):
        raise ValueError(f"{str(written)[:40]} is not a time. Write it like 2024-06-01T17:00.")
    timeline: Timeline = (info.context or {}).get("timeline") or Timeline("UTC", 900)
    return int(timeline.instant(written).timestamp())


def _text(kind: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "x-kind": kind})


_Strict = BeforeValidator(_no_truth_value)
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), _Strict]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), _Strict]
Positive = Annotated[float, Field(gt=0, le=LARGEST), _Strict]
Share = Annotated[float, Field(ge=0, le=1), _Strict]
Efficiency = Annotated[float, Field(ge=0.01, le=1), _Strict]
Duration = Annotated[timedelta, PlainValidator(parse_duration), _text("duration")]
ClockTime = Annotated[int, PlainValidator(parse_clock), _text("time of day")]  # seconds after local midnight
Instant = Annotated[int, PlainValidator(_instant), _text("time")]  # seconds from 1970
