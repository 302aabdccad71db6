"""Values that the settings of devices and of other connections share."""

import os
import re
from datetime import timedelta
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema

from gridkeel.errors import InputError
from gridkeel.timeseries.durations import parse_duration


def _host(written: str) -> str:
    is_name = re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", written, re.ASCII)
    if not is_name and not re.fullmatch(r"[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*", written):
        raise ValueError("must be a name or an address alone, like 192.0.2.10. The port has its own key.")
    return written


def _topic(written: str) -> str:
    if not 0 < len(written) <= 500 or not written.isprintable() or "+" in written or "#" in written:
        raise ValueError("must be one topic, like house/meter/power, without the wildcards + and #.")
    return written


def lasting(least: str, most: str) -> AfterValidator:
    def check(duration: timedelta) -> timedelta:
        if not parse_duration(least) <= duration <= parse_duration(most):
            raise ValueError(f"must be between {least} and {most}.")
        return duration

    return AfterValidator(check)


Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[int, Field(ge=1, le=65_535, strict=True)]
Topic = Annotated[str, AfterValidator(_topic)]


def web_address(written: str) -> str:
    parts = urlsplit(written)
    if parts.scheme not in ("http", "https") or not parts.hostname or not written.isprintable() or parts.port == 0:
        raise ValueError("must be a URL, like https://example.org/path.")
    if "@" in parts.netloc:
        raise ValueError("cannot hold a user or a password. Secrets come from the environment.")
    return written


WebAddress = Annotated[str, AfterValidator(web_address)]


# Secrets stand in the environment. The site file holds only the names of their variables.
def _variable_name(written: object) -> str:
    # What was written is not repeated: it may be the secret itself.
    if not isinstance(written, str) or not re.fullmatch(r"[A-Z_][A-Z0-9_]{0,99}", written):
        raise ValueError("must be the name of an environment variable, in capitals. The secret goes in that variable.")
    return written


Secret = Annotated[str, PlainValidator(_variable_name), WithJsonSchema({"type": "string", "x-kind": "variable's name"})]


def secret(variable: str) -> str:
    if value := os.environ.get(variable):
        return value
    raise InputError(f"the environment variable {variable} is not set. Put the secret in it.")
