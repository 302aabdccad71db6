"""gridkeel init: a first site file."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.errors import InputError


@app.command()
def init(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="Meter, PV and price files.", show_default=False)
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The site file to write.")] = Path(
        "site.yaml"
    ),
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="The site's zone. Default: a guess.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the site file if it exists.")] = False,
) -> None:
    """Write a commented site file from your data files, with what it assumes marked."""
    from gridkeel.series.describe import printable
    from gridkeel.site.starter.page import draft_site

    files = files or []
    if out.resolve() in [Path(file).resolve() for file in files]:
        raise InputError(f"{out}: is one of the data files. Give --out another name.")
    if out.exists() and not force:
        raise InputError(f"{out}: exists already. Give another name with --out, or overwrite it with --force.")
    starter = draft_site(files, out, timezone)
    try:
        with out.open("w" if force else "x", encoding="utf-8", errors="backslashreplace") as site_file:
            site_file.write(starter.text)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Give another place with --out.") from None
    for note in starter.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    print(f"Wrote {out}.")
    for title, lines in (("Found", starter.found), ("Assumed, and marked in the file", starter.assumed)):
        if lines:
            print(f"\n{title}:", *(f"  {printable(line)}" for line in lines), sep="\n")
    print(f"\nNext:\n  gridkeel {'backtest' if starter.found else 'plan'} {shlex.quote(str(out))}")
