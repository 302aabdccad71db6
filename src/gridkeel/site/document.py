"""A site file's content: it remembers its lines, and takes changes by dotted keys."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gridkeel.errors import InputError
from gridkeel.model.settings import Place
from gridkeel.site.yaml_text import MOST_DEPTH, parse_yaml

MOST_BYTES = 8_000_000
# No-break spaces come with text pasted from a page. In indents, and around a colon or a comma, they mean spaces.
_PASTED_SPACE = re.compile(r"^[ \xa0]+|(?<=[:,-])\xa0+|\xa0+(?=:|$)", re.MULTILINE)


@dataclass(frozen=True)
class Document:
    """The content of a file. `origin` is its name in messages, and paths in it are relative to `folder`."""

    data: Any
    origin: str
    folder: Path
    lines: Mapping[Place, int] = field(default_factory=dict)
    overridden: tuple[Place, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path) -> Document:
        try:
            with path.open("rb") as file:
                raw = file.read(MOST_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {getattr(error, 'strerror', error)}. Give the path of a site file.") from None
        if len(raw) > MOST_BYTES:
            raise InputError(f"{path}: is larger than {MOST_BYTES // 10**6} MB. Move its series to CSV files.")
        notes: list[str] = []
        data, lines = parse_yaml(
            _PASTED_SPACE.sub(lambda found: " " * len(found[0]), _decode(raw, path, notes)), str(path)
        )
        return cls(data, str(path), path.parent, lines, notes=tuple(notes))

    @classmethod
    def of(cls, source: str | os.PathLike[str] | Mapping[str, Any], origin: str) -> Document:
        """Return the document from a file, or from a dict that messages call `origin`."""
        return cls(source, origin, Path()) if isinstance(source, Mapping) else cls.read(Path(source))

    @property
    def is_community(self) -> bool:
        return isinstance(self.data, Mapping) and "members" in self.data

    def describe(self, place: Place, text: str) -> str:
        """A message that names the file, the line and the key."""
        key = ".".join(map(str, place))
        is_new = place not in self.lines
        if place and any(
            place[: len(each)] == each or (is_new and each[: len(place)] == place) for each in self.overridden
        ):
            return f"{self.origin} (--set): {key}: {text}"
        line = next((self.lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self.lines), None)
        return f"{self.origin}{f', line {line}' if line else ''}: {f'{key}: ' if key else ''}{text}"

    def with_changes(self, changes: Mapping[str, Any]) -> Document:
        """A copy with dotted keys set. `null` removes a key."""
        data, overridden = self.data, list(self.overridden)
        for dotted, value in changes.items():
            keys = dotted.split(".")
            if not all(keys) or len(keys) > MOST_DEPTH:
                raise InputError(f"--set {dotted[:80]}: is no key. Write it like assets.battery.capacity_kwh=10.")
            data = _changed(data, keys, value, dotted)
            overridden.append(tuple(int(key) if key.isdecimal() else key for key in keys))
        return replace(self, data=data, overridden=tuple(overridden))


def parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Return the changes from the command line's `dotted.key=YAML`."""
    changes: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: has no value. Write it like assets.battery.capacity_kwh=10.")
        changes.pop(key.strip(), None)  # the later one wins, and keeps its place
        changes[key.strip()] = parse_yaml(text, f"--set {key}")[0]
    return changes


def _changed(block: Any, keys: list[str], value: Any, dotted: str) -> Any:
    if not keys:
        return value
    key = keys[0]
    if isinstance(block, list):
        if not key.isdecimal() or int(key) > len(block):
            raise InputError(f"--set {dotted}: '{key}' is no place in a list of {len(block)}. Count from 0.")
        item = _changed(block[int(key)] if int(key) < len(block) else None, keys[1:], value, dotted)
        return [*block[: int(key)], *([] if item is None else [item]), *block[int(key) + 1 :]]
    if block is None and key == "0":
        return _changed([], keys, value, dotted)
    if block is not None and not isinstance(block, Mapping):
        raise InputError(f"--set {dotted}: what stands above '{key}' is a single value. Set that as a whole.")
    changed = {**(block or {}), key: _changed((block or {}).get(key), keys[1:], value, dotted)}
    if changed[key] is None and key in (block or {}):
        del changed[key]
    return changed


def _decode(raw: bytes, path: Path, notes: list[str]) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError as error:  # only names and comments can differ between code pages
        line = raw.count(b"\n", 0, error.start) + 1
        notes.append(f"{path}, line {line}: is not UTF-8, and is read as Western European. Save it as UTF-8.")
        return raw.decode("cp1252", "replace")
