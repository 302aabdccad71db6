"""Keys that say when: days of the week, and a time that is either one moment or comes back each day."""

from collections.abc import Iterable, Mapping
from typing import Annotated, NamedTuple

from pydantic import PlainValidator, TypeAdapter, ValidationInfo, WithJsonSchema

from gridkeel.errors import suggest
from gridkeel.model.settings import Instant
from gridkeel.timeseries.durations import parse_clock


class Time(NamedTuple):
    seconds: int  # after local midnight if it recurs, else from 1970
    recurs: bool


_INSTANT = TypeAdapter[int](Instant, config={"defer_build": True})


def _time(written: object, info: ValidationInfo) -> Time:
    if isinstance(written, str) and "-" not in written:
        return Time(parse_clock(written), recurs=True)
    return Time(_INSTANT.validate_python(written, context=info.context), recurs=False)


OnceOrDaily = Annotated[Time, PlainValidator(_time), WithJsonSchema({"type": "string", "x-kind": "time"})]


WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
DAYS = "`all`, `weekdays`, `weekends`, or a list such as `[mon, thu]`."
WEEKDAYS_BY_NAME = {name: range(number, number + 1) for number, name in enumerate(WEEKDAYS)}
WEEKDAYS_BY_NAME |= {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)}


def one_or_more(written: object) -> list[object]:
    if written == []:
        raise ValueError("is empty. Name at least one, or leave the key out.")
    return list(written) if isinstance(written, list | tuple) else [written]


def one_or_list(schema: dict[str, object]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [schema, {"type": "array", "items": schema}]})


def named_days(known: Mapping[str, Iterable[int]]) -> PlainValidator:
    """Reads one name or a list of them as all the days that they stand for."""

    def days(written: object) -> frozenset[int]:
        names = [str(name).lower() for name in one_or_more(written)]
        for name in names:
            if name not in known:
                raise ValueError(f"'{name[:40]}' names no day. {suggest(name, known)}")
        return frozenset(day for name in names for day in known[name])

    return PlainValidator(days)


Days = Annotated[frozenset[int], named_days(WEEKDAYS_BY_NAME), one_or_list({"enum": list(WEEKDAYS_BY_NAME)})]
