from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridkeel.cli import options
from gridkeel.cli.app import app
from gridkeel.cli.output import deliver
from gridkeel.errors import InputError

if TYPE_CHECKING:
    from gridkeel.studies.batches.investment import Investment

_VARY = "A key of the site file and its values. Repeatable. Keys joined by commas move together."
_RUN = "plan, offer or backtest. Default: offer with a price, backtest with a period or --buy, else plan."
_COST = "The price for each unit of one of its keys, like capacity_kwh=400, or a fixed sum. Repeatable."


@app.command()
def sweep(
    site: options.SiteOrCommunity,
    vary: Annotated[list[str], typer.Option(metavar="KEY=A,B,C", help=_VARY, show_default=False)],
    run: Annotated[str | None, typer.Option(metavar="COMMAND", help=_RUN)] = None,
    at: options.At = None,
    start: options.From = None,
    end: options.To = None,
    policies: Annotated[str | None, typer.Option(metavar="A,B", help="Of a backtest. Default: controller.")] = None,
    price_per_kw: Annotated[float | None, typer.Option(metavar="X", help="The price of an offer.")] = None,
    reliability: options.Reliability = None,
    buy: Annotated[str | None, typer.Option(metavar="ASSET", help="Say whether this asset pays for itself.")] = None,
    cost: Annotated[list[str] | None, typer.Option(metavar="[KEY=]PRICE", help=_COST)] = None,
    life: Annotated[float | None, typer.Option(metavar="YEARS", help="How long it lasts.")] = None,
    discount_rate: Annotated[float, typer.Option(metavar="SHARE", help="A year, for its present value.")] = 0.05,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
    csv: options.CsvFile = None,
    html: options.HtmlFile = None,
    out: options.OutFolder = None,
    workers: options.WorkerCount = None,
    cluster: options.Cluster = None,
) -> None:
    """Plan, offer or backtest for each combination of some values."""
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
            investment=_investment(buy, cost, life, discount_rate),
            out=out, workers=workers, cluster=cluster, progress=progress,
        )  # fmt: skip
    deliver(
        as_json,
        result.to_json,
        lambda: sweeps.summary(result),
        csv=(csv, result.columns),
        html=(html, lambda: sweeps.page(result)),
    )


def _investment(asset: str | None, costs: list[str] | None, life: float | None, rate: float) -> Investment | None:
    from gridkeel.studies.batches.investment import Investment

    if asset is None and costs is None and life is None:
        return None
    if asset is None or costs is None or life is None:
        raise InputError("--buy, --cost and --life go together, like --buy battery --cost capacity_kwh=400 --life 15.")
    prices: dict[str, float] = {}
    for cost in costs:
        key, _, price = cost.rpartition("=")
        try:
            prices[key.strip()] = prices.get(key.strip(), 0.0) + float(price)
        except ValueError:
            raise InputError(f"--cost {cost}: is no price. Write it like capacity_kwh=400, or 2000.") from None
    fixed_cost = prices.pop("", 0.0)
    return Investment(asset, life, prices, fixed_cost, rate)
