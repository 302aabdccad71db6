"""Finding the table in a grid: where the data starts and ends, and which row names its columns."""

import re
from collections import Counter

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.tables.grid import CellGrid
from gridkeel.readers.tables.table import Kind, TextTable, kind_of, spread
from gridkeel.readers.text.cells import text_of
from gridkeel.readers.text.units import is_money, parse_unit

_MOST_ROWS_AROUND = 300  # of titles above, or of totals and legends below
Pattern = tuple[tuple[int, Kind], ...]  # the columns in which a row has numbers and times


class NoTable(InputError):
    """A file, a sheet or a member of an archive holds no data."""


def no_table(name: str) -> NoTable:
    return NoTable(f"{name}: has no rows with times or numbers. Check that the export is complete.")


def find_table(grid: CellGrid, name: str, separator: str = "") -> TextTable:
    usual = _usual_pattern(grid, name)
    keys = tuple(cell for cell in usual if cell[1] == "time")[-1:] or usual[:1]
    first = _first_data_row(grid, usual, keys)
    stop = _end_of_data(grid, first, keys)
    above = [row for row in map(grid.row, range(max(0, first - _MOST_ROWS_AROUND), first)) if any(row)]
    width = int(grid.widths[first:stop].max())
    names, captions, titles = _split_header(above, usual, width)
    rows: np.ndarray = np.arange(first, stop, dtype=np.int32)
    _refuse_spilt_numbers(grid, name, rows, len(names))
    below = [row for row in map(grid.row, range(stop, min(len(grid), stop + _MOST_ROWS_AROUND))) if any(row)]
    context = tuple(tuple(row) for row in titles + below)
    word = "line" if separator else "row"
    return TextTable(
        name, names, rows, grid.column, lambda row: f"{name}, {word} {grid.line(row)}", captions, context, separator
    )


def _pattern(row: list[str]) -> Pattern:
    return tuple((column, kind) for column, cell in enumerate(row) if (kind := kind_of(cell)) in ("number", "time"))


def _usual_pattern(grid: CellGrid, name: str) -> Pattern:
    """The pattern of a data row: the most common one, with a bias against `key, value` settings above short data."""
    rows = np.union1d(spread(len(grid), 60), np.arange(max(0, len(grid) - 20), len(grid)))
    votes: Counter[Pattern] = Counter()
    for row in rows[::-1]:
        if pattern := _pattern(grid.row(row)):
            timed = any(kind == "time" for _, kind in pattern)
            votes[pattern] += 1 if len(pattern) == 1 else 50 if timed else 5 * min(len(pattern), 5)
    if not votes:
        raise no_table(name)
    return votes.most_common(1)[0][0]


def _has(row: list[str], keys: Pattern) -> bool:
    return all(column < len(row) and kind_of(row[column]) == kind for column, kind in keys)


def _first_data_row(grid: CellGrid, usual: Pattern, keys: Pattern) -> int:
    """Find the first row of the usual pattern, and go back up over data rows that have gaps."""
    head = range(min(len(grid), _MOST_ROWS_AROUND))
    first = next((row for row in head if _pattern(grid.row(row)) == usual and not _is_stray(grid, row, keys)), None)
    if first is None:
        first = next((row for row in head[::-1] if _has(grid.row(row), keys)), 0)
    for row in range(first - 1, -1, -1):
        cells = grid.row(row)
        if _has(cells, keys) or (row and _is_flawed_data(cells, grid.row(row - 1), usual)):
            first = row
        elif sum(map(bool, cells)) > 1:
            break
    return first


def _is_stray(grid: CellGrid, row: int, keys: Pattern) -> bool:
    """Whether a row that looks like data is a lone setting above the header."""
    below = [cells for cells in map(grid.row, range(row + 1, min(row + 4, len(grid)))) if any(cells)]
    is_header = bool(below) and all(kind_of(cell) == "word" for cell in below[0]) and len(below[0]) > 1
    return is_header and row < 5 and len(below) > 1 and _has(below[1], keys) and below[0] != grid.row(0)


