"""The options that commands share, so that each is spelt, worded and read alike in all."""

import os
from pathlib import Path
from typing import Annotated

import typer

from gridkeel.errors import InputError

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=YAML", help="Change a key of the site file. Repeatable.")
]
At = Annotated[
    str | None, typer.Option(metavar="TIME", help="Use only what is known then. Default: now, or where the data ends.")
]
From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="The start of the period.")]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The end of the period, exclusive.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
CsvFile = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write a table.")]
HtmlFile = Annotated[Path | None, typer.Option("--html", metavar="FILE", help="Write a self-contained page.")]
SiteOrCommunity = Annotated[
    Path, typer.Argument(metavar="SITE", help="The site file, or a community file.", show_default=False)
]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, help="How many local cores to use. Default: all.")
]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")]
OutFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Keep each result here as it finishes, and resume from there."),
]
Reliability = Annotated[
    str | None,
    typer.Option(
        metavar="R", help="How surely an offer is to be kept, or `expected` to bid the expected peak. Default: 0.9."
    ),
]
Prices = Annotated[str | None, typer.Option(metavar="A,B,C", help="The prices of a bid curve, for each kW.")]


def _go_offline(context: typer.Context, asked: bool) -> bool:
    """Set GRIDKEEL_OFFLINE while the command runs, which worker processes then inherit."""
    if asked and os.environ.get("GRIDKEEL_OFFLINE", "") in ("", "0"):
        os.environ["GRIDKEEL_OFFLINE"] = "1"
        context.call_on_close(lambda: os.environ.pop("GRIDKEEL_OFFLINE", None))
    return asked


Offline = Annotated[
    bool, typer.Option("--offline", callback=_go_offline, help="Call no provider: use the replies that are kept.")
]


def names_in(listed: str | None) -> list[str] | None:
    return [name.strip() for name in listed.split(",")] if listed else None


def prices_in(listed: str | None) -> list[float]:
    try:
        return [] if listed is None else [float(each) for each in listed.split(",")]
    except ValueError:
        raise InputError(f"--prices: '{str(listed)[:60]}' is no list of numbers. Write it like 0.25,0.5,1.") from None


def reliability_in(written: str | None) -> float | str | None:
    try:
        return None if not written else float(written)
    except ValueError:
        return written
