import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.errors import printable

_FOLDER = Path("examples")
_FIRST_COMMANDS = {"sizing": "size --policy self_consumption", "devices": "check"}
_NAME = "Such as demo, home, office, island or sizing. Default: all."


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help=_NAME, show_default=False)] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Each gets a folder in here.")] = _FOLDER,
) -> None:
    """Write example sites with their synthetic data. No file is overwritten."""
    from gridkeel.site.examples import example_names, write_examples

    for file in write_examples(out, name):
        print(printable(f"note: {file} differs from the example, and is kept as it is."), file=sys.stderr)
    print(printable(f"Wrote {out / name}." if name else f"Wrote {out}: {', '.join(example_names())}."))
    folder = out / (name or "demo")
    site = min(folder.rglob("*.yaml"), key=lambda file: (file.stem not in ("site", "community"), file))
    command, *flags = _FIRST_COMMANDS.get(folder.name, "plan").split()
    print(f"\nNext:\n  {printable(shlex.join(['gridkeel', command, *flags, str(site)]))}")
