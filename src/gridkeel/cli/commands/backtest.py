from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from gridkeel.cli.app import AsJson, From, HtmlFile, Overrides, To, app
from gridkeel.cli.output import deliver
from gridkeel.cli.subjects import Cluster, SiteOrCommunity, WorkerCount, names_in, open_site_or_community
from gridkeel.errors import InputError

_POLICIES = (
    "Default: controller,idle,self_consumption,perfect. Others include deterministic and paper, "
    "and for a community alone, central, distributed and selfish."
)


@app.command()
def backtest(
    site: SiteOrCommunity,
    start: From = None,
    end: To = None,
    policies: Annotated[str | None, typer.Option(metavar="A,B", help=_POLICIES)] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the controller's steps as CSV.")] = None,
    html: HtmlFile = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Show what the site would have saved on its own history."""
    from gridkeel.report import backtests
    from gridkeel.report.terminal import progress_bar
    from gridkeel.site.site import Site
    from gridkeel.studies.backtest import backtest as run

    loaded, names = open_site_or_community(site, overrides, log, html), names_in(policies)
    result: Any
    with progress_bar("Backtest") as progress:
        if isinstance(loaded, Site):
            if cluster is not None:
                raise InputError("--cluster: one site is run here. Use it with a community, a sweep or a fleet.")
            result = run(loaded, start, end, names, progress=progress, workers=workers)
            summary, page = backtests.summary, backtests.page
        else:
            from gridkeel.report import communities
            from gridkeel.studies.community.backtest import backtest_community

            result = backtest_community(loaded, start, end, names, progress=progress, workers=workers, cluster=cluster)
            summary, page = communities.backtest_summary, communities.backtest_page  # type: ignore[assignment]
    deliver(
        as_json,
        result.to_json,
        lambda: summary(result),
        csv=(log, lambda: {"time": result.span.iso(), **result.runs[result.subject].log}),
        html=(html, lambda: page(result)),
    )
