import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.errors import InputError
from gridkeel.writing import write_text

_SITE_FILE = Path("site.yaml")


@app.command()
def init(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="Meter, PV and price files.", show_default=False)
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The site file to write.")] = _SITE_FILE,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="The site's zone. Default: a guess.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the site file if it exists.")] = False,
) -> None:
    """Write a first site file from your data files."""
    from gridkeel.errors import printable
    from gridkeel.site.starter.page import draft_site

    files = files or []
    if out.resolve() in [Path(file).resolve() for file in files]:
        raise InputError(f"{out}: is one of the data files. Give --out another name.")
    if out.exists() and not force:
        raise InputError(f"{out}: exists already. Give another name with --out, or overwrite it with --force.")
    starter = draft_site(files, out, timezone)
    write_text(out, starter.text)
    for note in starter.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    print(f"Wrote {out}.")
    for title, lines in (("Found", starter.found), ("Assumed, and marked in the file", starter.assumed)):
        if lines:
            print(f"\n{title}:", *(f"  {printable(line)}" for line in lines), sep="\n")
    print(f"\nNext:\n  gridkeel {'backtest' if starter.found else 'plan'} {shlex.quote(str(out))}")
