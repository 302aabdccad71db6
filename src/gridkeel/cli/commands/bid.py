from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.cli.options import AsJson, CsvFile, Offline, Overrides, SiteFile
from gridkeel.cli.output import deliver, open_subject, working

Day = Annotated[
    str | None,
    typer.Option("--for", metavar="DATE", help="The day of delivery. Default: tomorrow, or the day after the data."),
]
Before = Annotated[
    str | None, typer.Option(metavar="TIME", help="Use only what is known then. Default: each gate, or now if earlier.")
]


@app.command()
def bid(
    site: SiteFile,
    day: Day = None,
    at: Before = None,
    overrides: Overrides = None,
    offline: Offline = False,
    as_json: AsJson = False,
    csv: CsvFile = None,
) -> None:
    """Say what to bid for a day in the day-ahead and reserve markets."""
    from gridkeel.report import bids
    from gridkeel.studies.bid import bid as make_bids

    loaded = open_subject(site, overrides, csv).site
    with working("Working out the bids"):
        made = make_bids(loaded, day, at)
    deliver(as_json, made.to_json, lambda: bids.summary(made), csv=(csv, made.columns))
