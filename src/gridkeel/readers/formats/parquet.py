"""Parquet, through pyarrow."""

import io
from functools import cache
from typing import Any

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.formats.unpack import MAX_BYTES
from gridkeel.readers.tables.grid import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, too_large, too_many_cells
from gridkeel.readers.tables.table import TextTable
from gridkeel.readers.text.cells import MAX_CELL_BYTES, Cells


def read_parquet(data: bytes, name: str) -> TextTable:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(f"{name}: Parquet needs pyarrow. Install it with: pip install 'gridkeel[parquet]'") from None

    def damaged(error: Exception) -> InputError:
        return InputError(f"{name}: the Parquet file is damaged ({str(error).strip()}). Write it again.")

    try:
        _check_size(pq.read_metadata(io.BytesIO(data)), name)
        flat = [field.name for field in pq.read_schema(io.BytesIO(data)) if not pa.types.is_nested(field.type)]
        content = pq.ParquetFile(io.BytesIO(data), read_dictionary=flat).read(flat, use_threads=False)
        content.validate(full=True)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise damaged(error) from None

    @cache
    def cells(column: int) -> Cells:
        try:
            return np.concatenate([_cells(chunk) for chunk in content.column(column).chunks])
        except (pa.ArrowException, ValueError) as error:
            raise damaged(error) from None

    names = tuple(column.replace("__index_level_0__", "index") for column in content.column_names)
    rows = np.arange(content.num_rows)
    return TextTable(name, names, rows, lambda column, rows: cells(column)[rows], lambda row: f"{name}, row {row + 1}")


def _check_size(layout: Any, name: str) -> None:
    groups = [layout.row_group(group) for group in range(layout.num_row_groups)]
    rows = max(layout.num_rows, sum(group.num_rows for group in groups))
    too_many = rows > MAX_ROWS or layout.num_columns > MAX_COLUMNS or rows * layout.num_columns > MAX_CELLS
    if too_many:
        raise too_many_cells(name)
    if sum(group.total_byte_size for group in groups) > MAX_BYTES:
        raise too_large(name, f"{MAX_BYTES // 10**6} MB unpacked")


def _cells(chunk: Any) -> Cells:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(chunk.type):
        words = np.append(_cells(chunk.dictionary), b"")
        if words.itemsize * len(chunk) > MAX_BYTES:
            words = words.astype("S48")
        return words[chunk.indices.fill_null(len(words) - 1).to_numpy()]
    texts = pc.utf8_slice_codeunits(chunk.cast(pa.string()).fill_null(""), 0, MAX_CELL_BYTES // 4)
    return np.strings.strip(texts.cast(pa.binary()).to_numpy(zero_copy_only=False).astype(np.bytes_))
