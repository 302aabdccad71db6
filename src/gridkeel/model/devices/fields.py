"""Values that the settings of devices and of other connections share."""

from __future__ import annotations

import re
from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator, Field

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
