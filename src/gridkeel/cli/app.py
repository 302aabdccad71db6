"""The command line's root, and the options that commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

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


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("gridkeel"))
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Plan a microgrid under uncertainty, prove it on its own history, and run it live."""
