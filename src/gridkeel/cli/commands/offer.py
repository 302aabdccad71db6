from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import typer

from gridkeel.cli.app import AsJson, At, CsvFile, HtmlFile, Overrides, app
from gridkeel.cli.output import deliver
from gridkeel.cli.subjects import SiteOrCommunity, open_site_or_community
from gridkeel.errors import InputError

_RELIABILITY = "How surely the limit is to be kept, or `expected` to bid the expected peak."


@app.command()
def offer(
    site: SiteOrCommunity,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="The start of the window.")],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="The end of the window, exclusive.")],
    price_per_kw: Annotated[float, typer.Option(metavar="X", help="What a kW below the connection earns, once.")],
    at: At = None,
    reliability: Annotated[str, typer.Option(metavar="R", help=_RELIABILITY)] = "0.9",
    per_step: Annotated[bool, typer.Option("--per-step", help="A limit for each step, paid per kW and step.")] = False,
    export: Annotated[bool, typer.Option("--export", help="Limit export instead of import.")] = False,
    penalty_per_kw: Annotated[float, typer.Option(metavar="X", help="What a kW of excess costs, in each step.")] = 0.0,
    prices: Annotated[str | None, typer.Option(metavar="A,B,C", help="Add the bid curve at these prices.")] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    csv: CsvFile = None,
    html: HtmlFile = None,
) -> None:
    """Say how far below its connection the site can promise to stay."""
    from gridkeel.planning.offers.offer import Offer
    from gridkeel.report import offers
    from gridkeel.site.site import Site
    from gridkeel.studies.community.offer import offer_community
    from gridkeel.studies.offer import offer as offer_site

    curve, loaded = _numbers(prices) if prices is not None else [], open_site_or_community(site, overrides, csv, html)
    make: Callable[..., Offer] = offer_site if isinstance(loaded, Site) else offer_community
    made = make(
        loaded, at, start, end, price_per_kw,
        reliability=reliability, per_step=per_step, export=export, penalty_per_kw=penalty_per_kw, prices=curve,
    )  # fmt: skip
    deliver(
        as_json,
        made.to_json,
        lambda: offers.summary(made),
        csv=(csv, lambda: offers.columns(made)),
        html=(html, lambda: offers.page(made)),
    )


def _numbers(written: str) -> list[float]:
    try:
        return [float(each) for each in written.split(",")]
    except ValueError:
        raise InputError(f"--prices: '{written[:60]}' is no list of numbers. Write it like 0.25,0.5,1.") from None
