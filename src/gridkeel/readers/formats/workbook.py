"""Excel workbooks: a grid for each visible sheet."""

import io
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

from gridkeel.errors import InputError
from gridkeel.readers.formats.unpack import plain_text
from gridkeel.readers.tables.grid import MAX_COLUMNS, CellGrid, too_large

_MAX_CELLS = 20_000_000
_MAX_ROWS = 1_048_576


def read_sheets(data: bytes, name: str) -> dict[str, CellGrid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: CellGrid.of_rows(_rows(sheet, name), name) for sheet in visible}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parts raise
        raise InputError(f"{name}: the workbook is damaged ({error}). Save it again, or as CSV.") from None


def _rows(sheet: Any, name: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # many writers state them wrongly
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        cells += len(row)
        if cells > _MAX_CELLS or number > _MAX_ROWS or any(value is not None for value in row[MAX_COLUMNS:]):
            raise too_large(name, f"{_MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {_MAX_CELLS:,} cells in a sheet")
        yield [_text(value) for value in row[:MAX_COLUMNS]]


def _text(value: object) -> str:
    """Return a cell's text. Times are rounded to the second, since fractions of a day drift when filled down."""
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6)
    if isinstance(value, datetime):
        if value.year > 1900:
            return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
        value = value - value.replace(hour=0, minute=0, second=0) + timedelta(days=value.day == 1)  # 24:00
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else plain_text(str(value)).replace("\r", "")
