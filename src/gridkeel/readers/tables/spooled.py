"""A grid too large to hold: its text waits in a temporary file, and is cut into cells a block at a time."""

from __future__ import annotations

import io
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from gridkeel.readers.tables.grid import MAX_CELLS, MAX_ROWS, CellGrid, too_many_cells
from gridkeel.readers.text.cells import Cells
from gridkeel.timeseries.timeline import Ints

LARGE_BYTES = 16_000_000
_BLOCK_BYTES = 250_000


def line_blocks(data: bytes, size: int = _BLOCK_BYTES) -> Iterator[bytes]:
    """Pieces of about `size` bytes that end with a line."""
    first = 0
    while first < len(data):
        stop = data.find(b"\n", first + size) + 1 or len(data)
        yield data[first:stop]
        first = stop


class SpooledGrid(CellGrid):
    """Rows of cells, as in `CellGrid`. Quotes are dropped, so they must hold neither a separator nor a line end."""

    def __init__(self, data: bytes, separator: str, name: str) -> None:
        self._name, self._separator, self._lines = name, separator, None
        self._lock, self._last = threading.Lock(), (-1, CellGrid(b"", separator, name))
        try:
            self._spool(data, tempfile.TemporaryFile())  # noqa: SIM115
        except OSError:  # no room, or no folder to write in
            self._spool(data, io.BytesIO())

    def _spool(self, data: bytes, file: IO[bytes]) -> None:
        weakref.finalize(self, file.close)
        widths, rows, self._file, self._offsets = [], 0, file, [0]
        for block in line_blocks(data):
            text = block.replace(b'"', b"")
            widths.append(CellGrid(text, self._separator, self._name).widths.astype(np.int16))
            self._offsets.append(self._offsets[-1] + file.write(text))
            rows += len(widths[-1])
            if rows > MAX_ROWS:
                raise too_many_cells(self._name)
        file.flush()
        self._first_rows = np.cumsum([0, *map(len, widths)])
        self.widths = np.concatenate(widths)
        if self.widths.sum(dtype=np.int64) > MAX_CELLS:
            raise too_many_cells(self._name)

    def _block(self, number: int) -> CellGrid:
        with self._lock:
            if self._last[0] != number:
                self._file.seek(self._offsets[number])
                text = self._file.read(self._offsets[number + 1] - self._offsets[number])
                self._last = number, CellGrid(text, self._separator, self._name)
            return self._last[1]

    def part(self, first: int, stop: int) -> CellGrid:
        return CellGrid.of_rows(map(self.row, range(first, stop)), self._name, range(first + 1, stop + 1))

    def row(self, row: int) -> list[str]:
        number = int(np.searchsorted(self._first_rows, row, side="right")) - 1
        return self._block(number).row(row - self._first_rows[number])

    def column(self, column: int, rows: Ints) -> Cells:
        if (rows[1:] < rows[:-1]).any():
            order = np.argsort(rows)
            return self.column(column, rows[order])[np.argsort(order)]
        edges = np.searchsorted(rows, self._first_rows)
        pieces = [
            self._block(number).column(column, rows[edges[number] : edges[number + 1]] - self._first_rows[number])
            for number in np.flatnonzero(np.diff(edges)).tolist()
        ]
        return np.concatenate(pieces) if pieces else np.empty(0, dtype="S1")
