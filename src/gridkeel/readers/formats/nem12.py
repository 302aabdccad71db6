"""Australia's meter data format NEM12: a 200 record opens a channel, and each 300 record is one day of it."""

import re
from dataclasses import replace

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.tables.grid import CellGrid
from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text.cells import cells_of

_NAMES = ("NMI", "NMISuffix", "UOM", "date", "interval", "value")


def is_nem12(grid: CellGrid) -> bool:
    rows = [_record(grid, at) for at in range(min(len(grid), 8))]
    kinds = [row[0] for row in rows]
    return "300" in kinds and any(row[0] == "200" and len(row) > 8 and row[7].isalpha() for row in rows)


def _record(grid: CellGrid, at: int) -> list[str]:
    """A row, with its codes and date as they were before a spreadsheet took them for numbers."""
    row = grid.row(at)
    codes = {0, 1} if _whole(row[0]) == "300" else {0, 1, 2} if _whole(row[0]) == "400" else {0, 8}
    return [_whole(cell) if column in codes else cell for column, cell in enumerate(row)]


def _whole(cell: str) -> str:
    if re.fullmatch(r"\d{1,8}[.,]0+|\d[.,]?\d*[eE]\+?0?\d", cell):
        return str(round(float(cell.replace(",", "."))))
    return cell


def read_nem12(grid: CellGrid, name: str) -> TextTable:
    days: list[list[str]] = []  # the labels of each day
    values: list[list[str]] = []
    lines, channel, count = [], [], 0
    for at in range(len(grid)):
        row, place = _record(grid, at), f"{name}, line {grid.line(at)}"
        if row[0] == "200":
            if len(row) < 9 or row[8] not in ("1", "5", "10", "15", "30", "60"):
                raise InputError(f"{place}: this 200 record gives no interval length. Download the file again.")
            channel, count = [row[1], row[4], row[7]], 1440 // int(row[8])
        elif row[0] == "300":
            quality = "".join(row[2 + count : 3 + count])
            if not count or len(row) < 2 + count or quality[:1].isdigit() or any(map(str.isalpha, row[2 : 2 + count])):
                raise InputError(
                    f"{place}: this day does not have the {count} values of its channel. Download it again."
                )
            days.append([*channel, row[1]])
            values.append([""] * count if quality.startswith("N") else row[2 : 2 + count])
            lines.append(grid.line(at))
        elif row[0] == "400" and values and len(row) > 3 and row[3].startswith("N"):  # null data, written as zeros
            first, last = (int(cell) if cell.isdecimal() else 0 for cell in row[1:3])
            values[-1] = ["" if first <= number <= last else value for number, value in enumerate(values[-1], 1)]
    day = np.repeat(np.arange(len(days)), [len(each) for each in values])
    intervals = {len(each): _intervals(len(each)) for each in values}
    columns = [cells_of(labels)[day] for labels in zip(*days, strict=True)]
    columns.append(np.concatenate([intervals[len(each)] for each in values]))
    columns.append(cells_of(value for each in values for value in each))
    rows = np.arange(len(day))
    table = TextTable(
        name, _NAMES, rows, lambda at, rows: columns[at][rows], lambda row: f"{name}, line {lines[day[row]]}"
    )
    return replace(table, context=(("NEM12",),))


def _intervals(count: int) -> np.ndarray:
    edges = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1441, 1440 // count)]
    return cells_of(f"{edges[number]} - {edges[number + 1]}" for number in range(count))
