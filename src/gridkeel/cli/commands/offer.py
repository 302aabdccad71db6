from typing import Annotated

import typer

from gridkeel.cli import options
from gridkeel.cli.app import app
from gridkeel.cli.output import deliver, open_subject, working


@app.command()
def offer(
    site: options.SiteOrCommunity,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="The start of the window.")],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="The end of the window, exclusive.")],
    price_per_kw: Annotated[float, typer.Option(metavar="X", help="What a kW below the connection earns, once.")],
    at: options.At = None,
    reliability: options.Reliability = None,
    per_step: Annotated[bool, typer.Option("--per-step", help="A limit for each step, paid per kW and step.")] = False,
    export: Annotated[bool, typer.Option("--export", help="Limit export instead of import.")] = False,
    penalty_per_kw: Annotated[float, typer.Option(metavar="X", help="What a kW of excess costs, in each step.")] = 0.0,
    prices: options.Prices = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
    csv: options.CsvFile = None,
    html: options.HtmlFile = None,
) -> None:
    """Say how far below its connection the site can promise to stay."""
    from gridkeel.report import offers

    given = {
        "per_step": per_step,
        "export": export,
        "penalty_per_kw": penalty_per_kw,
        "prices": options.prices_in(prices),
    }
    given |= {} if reliability is None else {"reliability": reliability}
    subject = open_subject(site, overrides, csv, html)
    with working("Working out the offer"):
        made = subject.offer(at, start, end, price_per_kw, **given)
    deliver(
        as_json,
        made.to_json,
        lambda: offers.summary(made),
        csv=(csv, lambda: offers.columns(made)),
        html=(html, lambda: offers.page(made)),
    )
