"""Rows of cells, before anything is known of headers. A column is only cut out when it is asked for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridkeel.errors import InputError
from gridkeel.readers.text.cells import MAX_CELL_BYTES, Cells, text_of
from gridkeel.timeseries.timeline import Ints

MAX_ROWS = 12_000_000
MAX_COLUMNS = 3000
MAX_CELLS = 60_000_000
_COLUMN_BYTES = 256_000_000
_UNIT_SEPARATOR = "\x1f"


def too_large(name: str, limit: str) -> InputError:
    return InputError(
        f"{name}: is too large: the limit is {limit}. Keep what you need, or split it and list the parts."
    )


def too_many_cells(name: str) -> InputError:
    return too_large(name, f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells")


class CellGrid:
    """UTF-8 text in which each separator ends a cell and each line end a row."""

    def __init__(self, data: bytes, separator: str, name: str, lines: Sequence[int] | None = None) -> None:
        may_be_too_large = len(data) > MAX_ROWS
        if may_be_too_large and (
            (rows := data.count(b"\n")) > MAX_ROWS or rows + data.count(separator.encode()) > MAX_CELLS
        ):
            raise too_many_cells(name)
        last_end = b"" if data.endswith(b"\n") else b"\n"
        self._bytes = np.frombuffer(b"".join([b"\n", data, last_end, bytes(MAX_CELL_BYTES)]), dtype=np.uint8)
        self._cuts = np.flatnonzero((self._bytes == ord(separator)) | (self._bytes == ord("\n")))
        self._first_cell = np.flatnonzero(self._bytes[self._cuts] == ord("\n"))
        self._separator, self._lines = separator, lines
        self.widths = np.diff(self._first_cell)
        if self.widths.max() > MAX_COLUMNS:
            raise too_many_cells(name)

    @classmethod
    def of_rows(cls, rows: Iterable[Iterable[str]], name: str, lines: Sequence[int] | None = None) -> CellGrid:
        joined = "\n".join(_UNIT_SEPARATOR.join(row).replace("\n", " ") for row in rows)
        return cls(joined.encode(errors="replace"), _UNIT_SEPARATOR, name, lines)

    def __len__(self) -> int:
        return len(self.widths)

    def part(self, first: int, stop: int) -> CellGrid:
        """Some of the rows, which keep their lines."""
        part = copy(self)
        part._first_cell, part.widths = self._first_cell[first : stop + 1], self.widths[first:stop]
        part._lines = (self._lines or range(1, len(self) + 1))[first:stop]
        return part

    def line(self, row: int) -> int:
        """Where a row is in the file, counted from 1."""
        return self._lines[row] if self._lines else row + 1

    def row(self, row: int) -> list[str]:
        start, stop = self._cuts[self._first_cell[row : row + 2]]
        cells = text_of(self._bytes[start + 1 : stop].tobytes()).split(self._separator)
        return [cell.strip()[:1000] for cell in cells]

    def column(self, column: int, rows: Ints) -> Cells:
        """Trimmed cells; empty where a row is too short."""
        present = column < self.widths[rows]
        cell = self._first_cell[rows] + column * present
        starts = self._cuts[cell] + 1
        lengths = (self._cuts[cell + 1] - starts) * present
        widest = min(MAX_CELL_BYTES, max(48, _COLUMN_BYTES // max(len(rows), 1)))
        width = int(np.clip(lengths.max(initial=1), 1, widest))
        chars = sliding_window_view(self._bytes, width)[starts]
        if lengths.min(initial=width) < width:
            chars *= np.arange(width) < lengths[:, None]
        chars[lengths > width, -1] = ord("~")  # so that a cell cut short cannot pass for a number
        cells = chars.view(f"S{width}").ravel()
        edges = np.concatenate([chars[:, 0], self._bytes[starts + lengths - 1]])
        return np.strings.strip(cells) if ((edges == ord(" ")) | (edges == ord("\t"))).any() else cells
