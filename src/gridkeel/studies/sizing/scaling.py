"""An asset's block of the site file at another size. Keys carry their units, so this serves every kind."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from gridkeel.model.limits import TimeVarying
from gridkeel.model.series import Series
from gridkeel.model.settings import Conflict

_AMOUNTS = {"kw", "kwh", "kg", "litre", "litres", "m3", "cost", "price", "value"}
_BY_NAME = {"device": 0, "samples": 1}


def exponent(key: str) -> int:
    """Return the power of the size that a key grows with: 1 for `max_kw`, 0 for `cost_per_kwh`."""
    above, *below = (set(part.split("_")) for part in re.split("_per_", key))
    if key in _BY_NAME or "share" in above:
        return _BY_NAME.get(key, 0)
    return bool(above & _AMOUNTS) - sum(2 if "kw2" in part else bool(part & _AMOUNTS) for part in below)


def scaled(written: Mapping[str, Any], block: BaseModel, size: float, outer: int = 0) -> dict[str, Any]:
    """Return what was written for one unit, at a size. `block` is the same as it was read, with its defaults."""
    changed = dict(written)
    for name, field in type(block).model_fields.items():
        key, value = field.alias or name, getattr(block, name)
        power = exponent(key) or outer
        if key in written and key != "device":
            changed[key] = _scaled(key, written[key], value, size, power)
        elif power and type(value) in (int, float) and value:
            changed[key] = value * size**power
    return changed


def _scaled(key: str, written: Any, value: Any, size: float, power: int) -> Any:
    if isinstance(value, Series | TimeVarying):
        return _series(written, size**power) if power else written
    if isinstance(value, BaseModel):
        if hasattr(value, "file") and (power or any(map(exponent, type(value).model_fields))):
            raise Conflict(key, "is a file of amounts, which a size cannot multiply. Give numbers in its place.")
        if isinstance(written, Mapping):
            return scaled(written, value, size, power)
    if isinstance(written, list | tuple) and isinstance(value, list | tuple):
        return [_scaled(key, each, read, size, power) for each, read in zip(written, value, strict=True)]
    if not power or written is None:
        return written
    if isinstance(written, Mapping):
        return {at: float(each) * size**power for at, each in written.items()} if type(value) is dict else written
    return written if written == "auto" else float(written) * size**power


def _series(written: Any, factor: float) -> Any:
    if isinstance(written, Mapping):
        return {**written, "formula": f"({written.get('formula') or 'x'}) * {float(factor)!r}"}
    return (float(written) if isinstance(written, str) else written) * factor
