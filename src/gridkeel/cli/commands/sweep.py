from __future__ import annotations

from typing import Annotated, Any

import typer

from gridkeel.cli import options
from gridkeel.cli.app import app
from gridkeel.cli.output import deliver
from gridkeel.cli.repeats import FLAGS

_VARY = "A key of the site file and its values. Repeatable. Keys joined by commas move together."
_RUN = "plan, offer or backtest. Default: offer with a price, backtest with a period or --buy, else plan."
_BUY = "Say whether this asset pays for itself. Repeatable, each followed by its own --cost and --life."
_COST = "The price for each unit of one of its keys, like capacity_kwh=400, or a fixed sum. Repeatable."


@app.command()
def sweep(
    context: typer.Context,
    site: options.SiteOrCommunity,
    vary: Annotated[list[str], typer.Option(metavar="KEY=A,B,C", help=_VARY, show_default=False)],
    run: Annotated[str | None, typer.Option(metavar="COMMAND", help=_RUN)] = None,
    at: options.At = None,
    start: options.From = None,
    end: options.To = None,
    policies: Annotated[str | None, typer.Option(metavar="A,B", help="Of a backtest. Default: controller.")] = None,
    price_per_kw: Annotated[float | None, typer.Option(metavar="X", help="The price of an offer.")] = None,
    reliability: options.Reliability = None,
    buy: Annotated[list[str] | None, typer.Option(metavar="ASSET", help=_BUY)] = None,
    cost: Annotated[list[str] | None, typer.Option(metavar="[KEY=]PRICE", help=_COST)] = None,
    life: Annotated[
        list[str] | None, typer.Option(metavar="YEARS", help="How long it lasts. One may serve all.")
    ] = None,
    upkeep: Annotated[list[str] | None, typer.Option(metavar="PRICE", help="What it costs to keep, a year.")] = None,
    grant: Annotated[list[str] | None, typer.Option(metavar="SUM", help="What is taken off its price.")] = None,
    discount_rate: Annotated[float, typer.Option(metavar="SHARE", help="A year, for its present value.")] = 0.05,
    price_growth_rate: Annotated[float, typer.Option(metavar="SHARE", help="The yearly rise of the saving.")] = 0.0,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
    csv: options.CsvFile = None,
    html: options.HtmlFile = None,
    out: options.OutFolder = None,
    workers: options.WorkerCount = None,
    cluster: options.Cluster = None,
) -> None:
    """Plan, offer or backtest for each combination of some values."""
    from gridkeel.cli.purchases import investments_in
    from gridkeel.report import sweeps
    from gridkeel.report.terminal import progress_bar
    from gridkeel.site.document import parse_overrides
    from gridkeel.studies.batches.sweep import sweep as run_sweep
    from gridkeel.studies.batches.variations import parse_variations
    from gridkeel.writing import check_writable

    check_writable(csv, html)
    kind: Any = run
    with progress_bar("Sweep") as progress:
        result = run_sweep(
            site, parse_variations(vary), kind, overrides=parse_overrides(overrides),
            at=at, start=start, end=end, policies=options.names_in(policies),
            price_per_kw=price_per_kw, reliability=options.reliability_in(reliability),
            investment=investments_in(context.meta[FLAGS], discount_rate, price_growth_rate),
            out=out, workers=workers, cluster=cluster, progress=progress,
        )  # fmt: skip
    deliver(
        as_json,
        result.to_json,
        lambda: sweeps.summary(result),
        csv=(csv, result.columns),
        html=(html, lambda: sweeps.page(result)),
    )
