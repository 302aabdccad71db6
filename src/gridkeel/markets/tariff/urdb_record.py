"""The JSON of a URDB tariff, read with care. It keeps track of the fields that nobody has asked for."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gridkeel.errors import InputError, suggest
from gridkeel.model.settings import LARGEST
from gridkeel.readers.formats.unpack import read_file, to_utf8

MOST_BYTES = 20_000_000
MOST_DEPTH = 20
MOST_ENTRIES = 100
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACKETS = b"[]{}"


def _plain(key: str) -> str:
    """Return a field's name in one spelling: exports have `demandrateunit`, `demandRateUnit`, `demand_rate_unit`."""
    return re.sub(r"[\s_]", "", key).lower()


def _says_nothing(value: Any) -> bool:
    return all(map(_says_nothing, value)) if isinstance(value, list) else not value


class Record:
    """A JSON object. `name` is the file's, and `place` where the object stands in it."""

    def __init__(self, name: str, fields: dict[str, Any], place: str = "") -> None:
        self.name, self._place, self.dropped = name, place, list[str]()
        self._spellings = {_plain(key): key for key in fields}
        self._fields = {_plain(key): value for key, value in fields.items() if value not in (None, "", [])}
        self._read: set[str] = set()

    def spelling(self, field: str) -> str:
        return self._spellings.get(field, field)[:60]

    def error(self, field: str, text: str) -> InputError:
        return InputError(f"{self.name}: `{self._place}{self.spelling(field)}` {text}")

    def unsupported(self, field: str, what: str) -> InputError:
        remedy = f"To go on without that field, add `leave_out: [{self.spelling(field)}]` beside `file`."
        return self.error(field, f"{what}, which is not supported. {remedy}")

    def drop(self, fields: Iterable[str]) -> None:
        for field in fields:
            if _plain(field) not in self._spellings:
                known = suggest(field, self._spellings.values())
                raise InputError(f"{self.name}: has no field '{field}' to leave out. {known}")
            self._fields.pop(_plain(field), None)
            self.dropped.append(field)

    def unread(self) -> list[str]:
        return [key for key, value in self._fields.items() if key not in self._read and not _says_nothing(value)]

    def has(self, field: str) -> bool:
        return field in self._fields

    def take(self, field: str) -> Any:
        self._read.add(field)
        return self._fields.get(field)

    def text(self, field: str) -> str:
        return " ".join(str(self.take(field) or "").lower().split())

    def number(self, field: str) -> float:
        """Return a number, or 0 where it is missing. A rate that is there but empty is more likely lost than free."""
        if field == "rate" and field in self._spellings and not self.has(field):
            raise self.error(field, "is empty. Give the price, or 0.")
        return self.as_number(field, self.take(field)) if self.has(field) else 0.0

    def as_number(self, field: str, value: Any) -> float:
        with suppress(ValueError, TypeError, OverflowError):
            # Some records mark a last tier with a limit of 1e38.
            if not isinstance(value, bool) and abs(float(value)) <= (1e300 if field == "max" else LARGEST):
                return float(value)
        raise self.error(
            field, f"must be a number, not {json.dumps(value)[:40]}. Write one, with a point for decimals."
        )

    def listed(self, field: str, length: int | None = None) -> list[Any]:
        return self.as_list(field, self.take(field), length) if self.has(field) or length else []

    def as_list(self, field: str, value: Any, length: int | None = None) -> list[Any]:
        if not isinstance(value, list) or len(value) > MOST_ENTRIES or length not in (None, len(value)):
            raise self.error(
                field, f"must be a list of {length or f'up to {MOST_ENTRIES}'} entries. Download it again."
            )
        return value

    def periods(self, field: str, value: Any, length: int, count: int) -> list[int]:
        numbers = [self.as_number(field, each) for each in self.as_list(field, value, length)]
        for number in numbers:
            if number % 1 or not 0 <= number < count:
                raise self.error(field, f"names period {number:g}, which has no rates. Use 0 to {count - 1}.")
        return [int(number) for number in numbers]

    def inner(self, place: str, value: Any) -> Record:
        if not isinstance(value, dict):
            raise self.error(place, 'must list tiers like {"rate": 0.1}. Download it again.')
        return Record(self.name, value, f"{place}.")


def read_record(path: Path, label: str | None) -> Record:
    """The one tariff in a file, or the one with a label: alone, in a list, or under `items` as the API gives it."""
    tree = _parsed(path)
    if isinstance(tree, dict):
        tree = next((value for key, value in tree.items() if _plain(key) == "items"), tree)
    items = tree if isinstance(tree, list) else [tree]
    if not items or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{path}: holds no URDB tariff. Give the JSON that OpenEI's API returns with detail=full.")
    labels = [str(next((value for key, value in item.items() if _plain(key) == "label"), ""))[:60] for item in items]
    if label is None and len(items) > 1:
        raise InputError(f"{path}: holds {len(items):,} tariffs. Pick one with `label`. {suggest('', labels)}")
    if label is not None and label not in labels:
        raise InputError(f"{path}: has no tariff with the label '{label}'. {suggest(label, labels[:1000])}")
    return Record(str(path), items[labels.index(label) if label else 0])


def _parsed(path: Path) -> Any:
    if os.path.isfile(path) and path.stat().st_size > MOST_BYTES:  # noqa: PTH113 (it never raises)
        raise InputError(f"{path}: is too large (over {MOST_BYTES // 10**6} MB). Save the one tariff on its own.")
    data = to_utf8(read_file(path), str(path))
    _check_depth(data, path)
    try:
        return json.loads(data, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not JSON ({error.msg}). Download it again.") from None
    except ValueError as error:
        raise InputError(f"{path}: {str(error)[:100]}. Mend that, or download it again.") from None


def _check_depth(data: bytes, path: Path) -> None:
    brackets = np.frombuffer(_STRING.sub(b"", data).translate(None, bytes(set(range(256)) - set(_BRACKETS))), np.uint8)
    if len(brackets) > 1_000_000:
        raise InputError(f"{path}: holds too many values. Save the one tariff on its own.")
    if np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0) > MOST_DEPTH:
        raise InputError(f"{path}: is nested more than {MOST_DEPTH} deep, which no tariff is. Download it again.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if seen.setdefault(_plain(key), value) is not value and seen[_plain(key)] != value:
            raise ValueError(f"`{key[:40]}` stands twice, with different values")
    return dict(pairs)
