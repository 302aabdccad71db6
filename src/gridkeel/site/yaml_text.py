"""YAML as plain data with the line of each key, read within limits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from gridkeel.errors import InputError
from gridkeel.model.settings import Place

MOST_DEPTH = 30
MOST_VALUES = 2_000_000  # with every alias written out

_INTEGER = re.compile(r"[-+]?\d{1,18}")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_NO_KEY = object()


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
