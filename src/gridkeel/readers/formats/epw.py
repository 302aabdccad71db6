"""EnergyPlus weather files (EPW): eight header lines, then fields that are named only by their position.

The layout is that of the EnergyPlus manual "Auxiliary Programs", under "EnergyPlus Weather File Data Dictionary".
"""

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.tables.grid import CellGrid
from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text.cells import Cells
from gridkeel.readers.text.serials import plain_numbers
from gridkeel.timeseries.timeline import Ints

_HEADER_LINES = 8
# Name: position, unit, and the least value that stands for a missing one. Each month may be from another year.
_FIELDS = {
    "month": (1, "", np.inf),
    "day": (2, "", np.inf),
    "hour ending": (3, "", np.inf),
    "Dry Bulb Temperature": (6, "°C", 99.9),
    "Dew Point Temperature": (7, "°C", 99.9),
    "Relative Humidity": (8, "%", 999),
    "Horizontal Infrared Radiation Intensity": (12, "W/m²", 9999),
    "Global Horizontal Radiation": (13, "W/m²", 9999),
    "Direct Normal Radiation": (14, "W/m²", 9999),
    "Diffuse Horizontal Radiation": (15, "W/m²", 9999),
    "Wind Direction": (20, "", 999),
    "Wind Speed": (21, "m/s", 999),
    "Total Sky Cover": (22, "", 99),
}


def is_epw(grid: CellGrid) -> bool:
    if len(grid) <= _HEADER_LINES:
        return False
    return grid.row(0)[0].upper() == "LOCATION" and grid.row(_HEADER_LINES - 1)[0].upper() == "DATA PERIODS"


def read_epw(grid: CellGrid, name: str) -> TextTable:
    location = grid.row(0)
    if len(location) < 9:
        raise InputError(f"{name}, line 1: LOCATION lacks the offset from UTC, its ninth field. Download it again.")
    is_hourly = grid.row(_HEADER_LINES - 1)[2:3] == ["1"]
    fields = _FIELDS if is_hourly else _FIELDS | {"minute": (4, "", np.inf)}
    layout = list(fields.values())

    def cut(column: int, rows: Ints) -> Cells:
        position, _, missing = layout[column]
        cells = grid.column(position, rows)
        return np.where(plain_numbers(cells) >= missing, b"", cells)

    return TextTable(
        name,
        tuple(fields),
        np.arange(_HEADER_LINES, len(grid)),
        cut,
        lambda row: f"{name}, line {grid.line(row)}",
        tuple(f"[{unit}]" if unit else "" for _, unit, _ in layout),
        (("time zone", location[8]), ("latitude", location[6]), ("longitude", location[7])),
    )
