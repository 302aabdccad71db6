from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gridkeel.cli.app import AsJson, From, HtmlFile, Overrides, SiteFile, To, app
from gridkeel.cli.output import deliver, open_site

_POLICIES = "Default: controller,idle,self_consumption,perfect. Others include deterministic and paper."


@app.command()
def backtest(
    site: SiteFile,
    start: From = None,
    end: To = None,
    policies: Annotated[str | None, typer.Option(metavar="A,B", help=_POLICIES)] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the controller's steps as CSV.")] = None,
    html: HtmlFile = None,
) -> None:
    """Show what the site would have saved on its own history."""
    from gridkeel.report import backtests
    from gridkeel.report.terminal import progress_bar
    from gridkeel.studies.backtest import backtest as run

    loaded = open_site(site, overrides, log, html)
    names = [name.strip() for name in policies.split(",")] if policies else None
    with progress_bar("Backtest") as progress:
        result = run(loaded, start, end, names, progress=progress)
    deliver(
        as_json,
        result.to_json,
        lambda: backtests.summary(result),
        csv=(log, lambda: {"time": result.span.iso(), **result.runs[result.subject].log}),
        html=(html, lambda: backtests.page(result)),
    )
