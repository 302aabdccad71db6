"""Columns of text as NumPy arrays, and their shapes.

A cell's shape is its text with every digit written as 0. A million times or numbers have a handful of shapes, so a
pattern is matched once for each shape, and NumPy then picks the digits out of all its cells at once.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from gridkeel.timeseries.timeline import Ints

Cells = NDArray[np.bytes_]

MAX_CELL_BYTES = 255
_ZERO_DIGITS = bytes.maketrans(b"123456789", b"0" * 9)
_PLAIN = str.maketrans("123456789−–—‐", "0" * 9 + "----")
_COMMON_GROUPS = 8
_MOST_SHAPES = 10_000


def cells_of(texts: Iterable[str]) -> Cells:
    return np.array([text.encode(errors="replace")[:MAX_CELL_BYTES] for text in texts], dtype=np.bytes_)


def text_of(cell: bytes) -> str:
    return cell.decode(errors="replace")


def shape_of(text: str) -> str:
    return text[:MAX_CELL_BYTES].strip().translate(_PLAIN).lower()


def groups(cells: Cells) -> Iterator[tuple[bytes, Ints]]:
    """Each distinct cell with its rows. The first few are peeled off, which usually spares the sorting."""
    rows = np.arange(len(cells))
    for _ in range(_COMMON_GROUPS):
        if not len(cells):
            return
        same = cells == cells[0]
        yield cells[0], rows[same]
        cells, rows = cells[~same], rows[~same]
    if not len(cells):
        return
    order = np.argsort(cells, kind="stable")
    cells, rows = cells[order], rows[order]
    edges = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1], [True]]))
    for start, stop in pairwise(edges):
        yield cells[start], rows[start:stop]


@dataclass(frozen=True)
class Shape:
    """The cells of a column that differ only in their digits."""

    text: str
    rows: Ints
    cells: Cells

    @property
    def example(self) -> str:
        return text_of(self.cells[0])

    def digits(self, span: tuple[int, int]) -> NDArray[np.uint8]:
        """The digits within a span of `text`, as characters, a row for each cell."""
        first, stop = (self.text.count("0", 0, position) for position in span)
        return self.cells.view(np.uint8).reshape(len(self.cells), -1)[:, self._digit_bytes[first:stop]]

    def integer(self, span: tuple[int, int]) -> NDArray[np.int32]:
        """The number that up to nine digits in a span spell. A group that did not match gives 0."""
        total = np.zeros(len(self.cells), dtype=np.int32)
        for digit in self.digits(span).T:
            total *= 10
            total += digit - ord("0")
        return total

    @cached_property
    def _digit_bytes(self) -> list[int]:
        return [position for position, byte in enumerate(self.cells[0]) if 48 <= byte <= 57]


def shapes(cells: Cells) -> Iterator[Shape]:
    zeroed = np.frombuffer(cells.tobytes().translate(_ZERO_DIGITS), dtype=cells.dtype)
    seen = np.zeros(len(cells), dtype=np.bool_)
    for shape, rows in islice(groups(zeroed), _MOST_SHAPES):
        seen[rows] = True
        yield Shape(shape_of(text_of(shape)), rows, cells if len(rows) == len(cells) else cells[rows])
    if not seen.all():  # free text, which would take long and hold nothing
        yield Shape("? 0", np.flatnonzero(~seen), cells[~seen])
