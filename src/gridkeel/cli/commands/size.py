from typing import Annotated

import typer

from gridkeel.cli import options
from gridkeel.cli.app import app
from gridkeel.cli.output import deliver

_POLICY = "What will run the site. self_consumption, an inverter's own rule, is far quicker to judge."
_MOST = "The most designs to backtest. Default: 8, and 7 for each free size."
_SENSITIVITY = "Add the answer at other prices and loads, and with perfect foresight. --html does so too."


@app.command()
def size(
    site: options.SiteFile,
    policy: Annotated[str, typer.Option(metavar="NAME", help=_POLICY)] = "controller",
    start: options.From = None,
    end: options.To = None,
    max_backtests: Annotated[int | None, typer.Option(metavar="N", help=_MOST)] = None,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help=_SENSITIVITY)] = False,
    overrides: options.Overrides = None,
    offline: options.Offline = False,
    as_json: options.AsJson = False,
    csv: options.CsvFile = None,
    html: options.HtmlFile = None,
    out: options.OutFolder = None,
    workers: options.WorkerCount = None,
    cluster: options.Cluster = None,
) -> None:
    """Find the sizes to buy, and say whether they pay."""
    from gridkeel.report import sizings
    from gridkeel.report.terminal import progress_bar
    from gridkeel.site.document import parse_overrides
    from gridkeel.studies.sizing.size import size as find_sizes
    from gridkeel.writing import check_writable

    check_writable(csv, html)
    with progress_bar("Sizing") as progress:
        result = find_sizes(
            site, policy, overrides=parse_overrides(overrides), start=start, end=end, max_backtests=max_backtests,
            sensitivity=sensitivity or html is not None, out=out, workers=workers, cluster=cluster, progress=progress,
        )  # fmt: skip
    deliver(
        as_json,
        result.to_json,
        lambda: sizings.summary(result),
        csv=(csv, result.columns),
        html=(html, lambda: sizings.page(result)),
    )
