"""The tables inside JSON: lists of records or of rows, columns side by side, and values keyed by their time."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gridkeel.errors import InputError
from gridkeel.readers.formats.unpack import plain_text
from gridkeel.readers.tables.grid import MAX_CELLS, MAX_COLUMNS, CellGrid, too_large
from gridkeel.readers.tables.header import find_table
from gridkeel.readers.tables.table import TextTable, kind_of

MAX_TREE_BYTES = 100_000_000  # a parsed tree takes ten times the memory of its text
_MAX_DEPTH = 20
_MAX_TABLES = 5000
_NOT_SPACE = re.compile(r"\S")
Record = dict[str, str]


def read_json(data: bytes, name: str) -> list[TextTable]:
    if len(data) > MAX_TREE_BYTES:
        raise too_large(name, f"{MAX_TREE_BYTES // 10**6} MB for JSON, while CSV may be four times that")
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    text, documents, position = data.decode(errors="replace").rstrip(), [], 0
    try:
        while position < len(text):  # several documents, as in JSON Lines
            document, position = decoder.raw_decode(text, _next_document(text, position))
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: is not valid JSON ({error.msg}). Export it again.") from None
    except RecursionError:
        raise InputError(f"{name}: is nested too deeply. Give a list of records.") from None
    return tables_in(documents[0] if len(documents) == 1 else documents, name)


def _next_document(text: str, position: int) -> int:
    found = _NOT_SPACE.search(text, position)
    return found.start() if found else position


def tables_in(tree: Any, name: str) -> list[TextTable]:
    """Every table in a tree. Plain values around a table, such as its unit, become its context."""
    tables = []
    for path, records, around in _walk(tree, (), {}, name):
        table = _table(records, name) if isinstance(records[0], dict) else _rows_table(records, name)
        tables.append(replace(table, sheets=(".".join(path),), context=tuple(around.items())))
        if len(tables) > _MAX_TABLES:
            raise too_large(name, f"{_MAX_TABLES:,} lists")
    return tables


def _walk(node: Any, path: tuple[str, ...], around: Record, name: str) -> Iterator[tuple[tuple[str, ...], Any, Record]]:
    if len(path) > _MAX_DEPTH or not node:
        return
    if isinstance(node, dict):
        if records := _keyed_by_time(node) or _side_by_side(node):
            yield path, records, around | ({} if _is_timed(node) else _flat(node, beside=records[0]))
            return
        around = around | dict(list(_flat(node, skips_series=True).items())[:100])
        for key, child in node.items():
            yield from _walk(child, (*path, key), around, name)
    elif isinstance(node, list):
        if all(isinstance(item, list) and item and not isinstance(item[0], dict | list) for item in node):
            yield path, node, around
        elif all(isinstance(item, dict) for item in node) and not _holds_tables(node[0]):
            yield path, [_flat(item) for item in node], around
        else:
            for number, child in enumerate(node, 1):
                yield from _walk(child, (*path, str(number)), around, name)


def _holds_tables(node: dict[str, Any], depth: int = 0) -> bool:
    """Whether a record has a series of its own inside it."""
    for child in node.values():
        if isinstance(child, list) and len(child) > 1 and isinstance(child[0], dict | list):
            first = _flat(child[0]).values() if isinstance(child[0], dict) else map(_text, child[0])
            if any(map(_is_time, first)):
                return True
        inner = child[0] if isinstance(child, list) and child else child
        if isinstance(inner, dict) and depth < _MAX_DEPTH and _holds_tables(inner, depth + 1):
            return True
    return False


def _is_time(text: str) -> bool:
    return kind_of(text) == "time" or (text.isdigit() and len(text) in (10, 13))


def _is_timed(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and all(map(_is_time, list(node)[:5]))


def _keyed_by_time(node: dict[str, Any]) -> list[Record]:
    if _is_timed(node) and not any(isinstance(value, list) for value in node.values()):
        return [{"time": time} | _flat(row if isinstance(row, dict) else {"value": row}) for time, row in node.items()]
    columns = list(node.values())
    if len(node) <= MAX_COLUMNS and all(
        isinstance(each, dict) and each.keys() == columns[0].keys() for each in columns
    ):
        index = "time" if _is_timed(columns[0]) else "index" if "0" in columns[0] else None
        if index:  # as pandas writes by default
            return [{index: key} | _flat({name: each[key] for name, each in node.items()}) for key in columns[0]]
    return []


def _side_by_side(node: dict[str, Any]) -> list[Record]:
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    names, rows = lists.get("columns"), lists.get("data") or lists.get("values") or lists.get("rows")
    if names and rows and all(isinstance(row, list) for row in rows):
        records = [dict(zip(map(_text, names), map(_text, row), strict=False)) for row in rows]
        index = lists.get("index", [])
        return [{"index": _text(at)} | row for at, row in zip(index, records, strict=False)] or records
    plain = {key: value for key, value in lists.items() if not isinstance(value[0], dict | list)}
    times = [value for value in plain.values() if _is_time(_text(value[0]))]
    columns = {key: value for key, value in plain.items() if times and len(value) == len(times[0])}
    if len(columns) < 2:
        return []
    return [dict(zip(columns, map(_text, row), strict=True)) for row in zip(*columns.values(), strict=True)]


def _flat(node: dict[str, Any], prefix: str = "", beside: Record | None = None, skips_series: bool = False) -> Record:
    """The plain values in a record, those of inner records under dotted names."""
    flat: Record = {}
    for key, value in node.items():
        if (beside and key in beside) or (skips_series and _is_timed(value)):
            continue
        if isinstance(value, dict) and prefix.count(".") < _MAX_DEPTH:
            flat |= _flat(value, f"{prefix}{key}.", skips_series=skips_series)
        elif not isinstance(value, dict | list):
            flat[prefix + key] = _text(value)
    return flat


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return plain_text(value).strip() if isinstance(value, str) else ""


def _table(records: list[Record], name: str) -> TextTable:
    names = list(dict.fromkeys(key for record in records for key in record)) or ["value"]
    if len(names) > MAX_COLUMNS or len(names) * len(records) > MAX_CELLS // 10:
        raise too_large(name, f"{MAX_COLUMNS:,} keys and {MAX_CELLS // 10:,} values in a list")
    return TextTable.of_columns(name, {key: [record.get(key, "") for record in records] for key in names})


def _rows_table(rows: list[list[Any]], name: str) -> TextTable:
    try:
        return find_table(CellGrid.of_rows((map(_text, row) for row in rows), name), name)
    except InputError:  # a list of something else
        return _table([{}], name)
