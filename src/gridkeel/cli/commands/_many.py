"""The options of commands that run many cases."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

WorkerCount = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="How many local cores to use. Default: all.")
]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")]
OutFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="FOLDER", help="Keep each result here as it finishes, and resume from there."),
]


def names_in(listed: str | None) -> list[str] | None:
    return [name.strip() for name in listed.split(",")] if listed else None
