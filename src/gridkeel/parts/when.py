"""A key that takes either one moment or a time of day that comes back."""

from __future__ import annotations

from typing import Annotated, NamedTuple

from pydantic import PlainValidator, TypeAdapter, ValidationInfo, WithJsonSchema

from gridkeel.parts.settings import Instant
from gridkeel.series.durations import parse_clock


class Time(NamedTuple):
    seconds: int  # after local midnight if it recurs, else from 1970
    recurs: bool


_INSTANT = TypeAdapter[int](Instant, config={"defer_build": True})


def _time(written: object, info: ValidationInfo) -> Time:
    if isinstance(written, str) and "-" not in written:
        return Time(parse_clock(written), recurs=True)
    return Time(_INSTANT.validate_python(written, context=info.context), recurs=False)


OnceOrDaily = Annotated[Time, PlainValidator(_time), WithJsonSchema({"type": "string", "x-kind": "time"})]
