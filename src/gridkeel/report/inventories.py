"""What `gridkeel check` found, for people."""

from typing import Any

from gridkeel.report.table import Table, label, number
from gridkeel.report.terminal import listed
from gridkeel.timeseries.timeline import plain_time


def summary(found: dict[str, Any]) -> list[str | Table]:
    rows = [[key, *_cells(each)] for key, each in found["series"].items()]
    gaps = [
        f"{key}, {plain_time(gap['from'])} to {plain_time(gap['to'])}"
        for key, each in found["series"].items()
        for gap in each["longest_gaps"]
    ]
    header = ["series", "from", "to", "min", "mean", "max", "steps filled", "missing"]
    return [
        f"{found['site']}: no errors. Assets: {', '.join(found['assets'])}. Step: {found['step']}.",
        Table(header, rows, text_columns=3) if rows else "No series has dates.",
        f"Strategy: {label(found['strategy'])}." if found["strategy"] else "",
        *(f"Not {label(name)}: {reason}." for name, reason in found["passed_over"].items()),
        listed("gap", gaps),
        listed("note", found["notes"]),
    ]


def _cells(series: dict[str, Any]) -> list[str]:
    return [
        *(plain_time(series[end]) for end in ("from", "to")),
        *(number(series[name], 3) for name in ("min", "mean", "max")),
        *(f"{series[count]:,}" for count in ("filled_steps", "missing_steps")),
    ]
