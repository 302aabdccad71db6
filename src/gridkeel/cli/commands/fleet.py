from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridkeel.cli.app import AsJson, At, From, HtmlFile, Overrides, To, app
from gridkeel.cli.output import deliver
from gridkeel.cli.subjects import Cluster, OutFolder, WorkerCount, names_in
from gridkeel.errors import InputError

if TYPE_CHECKING:
    from gridkeel.studies.batches.fleet import EachSite
    from gridkeel.studies.batches.question import Question

_FOLDER = "It holds NAME.yaml or NAME/site.yaml for each site."
_RUN = "plan, offer or backtest. Default: offer with --prices, backtest with a period, else plan."


@app.command()
def fleet(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help=_FOLDER, show_default=False)],
    run: Annotated[str | None, typer.Option(metavar="COMMAND", help=_RUN)] = None,
    at: At = None,
    start: From = None,
    end: To = None,
    policies: Annotated[str | None, typer.Option(metavar="A,B", help="Default: controller,idle.")] = None,
    prices: Annotated[str | None, typer.Option(metavar="A,B,C", help="The bid curve's prices, for each kW.")] = None,
    reliability: Annotated[str | None, typer.Option(metavar="R", help="Of each site's offer. Default: 0.9.")] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    csv: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write a row for each site.")] = None,
    html: HtmlFile = None,
    out: OutFolder = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Plan or backtest a folder of sites, or sum their offers into one bid curve."""
    from gridkeel.report import fleets
    from gridkeel.report.files import check_writable
    from gridkeel.report.terminal import progress_bar
    from gridkeel.site.document import parse_overrides, parse_yaml
    from gridkeel.studies.batches.fleet import fleet_question, run_fleet

    check_writable(csv, html)
    kind: Any = run
    probability = parse_yaml(reliability or "", "--reliability")[0]
    question = fleet_question(kind, at, start, end, names_in(policies), _numbers(prices), probability)
    with progress_bar("Fleet") as progress, _rows_to(csv, question) as each_site:
        result = run_fleet(folder, question, parse_overrides(overrides), out, workers, cluster, each_site, progress)
    deliver(as_json, result.to_json, lambda: fleets.summary(result), html=(html, lambda: fleets.page(result)))


def _numbers(written: str | None) -> list[float]:
    try:
        return [float(each) for each in names_in(written) or ()]
    except ValueError:
        raise InputError(f"--prices: '{str(written)[:60]}' is no list of numbers. Write it like 0.25,0.5,1.") from None


@contextmanager
def _rows_to(path: Path | None, question: Question) -> Iterator[EachSite | None]:
    """Each row is written as its site finishes. An earlier file is left alone until the first one does."""
    from gridkeel.report.files import csv_text
    from gridkeel.report.fleets import site_header, site_row

    header, files = site_header(question), list[Any]()
    with ExitStack() as stack:

        def write(name: str, answer: Any) -> None:
            assert path is not None
            if not files:
                files.append(stack.enter_context(path.open("w", 1, encoding="utf-8", newline="")))
                files[0].write(csv_text(header, ()))
            row = site_row(name, answer)
            files[0].write(csv_text([row.get(key, "") for key in header], ()))

        yield write if path else None
