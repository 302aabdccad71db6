"""From bytes to tables. A format is told by its content, never by the file's name."""

import re
from contextlib import suppress
from dataclasses import replace

from gridkeel.errors import InputError
from gridkeel.readers.formats.delimited import read_grid
from gridkeel.readers.formats.epw import is_epw, read_epw
from gridkeel.readers.formats.nem12 import is_nem12, read_nem12
from gridkeel.readers.formats.unpack import to_utf8, unpack
from gridkeel.readers.tables.blocks import find_tables
from gridkeel.readers.tables.grid import CellGrid
from gridkeel.readers.tables.header import NoTable, no_table
from gridkeel.readers.tables.table import TextTable

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"%PDF": "is a PDF. Download the data as CSV or .xlsx",
    b"BZh9": "is packed with bzip2. Unpack it first",
    b"\xfd7zXZ": "is packed with xz. Unpack it first",
    b"7z\xbc\xaf": "is packed with 7-Zip. Unpack it first",
}


def read_tables(data: bytes, name: str, encoding: str | None = None) -> list[TextTable]:
    """The tables in a file: one for each sheet, member of an archive, or list of records. Never none."""
    tables = []
    for member, content in unpack(data, name):
        try:
            found = _read(content, member, encoding)
        except NoTable:
            if member == name:
                raise
            continue  # an archive's notes
        tables += [table if member == name else _as_sheet(table, member[len(name) + 1 :]) for table in found]
    tables = [table for table in tables if len(table) and table.names]
    if not tables:
        raise no_table(name)
    return tables


def _as_sheet(table: TextTable, sheet: str) -> TextTable:
    return replace(table, sheets=("/".join(filter(None, [sheet, *table.sheets])),))


def _read(data: bytes, name: str, encoding: str | None) -> list[TextTable]:
    for start, problem in _UNSUPPORTED.items():
        if data.startswith(start):
            raise InputError(f"{name}: {problem}.")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, name)
    if data.startswith(b"PAR1"):
        from gridkeel.readers.formats.parquet import read_parquet

        return [read_parquet(data, name)]
    text = to_utf8(data, name, encoding)
    if text.startswith((b"```", b"//")):  # copied with its code fence, or JSON with comments
        text = re.sub(rb"(?m)^(```|//).*$", b"", text)
    if not text or text.isspace():
        raise NoTable(f"{name}: is empty. Export it again.")
    if re.match(rb'\s*(\{|\[\s*[\[\]{"\d])', text):
        from gridkeel.readers.formats.records import read_json

        return read_json(text, name)
    if re.match(rb"\s*<[?!\w]", text) and not re.match(rb"<\w+>[,;\t]", text):
        from gridkeel.readers.formats.markup import read_xml

        return read_xml(text, name)
    grid, separator = read_grid(text, name)
    return _tables(grid, name, separator)


def _tables(grid: CellGrid, name: str, separator: str = "") -> list[TextTable]:
    if is_nem12(grid):
        return [read_nem12(grid, name)]
    return [read_epw(grid, name)] if is_epw(grid) else find_tables(grid, name, separator)


def _workbook(data: bytes, name: str) -> list[TextTable]:
    from gridkeel.readers.formats.workbook import read_sheets

    tables = []
    sheets = read_sheets(data, name)
    for title, grid in sheets.items():
        with suppress(NoTable):  # a cover sheet or notes
            found = _tables(grid, f"{name}, sheet {title}" if len(sheets) > 1 else name)
            tables += [_as_sheet(table, title) for table in found]
    return tables
