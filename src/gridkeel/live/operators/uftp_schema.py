"""The rules of UFTP's XML schemas, which shapeshifter-uftp records beside each field but does not check."""

import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from shapeshifter_uftp import uftp

_NOT_IN_SCHEMA = {(uftp.TestMessageResponse, "Result"), (uftp.TestMessageResponse, "RejectionReason")}


def violations(element: Any, *, may_be_incomplete: bool = False) -> Iterator[str]:
    """Return the names of the attributes and elements that break the schemas."""
    for field in fields(element):
        rules, value = field.metadata, getattr(element, field.name)
        name = rules.get("name", field.name)
        if (type(element), name) in _NOT_IN_SCHEMA:
            is_valid = value is None
        elif value is None:
            is_valid = may_be_incomplete or not rules.get("required")
        elif isinstance(value, list):
            is_valid = len(value) >= rules.get("min_occurs", 0)
            for child in filter(is_dataclass, value):
                yield from violations(child, may_be_incomplete=may_be_incomplete)
        else:
            is_valid = "pattern" not in rules or bool(re.fullmatch(rules["pattern"], str(value)))
        if not is_valid:
            yield name
