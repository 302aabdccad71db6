"""A YAML file as plain data that remembers its lines, read within limits."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from gridkeel.errors import InputError
from gridkeel.parts.settings import Place, Settings, explain

S = TypeVar("S", bound=Settings)

MOST_BYTES = 8_000_000
MOST_DEPTH = 30
MOST_VALUES = 2_000_000  # with every alias written out

_INTEGER = re.compile(r"[-+]?\d{1,18}")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
# No-break spaces come with text pasted from a page. In indents, and around a colon or a comma, they mean spaces.
_PASTED_SPACE = re.compile(r"^[ \xa0]+|(?<=[:,-])\xa0+|\xa0+(?=:|$)", re.MULTILINE)
_NO_KEY = object()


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

    def validated(self, kind: type[S], block: Any, place: Place, context: Any = None) -> S:
        """One of its blocks as settings. Raises InputError with each fault and its line."""
        try:
            return kind.model_validate(block, context=context)
        except ValidationError as error:
            faults = map(explain, error.errors())
            raise InputError(*(self.describe((*place, *inner), text) for inner, text in faults)) from None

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
    """From the command line's `dotted.key=YAML`."""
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


@dataclass
class _Open:
    """A list or mapping that is being read."""

    value: Any
    place: Place
    anchor: str | None
    counted_before: int
    key: Any = _NO_KEY
    merged: list[Any] = field(default_factory=list)


def parse_yaml(text: str, origin: str) -> tuple[Any, dict[Place, int]]:
    """The data, and the line of each key. Only numbers, true, false and null are not text."""
    top = _Open([], (), None, 0)
    stack, counted = [top], 0
    anchors: dict[str | None, tuple[Any, int]] = {}
    lines: dict[Place, int] = {}
    for event in _events(text, origin):
        line, parent = event.start_mark.line + 1, stack[-1]
        at = f"{origin}, line {line}"
        if isinstance(event, events.CollectionStartEvent):
            if len(stack) > MOST_DEPTH:
                raise InputError(f"{at}: is nested more than {MOST_DEPTH} deep. Check the brackets and the indents.")
            key = len(parent.value) if isinstance(parent.value, list) else parent.key
            place = () if parent is top else (*parent.place, key)
            lines.setdefault(place, line)
            stack.append(_Open({} if isinstance(event, events.MappingStartEvent) else [], place, event.anchor, counted))
            counted += 1
            continue
        if isinstance(event, events.CollectionEndEvent):
            done = stack.pop()
            value = _with_merged(done, at)
            anchors[done.anchor] = value, counted - done.counted_before
        elif isinstance(event, events.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(f"{at}: *{event.anchor} refers to nothing. Define &{event.anchor} above, or quote it.")
            value, size = anchors[event.anchor]
            counted += size
        elif isinstance(event, events.ScalarEvent):
            is_key = isinstance(parent.value, dict) and parent.key is _NO_KEY
            value = event.value if is_key or event.style or event.tag else _plain(event.value)
            anchors[event.anchor], counted = (value, 1), counted + 1
        else:
            continue
        if counted > MOST_VALUES:
            raise InputError(f"{at}: holds more than {MOST_VALUES:,} values. Move its series to CSV files.")
        _put(stack[-1], value, lines, line, at)
    documents = [document for document in top.value if document is not None]
    if len(documents) > 1:
        raise InputError(f"{origin}: holds {len(documents)} YAML documents. Remove the `---` between them.")
    return next(iter(documents), None), lines


def _put(parent: _Open, value: Any, lines: dict[Place, int], line: int, at: str) -> None:
    if isinstance(parent.value, list):
        parent.value.append(value)
    elif parent.key is _NO_KEY:
        if not isinstance(value, str):
            raise InputError(f"{at}: a key must be plain text. Check the brackets and the colons.")
        if value in parent.value:
            first = lines[(*parent.place, value)]
            raise InputError(f"{at}: {value}: stands twice, first on line {first}. Remove or rename one.")
        parent.key, lines[(*parent.place, value)] = value, line
    elif parent.key == "<<":
        parent.merged, parent.key = [*parent.merged, *(value if isinstance(value, list) else [value])], _NO_KEY
    else:
        parent.value[parent.key], parent.key = value, _NO_KEY


def _with_merged(done: _Open, at: str) -> Any:
    for merged in done.merged:
        if not isinstance(merged, dict):
            raise InputError(f"{at}: `<<` merges blocks of keys only. Give it an alias of one.")
        done.value = merged | done.value
    return done.value


def _plain(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _WORDS.get(text.lower(), text)


def _events(text: str, origin: str) -> Iterator[Any]:
    try:
        yield from YAML(typ="safe", pure=True).parse(text)
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        problem = getattr(error, "problem", None) or getattr(error, "reason", None) or "cannot be read"
        remedy = "Indent with spaces, not tabs." if "\\t" in problem else "Check the indents, quotes and brackets."
        raise InputError(f"{origin}, line {line}: is not valid YAML: {problem}. {remedy}") from None
