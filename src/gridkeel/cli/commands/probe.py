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
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Show what each device reports, with its sign and unit. Nothing is written to any."""
    from gridkeel.live.devices import probe

    if not 0 <= wait <= 3600:
        raise InputError(f"--wait is {wait:g}. Give between 0 and 3600 seconds.")
    try:
        found = probe.survey(open_site(site, overrides), wait)
    except ModuleNotFoundError:
        raise lacks_extra("`gridkeel probe`", "live") from None
    deliver(as_json, lambda: found, lambda: probe.summary(found))
    if any(device["status"] != "ok" for device in found["devices"].values()):
        raise typer.Exit(1)
