from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.cli.options import AsJson, Overrides, SiteFile
from gridkeel.cli.output import deliver, open_site


@app.command()
def export(
    site: SiteFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("export"),
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="As for `run`. Default: SITE.data.")] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write a live site's history for `backtest`.

    Its ledger and a backup come with it. The site may be running.
    """
    from gridkeel.live.storage import export as exporting
    from gridkeel.live.storage.database import Database

    loaded = open_site(site, overrides)
    with closing(Database(data or site.with_suffix(".data"), read_only=True)) as database:
        span = exporting.export(loaded, database, out)
    start, end, written = span.timeline.iso(span.start), span.timeline.iso(span.stop), out / exporting.SITE
    deliver(
        as_json,
        lambda: {"version": 1, "from": start, "to": end, "site_file": str(written)},
        lambda: [f"Wrote the history from {start} to {end} to {out}.", f"Next: gridkeel backtest {written}"],
    )
