from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated, Any

import typer

from gridkeel.cli import options
from gridkeel.cli.app import app
from gridkeel.cli.output import deliver

_FOLDER = "It holds NAME.yaml or NAME/site.yaml for each site."
_RUN = "plan, offer or backtest. Default: offer with --prices, backtest with a period, else plan."


@app.command()
def fleet(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help=_FOLDER, show_default=False)],
    run: Annotated[str | None, typer.Option(metavar="COMMAND", help=_RUN)] = None,
    at: options.At = None,
    start: options.From = None,
    end: options.To = None,
    policies: Annotated[str | None, typer.Option(metavar="A,B", help="Default: controller,idle.")] = None,
    prices: options.Prices = None,
    reliability: options.Reliability = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
    csv: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write a row for each site.")] = None,
    html: options.HtmlFile = None,
    out: options.OutFolder = None,
    workers: options.WorkerCount = None,
    cluster: options.Cluster = None,
) -> None:
    """Plan or backtest a folder of sites, or sum their offers."""
    from gridkeel.report import fleets
    from gridkeel.report.terminal import progress_bar
    from gridkeel.site.document import parse_overrides
    from gridkeel.studies.batches.fleet import fleet_question, run_fleet
    from gridkeel.writing import check_writable

    check_writable(csv, html)
    kind: Any = run
    question = fleet_question(
        kind,
        at,
        start,
        end,
        options.names_in(policies),
        options.prices_in(prices or None),
        options.reliability_in(reliability),
    )
    with progress_bar("Fleet") as progress, ExitStack() as stack:
        each_site = stack.enter_context(closing(fleets.SiteRows(csv, question))).add if csv else None
        result = run_fleet(folder, question, parse_overrides(overrides), out, workers, cluster, each_site, progress)
    deliver(as_json, result.to_json, lambda: fleets.summary(result), html=(html, lambda: fleets.page(result)))
