from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.cli.options import AsJson, CsvFile, From, Offline, Overrides, SiteFile, To
from gridkeel.cli.output import deliver, open_site

_POLICY = "How the site is run: idle (no storage is used), self_consumption, controller, ..."


@app.command()
def bill(
    site: SiteFile,
    start: From = None,
    end: To = None,
    policy: Annotated[str, typer.Option(metavar="NAME", help=_POLICY)] = "idle",
    overrides: Overrides = None,
    offline: Offline = False,
    as_json: AsJson = False,
    csv: CsvFile = None,
) -> None:
    """Show the bill by month and line, to hold against a real one."""
    from gridkeel.report.bills import summary
    from gridkeel.report.terminal import progress_bar
    from gridkeel.studies.bill import bill as work_out

    loaded = open_site(site, overrides, csv)
    with progress_bar("Bill") as progress:
        result = work_out(loaded, start, end, policy, progress=progress)
    deliver(as_json, result.to_json, lambda: summary(result), csv=(csv, result.columns))
