"""Secrets stand in the environment. The site file holds only the names of their variables."""

from __future__ import annotations

import os
import re
from typing import Annotated

from pydantic import PlainValidator, WithJsonSchema

from gridkeel.errors import InputError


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