def _is_flawed_data(row: list[str], above: list[str], usual: Pattern) -> bool:
    """Whether a row with the usual numbers but no time is data, and not a header of numbered columns."""
    numbers = tuple(cell for cell in usual if cell[1] == "number")
    return bool(numbers) and _has(row, numbers) and sum(map(bool, above)) >= len(usual) and not _pattern(above)


def _end_of_data(grid: CellGrid, first: int, keys: Pattern) -> int:
    """Return the place after the last row that has a time, or numbers below an empty or damaged one."""
    column = keys[0][0]
    filled = first + 1
    for stop in range(len(grid), first, -10_000):  # spreadsheets leave many empty rows
        rows = np.arange(max(first, stop - 10_000), stop)
        cells = grid.column(column, rows)
        if (kept := np.flatnonzero(cells != b"")).size:
            filled = int(rows[kept[-1]]) + 1
            for index in kept[: -_MOST_ROWS_AROUND - 1 : -1]:
                text = text_of(cells[index])
                if kind_of(text) == keys[0][1] or re.match(r"\d+[-/.:]\d[^a-z]*$", text):
                    return int(rows[index]) + 1
            break
    return filled


def _split_header(
    above: list[list[str]], usual: Pattern, width: int
) -> tuple[tuple[str, ...], tuple[str, ...], list[list[str]]]:
    """The columns' names, what other header rows say of each, and the titles above them."""
    fitting = [at for at, row in enumerate(above) if len(row) > usual[-1][0] and (any(row[1:]) or width == 1)]
    fitting = fitting or [at for at, row in enumerate(above) if sum(map(bool, row)) > 1][-1:]
    if not fitting:
        return tuple(f"column {number + 1}" for number in range(width)), (), above
    at = fitting[-1]
    while at - 1 in fitting and _is_caption(above[at]) and _count_names(above[at - 1]) > _count_names(above[at]):
        at -= 1
    names = [above[at][0].lstrip("# "), *above[at][1:]]
    below = [row + [""] * len(names) for row in above[at + 1 : fitting[-1] + 1]]
    group = above[at - 1] if at - 1 in fitting and not _pattern(above[at - 1]) else []
    captions = tuple(" ".join(f"[{row[column]}]" for row in below if row[column]) for column in range(len(names)))
    return _distinct(names, group), captions, above[:at]


def _is_caption(row: list[str]) -> bool:
    """Whether a header row gives units or types, and not names."""
    filled = [cell for cell in row if cell]
    return any(map(_is_unit, filled)) or len(set(filled)) < len(filled) or len(filled) <= len(row) / 2


def _is_unit(cell: str) -> bool:
    return bool(parse_unit(cell)) or is_money(cell) or cell[0] in "[("


def _count_names(row: list[str]) -> int:
    return len({cell for cell in row if kind_of(cell) == "word" and not _is_unit(cell)})


def _distinct(names: list[str], group: list[str]) -> tuple[str, ...]:
    """Return unique names: one that occurs twice gets the group above it or, failing that, its position."""
    counts, heading, grouped = Counter(names), "", []
    for column, name in enumerate(names):
        own = group[column] if column < len(group) else ""
        heading = own or heading
        grouped.append(own if not name else f"{heading} {name}".strip() if counts[name] > 1 else name)
    counts = Counter(grouped)
    return tuple(
        name if name and counts[name] == 1 else f"{name or 'column'} {column + 1}"
        for column, name in enumerate(grouped)
    )


def _refuse_spilt_numbers(grid: CellGrid, name: str, rows: np.ndarray, width: int) -> None:
    """A decimal comma between commas makes two cells of one number, and pushes the last beyond the header."""
    longer = rows[grid.widths[rows[0] : rows[-1] + 1] > width]
    if not len(longer):
        return
    spilt = longer[np.strings.isdigit(np.strings.replace(grid.column(width, longer), b".", b""))]
    if len(spilt):
        raise InputError(
            f"{name}, line {grid.line(spilt[0])}: has more values than the header has names. "
            "Name every column, and put numbers that hold the separator in quotes."
        )
