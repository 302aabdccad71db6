from __future__ import annotations

from gridkeel.cli.app import AsJson, At, CsvFile, HtmlFile, Overrides, SiteFile, app
from gridkeel.cli.output import deliver, open_site


@app.command()
def plan(
    site: SiteFile,
    at: At = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    csv: CsvFile = None,
    html: HtmlFile = None,
) -> None:
    """Say what each asset should do over the horizon."""
    from gridkeel.report import plans
    from gridkeel.studies import single_plan

    made = single_plan.plan(open_site(site, overrides, csv, html), at)
    deliver(
        as_json,
        made.to_json,
        lambda: plans.summary(made),
        csv=(csv, lambda: {"time": made.span.iso(), **made.columns()}),
        html=(html, lambda: plans.page(made)),
    )
