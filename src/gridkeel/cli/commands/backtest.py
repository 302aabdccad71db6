from pathlib import Path
from typing import Annotated

import typer

from gridkeel.cli.app import app
from gridkeel.cli.options import (
    AsJson,
    Cluster,
    From,
    HtmlFile,
    Offline,
    Overrides,
    SiteOrCommunity,
    To,
    WorkerCount,
    names_in,
)
from gridkeel.cli.output import deliver, open_subject, report_on

_POLICIES = (
    "Default: controller,idle,self_consumption,perfect, and cycle_charging with generators and storage. "
    "Others include deterministic and paper, and for a community alone, central, distributed and selfish."
)


@app.command()
def backtest(
    site: SiteOrCommunity,
    start: From = None,
    end: To = None,
    policies: Annotated[str | None, typer.Option(metavar="A,B", help=_POLICIES)] = None,
    overrides: Overrides = None,
    offline: Offline = False,
    as_json: AsJson = False,
    log: Annotated[
        Path | None, typer.Option("--log", "--csv", metavar="FILE", help="Write the controller's steps.")
    ] = None,
    html: HtmlFile = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Show what the site would have saved on its own history."""
    from gridkeel.report.terminal import progress_bar

    subject = open_subject(site, overrides, log, html)
    report = report_on("backtests", subject)
    with progress_bar("Backtest") as progress:
        result = subject.backtest(start, end, names_in(policies), cluster, progress=progress, workers=workers)
    deliver(
        as_json,
        result.to_json,
        lambda: report.summary(result),
        csv=(log, lambda: {"time": result.span.iso(), **result.columns()}),
        html=(html, lambda: report.page(result)),
    )
