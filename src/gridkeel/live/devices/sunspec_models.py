"""The chain of SunSpec models in a device, read and written by the names of their points."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from sunspec2.device import get_model_def

from gridkeel.live.devices.driver import Disobeys, Garbage
from gridkeel.live.devices.modbus import ModbusUnit, Rejected, decode, encode

_MARK, _BASES, _END = [0x5375, 0x6E53], (40_000, 0, 50_000), 0xFFFF
_MOST_MODELS = 100
_FORMATS = {"sunssf": "int16", "enum16": "uint16", "bitfield16": "uint16", "count": "uint16"}
_NOT_IMPLEMENTED = {"int16": -0x8000, "uint16": 0xFFFF, "int32": -0x8000_0000, "uint32": 0xFFFF_FFFF}


class Point(NamedTuple):
    offset: int  # from the model's ID register
    size: int
    format: str
    scale_factor: str | None


def _laid_out(points: list[dict[str, Any]], offset: int = 0) -> dict[str, Point]:
    layout = {}
    for point in points:
        layout[point["name"]] = Point(
            offset, point["size"], _FORMATS.get(point["type"], point["type"]), point.get("sf")
        )
        offset += point["size"]
    return layout


@cache
def _definition(model_id: int) -> dict[str, Any]:
    return get_model_def(model_id)["group"]


@dataclass(frozen=True)
class Block:
    """A model's registers at one moment."""

    model: Model
    words: list[int]
    points: Mapping[str, Point]

    def get(self, name: str) -> float | None:
        """Return a point's value in the point's own unit. None if the device does not implement it."""
        point = self.points[name]
        if len(words := self.words[point.offset : point.offset + point.size]) < point.size:
            return None
        raw = decode(words, point.format)
        if raw == _NOT_IMPLEMENTED.get(point.format) or math.isnan(raw):
            return None
        scale = self._scale(point)
        return None if scale is None else raw * scale

    def __getitem__(self, name: str) -> float:
        if (value := self.get(name)) is None:
            raise Garbage(f"It gives no {name} in SunSpec model {self.model.id}.")
        return value

    def implements(self, name: str) -> bool:
        """Return whether a point has a scale factor. A command that was never given may itself read as missing."""
        return self._scale(self.points[name]) is not None

    def text(self, name: str) -> str:
        words = self.words[self.points[name].offset :][: self.points[name].size]
        written = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0].decode(errors="replace")
        return "".join(filter(str.isprintable, written)).strip()

    def repeats(self) -> Iterator[Block]:
        """Each instance of the model's repeating group."""
        group = _definition(self.model.id)["groups"][0]["points"]
        size, first = sum(point["size"] for point in group), sum(point.size for point in self.points.values())
        for offset in range(first, len(self.words) - size + 1, size):
            yield Block(self.model, self.words, {**self.points, **_laid_out(group, offset)})

    async def put(self, *steps: Mapping[str, float]) -> None:
        """Write each step's points, which are neighbours, in a write of their own. Then read them back."""
        writes = [self._encoded(step) for step in steps]
        for address, words in writes:
            await self.model.unit.write(address, words)
        for step, (address, words) in zip(steps, writes, strict=True):
            if not any(name.endswith("RvrtTms") for name in step):  # some devices count down in that register
                await self.model.unit.confirm(address, words)
            elif any(words) and not any(await self.model.unit.read(address, len(words))):
                raise Disobeys("It does not keep its revert timer, and so would never fall back.")

    def _encoded(self, step: Mapping[str, float]) -> tuple[int, list[int]]:
        words = []
        for name, value in step.items():
            if (scale := self._scale(self.points[name])) is None:
                raise Disobeys(f"It gives no scale for {name} in SunSpec model {self.model.id}.")
            words += encode(value / scale, self.points[name].format)
        return self.model.address + self.points[next(iter(step))].offset, words

    def _scale(self, point: Point) -> float | None:
        exponent = self.get(point.scale_factor) if point.scale_factor else 0
        return None if exponent is None or abs(exponent) > 10 else 10.0**exponent


@dataclass(frozen=True)
class Model:
    unit: ModbusUnit
    id: int
    address: int
    length: int

    async def read(self) -> Block:
        """All at once, since a scale factor may change with its value."""
        words = await self.unit.read(self.address, min(self.length + 2, 500))
        if words[0] != self.id:
            raise Garbage(f"SunSpec model {self.id} is no longer at register {self.address}.")
        return Block(self, words, _laid_out(_definition(self.id)["points"]))


async def scan(unit: ModbusUnit) -> dict[int, Model]:
    """The first model of each id."""
    address = await _find_mark(unit) + len(_MARK)
    models: dict[int, Model] = {}
    with suppress(Rejected):  # some chains lack their end marker
        for _ in range(_MOST_MODELS):
            model_id, length = await unit.read(address, 2)
            if model_id in (0, _END) or address + length + 4 > 0xFFFF:
                break
            models.setdefault(model_id, Model(unit, model_id, address, length))
            address += length + 2
    return models


async def _find_mark(unit: ModbusUnit) -> int:
    for base in _BASES:
        with suppress(Rejected):
            if await unit.read(base, len(_MARK)) == _MARK:
                return base
    raise Garbage(f"No SunSpec map is at {unit}. Check the unit, turn SunSpec on in the device, or use `type: modbus`.")
