"""The keys that a sweep varies, and the combinations of their values."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from gridkeel.errors import InputError
from gridkeel.site.yaml_text import parse_yaml

MOST_CASES = 100_000


def parse_variations(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """Return the values from the command line's `KEY=A,B,C`, in which each value is YAML."""
    variations = {}
    for assignment in assignments:
        key, equals, text = (each.strip() for each in assignment.partition("="))
        if not equals or not text:
            raise InputError(f"--vary {assignment}: has no values. Write it like assets.battery.capacity_kwh=5,10,20.")
        if key in variations:
            raise InputError(f"--vary {key}: is given twice. List all of its values in one.")
        variations[key] = parse_yaml(f"[{text}]", f"--vary {key}")[0]
    return variations


def combinations_of(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    axes = [_axis(joined, values) for joined, values in vary.items()]
    keys = [key for axis in axes for key in axis[0]]
    if not keys or len(set(keys)) < len(keys):
        raise InputError("--vary: name at least one key, and each only once, like assets.battery.capacity_kwh=5,10,20.")
    if (count := math.prod(map(len, axes))) > MOST_CASES:
        raise InputError(f"--vary: gives {count:,} combinations. Keep them to {MOST_CASES:,}.")
    return [{key: value for each in chosen for key, value in each.items()} for chosen in product(*axes)]


def _axis(joined: str, values: Sequence[Any]) -> list[dict[str, Any]]:
    keys = [key.strip() for key in joined.split(",")]
    listed = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(listed, str | Mapping) or not hasattr(listed, "__len__") or not len(listed):
        raise InputError(f"--vary {joined}: has no list of values. Give at least one.")
    rows = [each if len(keys) > 1 and isinstance(each, list | tuple) else [each] * len(keys) for each in listed]
    if any(len(row) != len(keys) for row in rows):
        raise InputError(f"--vary {joined}: has {len(keys)} keys. Give one value for all, or a list of {len(keys)}.")
    return [dict(zip(keys, row, strict=True)) for row in rows]
