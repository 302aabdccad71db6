from gridkeel.cli.app import app
from gridkeel.cli.options import (
    AsJson,
    At,
    Cluster,
    CsvFile,
    HtmlFile,
    Offline,
    Overrides,
    SiteOrCommunity,
    WorkerCount,
)
from gridkeel.cli.output import deliver, open_subject, report_on, working


@app.command()
def plan(
    site: SiteOrCommunity,
    at: At = None,
    overrides: Overrides = None,
    offline: Offline = False,
    as_json: AsJson = False,
    csv: CsvFile = None,
    html: HtmlFile = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Say what each asset should do over the horizon."""

    subject = open_subject(site, overrides, csv, html)
    report = report_on("plans", subject)
    with working("Planning"):
        made = subject.plan(at, workers, cluster)
    deliver(
        as_json,
        made.to_json,
        lambda: report.summary(made),
        csv=(csv, lambda: {"time": made.span.iso(), **made.columns()}),
        html=(html, lambda: report.page(made)),
    )
