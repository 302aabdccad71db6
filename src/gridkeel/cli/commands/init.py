import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.errors import InputError, printable
from gridkeel.writing import write_text

_SITE_FILE = Path("site.yaml")
_USE = (
    "What a file, column or row label is: load, import, export, net, pv, wind, charge, discharge, price, "
    "export-price or none. Repeatable; several with one role are added."
)
_READ = "A key of a file series, such as unit=W or meter.csv:date_order=day_first. Repeatable."
_HOME_ASSISTANT = "In place of files: its Energy dashboard, read with the token in HOME_ASSISTANT_TOKEN."
_MOST_CHOICES_SHOWN = 40


@app.command()
def init(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Meter, PV, price, tariff and charging files.", show_default=False),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The site file to write.")] = _SITE_FILE,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="The site's zone. Default: a guess.")] = None,
    currency: Annotated[str | None, typer.Option(metavar="CODE", help="The site's money. Default: a guess.")] = None,
    place: Annotated[str | None, typer.Option(metavar="LAT,LON", help="Where it is, to offer the weather.")] = None,
    use: Annotated[list[str] | None, typer.Option(metavar="NAME=ROLE", help=_USE, show_default=False)] = None,
    read: Annotated[list[str] | None, typer.Option(metavar="[NAME:]KEY=VALUE", help=_READ, show_default=False)] = None,
    home_assistant: Annotated[str | None, typer.Option(metavar="URL", help=_HOME_ASSISTANT)] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Ask nothing, and mark each guess in the file.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the site file if it exists.")] = False,
) -> None:
    """Write a first site file from your data files, or from Home Assistant."""
    from gridkeel.site.starter.dialogue import Dialogue
    from gridkeel.site.starter.draft import draft_site
    from gridkeel.site.starter.home_assistant import draft_site_from
    from gridkeel.site.starter.providers import position_in

    files = files or []
    if out.resolve() in [Path(file).resolve() for file in files]:
        raise InputError(f"{out}: is one of the data files. Give --out another name.")
    if out.exists() and not force:
        raise InputError(f"{out}: exists already. Give another name with --out, or overwrite it with --force.")
    can_ask = not yes and sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    position = position_in(place) if place else None
    if home_assistant is not None:
        if files or use or read:
            raise InputError("--home-assistant cannot stand beside files, --use or --read. Give one or the other.")
        starter = draft_site_from(home_assistant, timezone, currency, position)
    else:
        try:
            dialogue = Dialogue.of_flags(use or [], read or [], _prompt if can_ask else None)
            starter = draft_site(files, out, timezone, currency, dialogue, position)
        except InputError as error:
            raise InputError(*map(_with_flags, error.problems)) from None
    write_text(out, starter.text)
    for note in starter.notes:
        print(f"note: {printable(_with_flags(note))}", file=sys.stderr)
    print(f"Wrote {out}.")
    sections = {
        "Found": starter.found,
        "Assumed, and marked in the file": starter.assumed,
        "Compare with your bill": [f"{label:<15}{text}" for label, text in starter.figures],
        "Check": starter.doubts,
        "Can be fetched, if you take the # off a line in the file": starter.providers,
    }
    for title, lines in sections.items():
        if lines:
            print(f"\n{title}:", *(f"  {printable(line)}" for line in lines), sep="\n")
    print(f"\nNext:\n  {shlex.join(['gridkeel', starter.command[0], str(out), *starter.command[1:]])}")


def _prompt(question: str, choices: Mapping[str, str], default: str | None) -> str:
    """Ask until the answer is one of the choices or its number. Without choices, any answer will do."""
    names = list(choices)
    print(printable(question))
    for number, name in enumerate(names[:_MOST_CHOICES_SHOWN], 1):
        print(printable(f"  {number}. {name}   {choices[name]}".rstrip()))
    while True:
        answer = str(typer.prompt("Your answer", default=default and printable(default))).strip()
        answer = default if default and answer == printable(default) else answer
        if not names or answer in choices:
            return answer
        if answer.isdecimal() and 0 < int(answer) <= len(names):
            return names[int(answer) - 1]
        print(f"Give a name, or a number from 1 to {len(names)}.")


def _with_flags(message: str) -> str:
    """Return a message with the flag beside each key of a file series that it names."""
    from gridkeel.readers.selection import Selection

    def flagged(key: re.Match[str]) -> str:
        value = "where.COLUMN" if key[1] == "where" else key[1]
        return f"{key[0]} (--read FILE:{value}=…)" if key[1] in Selection.model_fields else key[0]

    return re.sub(r"`([a-z_]+)`", flagged, message)
