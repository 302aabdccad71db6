"""Tables that follow one another in a file, each below a header of its own."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridkeel.readers.tables.grid import CellGrid
from gridkeel.readers.tables.header import NoTable, find_table
from gridkeel.readers.tables.table import TextTable, kind_of
from gridkeel.readers.text.cells import shapes

_MOST_ROWS = 1_000_000  # a longer file is one log, and is not worth a second pass
_MOST_HEADERS = 200


def find_tables(grid: CellGrid, name: str, separator: str = "") -> list[TextTable]:
    """The tables in a grid. A header that only opens a new page of one table does not split it."""
    whole = find_table(grid, name, separator)
    timed = [column for column in range(min(len(whole.names), 20)) if whole.kind(column) == "time"]
    if not timed or len(grid) > _MOST_ROWS:
        return [whole]
    edges = _edges(grid, timed[0])
    if not edges:
        return [whole]
    try:
        tables = [find_table(grid.part(*rows), name, separator) for rows in pairwise([0, *edges, len(grid)])]
    except NoTable:
        return [whole]
    first = tables[0]
    if all(table.names == first.names for table in tables):
        openings = {tuple(table.text(column, 0) for column in timed) for table in tables}
        if len(openings) == len(tables) and len(set(_titles(tables))) == 1:
            return [whole]
    elif len(first) == len(whole) or len(first) > 5 * sum(map(len, tables[1:])):  # the rest is a summary
        return [whole] if whole.names == first.names else [first]
    titles = _titles(tables)
    if len(set(titles)) < len(titles) or not all(titles):
        titles = [f"table {number}" for number in range(1, len(tables) + 1)]
    return [
        replace(table, sheets=(title,), context=table.context + first.context * _shares_context(table, first))
        for table, title in zip(tables, titles, strict=True)
    ]


def _shares_context(table: TextTable, first: TextTable) -> bool:
    """Whether the titles above the first table are the whole file's, since this one has fewer."""
    return len(table.context) < len(first.context)


def _edges(grid: CellGrid, column: int) -> list[int]:
    """Return the row after each table but the last: where words, with a header among them, part two runs of times."""
    is_timed = np.zeros(len(grid), dtype=np.bool_)
    for shape in shapes(grid.column(column, np.arange(len(grid)))):
        is_timed[shape.rows] = kind_of(shape.text) == "time"
    rows = np.flatnonzero(is_timed)
    breaks = np.flatnonzero(np.diff(rows) > 1)
    if len(breaks) > _MOST_HEADERS:
        return []
    edges: list[int] = []
    for before, after in zip(rows[breaks].tolist(), rows[breaks + 1].tolist(), strict=True):
        has_header = any(_is_header(grid.row(row), column) for row in range(max(before + 1, after - 3), after))
        if has_header and before and is_timed[before - 1] and after + 1 < len(grid) and is_timed[after + 1]:
            headers_above = (_is_header(grid.row(row), column) for row in range(max(0, rows[0] - 3), rows[0]))
            if edges or any(headers_above):
                edges.append(before + 1)
    return edges


def _is_header(row: list[str], column: int) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and any(row[column : column + 1]) and all(kind_of(cell) == "word" for cell in filled)


def _titles(tables: list[TextTable]) -> list[str]:
    """For each table, the last line above it that not all of them have; empty if there is none, or only a number."""
    lines = [[" ".join(filter(None, row))[:80] for row in table.context] for table in tables]
    shared = set.intersection(*map(set, lines))
    own = [[line for line in each if line not in shared and any(map(str.isalpha, line))] for each in lines]
    return [each[-1] for each in own] if all(own) else [""] * len(tables)
