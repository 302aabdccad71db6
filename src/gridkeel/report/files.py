"""Results as CSV and as JSON, with users' text kept as text."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridkeel.writing import write_text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_columns(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    write_text(path, csv_text(list(columns), zip(*columns.values(), strict=True)))


def _cell(value: Any) -> Any:
    """Return a cell that stays text: a spreadsheet would run one that starts like a formula."""
    if isinstance(value, str):
        return (
            f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")) else value
        )
    if isinstance(value, float):
        return "" if math.isnan(value) else round(float(value), 8) + 0.0
    return value


def json_text(value: Any) -> str:
    """Strict JSON: NumPy's numbers become plain ones, and what is not finite becomes null."""
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
