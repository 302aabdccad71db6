"""What `gridkeel check` found, for people."""

from __future__ import annotations

from typing import Any

from gridkeel.report.table import Table, clock, number
from gridkeel.report.terminal import listed


def summary(found: dict[str, Any]) -> list[str | Table]:
    rows = [
        [key, clock(each["from"]), clock(each["to"]), *(number(each[name], 3) for name in ("min", "mean", "max")),
         f"{each['filled_steps']:,}", f"{each['missing_steps']:,}"]
        for key, each in found["series"].items()
    ]  # fmt: skip
    gaps = [
        f"{key}, {clock(gap['from'])} to {clock(gap['to'])}"
        for key, each in found["series"].items()
        for gap in each["longest_gaps"]
    ]
    header = ["series", "from", "to", "min", "mean", "max", "steps filled", "missing"]
    return [
        f"{found['site']}: no errors. Assets: {', '.join(found['assets'])}. Step: {found['step']}.",
        Table(header, rows, text_columns=3) if rows else "No series has dates.",
        listed("gap", gaps),
        listed("note", found["notes"]),
    ]
