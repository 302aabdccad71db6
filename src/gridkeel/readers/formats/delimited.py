"""CSV and its kin: finding the separator, and undoing quotes."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from gridkeel.readers.tables.grid import MAX_CELLS, MAX_ROWS, CellGrid, too_many_cells
from gridkeel.readers.tables.header import no_table
from gridkeel.readers.tables.spooled import LARGE_BYTES, SpooledGrid, line_blocks
from gridkeel.readers.tables.table import kind_of
from gridkeel.readers.text.cells import text_of

_SEPARATORS = "\t;,|"
_SAMPLE_BYTES = 20_000
_SAMPLE_LINES = 12


def read_grid(data: bytes, name: str) -> tuple[CellGrid, str]:
    """The cells of a text, and their separator."""
    sample = _sample(data)
    if all(re.fullmatch(r'"(?:[^"]|"")*"', line) for line in sample) and sample:
        data = re.sub(rb'(?m)^"(.*)"$', rb"\1", data).replace(b'""', b'"')  # a spreadsheet took each line for one cell
        sample = _sample(data)
    separator = max(_SEPARATORS, key=lambda candidate: _score(sample, candidate))
    if not _score(sample, separator):
        if not any(kind_of(word) in ("number", "time") for line in sample for word in re.split(r"[\s,;|]", line)[:50]):
            raise no_table(name)
        separator, data = "\t", re.sub(rb"(?m)(?<=\S) +(?=\S)(?!\d\d?:\d\d|[AP]M\b)", b"\t", data)
    if len(data) > LARGE_BYTES and all(_has_plain_quotes(block, separator) for block in line_blocks(data)):
        return SpooledGrid(data, separator, name), separator
    if b'"' not in data:
        return CellGrid(data, separator, name), separator
    if data.count(b"\n") > MAX_ROWS or data.count(separator.encode()) > MAX_CELLS:
        raise too_many_cells(name)
    return _quoted_grid(text_of(data), separator, name), separator


def _has_plain_quotes(text: bytes, separator: str) -> bool:
    """Whether quotes only stand around whole cells, and hold neither a separator nor a line end."""
    if b'"' not in text:
        return True
    chars = np.frombuffer(b"\n" + text + b"\n", dtype=np.uint8)
    is_cut, quotes = (chars == ord(separator)) | (chars == ord("\n")), np.flatnonzero(chars == ord('"'))
    opening, closing, cuts = quotes[::2], quotes[1::2], np.flatnonzero(is_cut)
    if len(quotes) % 2 or not (is_cut[opening - 1].all() and is_cut[closing + 1].all()):
        return False
    return np.array_equal(np.searchsorted(cuts, opening), np.searchsorted(cuts, closing))


def _sample(data: bytes) -> list[str]:
    """Lines with digits from the start, the middle and the end."""
    lines = []
    for start in sorted({0, len(data) // 2, max(0, len(data) - _SAMPLE_BYTES)}):
        piece = text_of(data[start : start + _SAMPLE_BYTES]).split("\n")[bool(start) :]
        piece = [line for line in piece if re.search(r"\d", line)]
        lines += piece[:: len(piece) // _SAMPLE_LINES + 1]
    return lines


def _score(lines: list[str], separator: str) -> int:
    """How many times and numbers a separator sets free. A time counts for far more: a decimal comma frees none."""
    cells = [cell for line in lines if len(row := _split(line, separator)) > 1 for cell in row[:50]]
    return sum({"time": 100, "number": 1}.get(kind_of(cell), 0) for cell in cells)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _quoted_grid(text: str, separator: str, name: str) -> CellGrid:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    lines: list[int] = []

    def rows() -> Iterator[list[str]]:
        for row in reader:
            if lines and reader.line_num > lines[-1] + 1 and _swallows_rows(row, separator):
                raise csv.Error
            lines.append(reader.line_num)
            yield row

    try:
        return CellGrid.of_rows(rows(), name, lines)
    except csv.Error:  # a stray quote must not swallow the lines below it
        return CellGrid.of_rows((_split(line, separator) for line in text.split("\n")), name)


def _swallows_rows(row: list[str], separator: str) -> bool:
    inner_lines = [line for cell in row for line in cell.split("\n")[1:]]
    return any(separator in line and kind_of(line.split(separator)[0]) == "time" for line in inner_lines)
