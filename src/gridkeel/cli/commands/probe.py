from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.cli.options import AsJson, Overrides, SiteFile
from gridkeel.cli.output import deliver, open_site
from gridkeel.errors import InputError, lacks_extra


@app.command()
def probe(
    site: SiteFile,
    wait: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for silent devices.")] = 15,
    try_modes: Annotated[
        bool, typer.Option("--try-modes", help="Command each battery's modes for a moment, then hand it back.")
    ] = False,
    mode_wait: Annotated[float, typer.Option(metavar="SECONDS", help="How long a battery may take to follow.")] = 90,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Show what each device reports, with its sign and unit. Nothing is commanded without --try-modes."""
    from gridkeel.live.devices import probe

    for flag, seconds in {"--wait": wait, "--mode-wait": mode_wait}.items():
        if not 0 <= seconds <= 3600:
            raise InputError(f"{flag} is {seconds:g}. Give between 0 and 3600 seconds.")
    try:
        found = probe.survey(open_site(site, overrides), wait, mode_wait if try_modes else None)
    except ModuleNotFoundError:
        raise lacks_extra("`gridkeel probe`", "live") from None
    deliver(as_json, lambda: found, lambda: probe.summary(found))
    if not probe.has_passed(found):
        raise typer.Exit(1)
