from __future__ import annotations

from typing import Any

from gridkeel.cli.app import AsJson, At, CsvFile, HtmlFile, Overrides, app
from gridkeel.cli.output import deliver
from gridkeel.cli.subjects import Cluster, SiteOrCommunity, WorkerCount, open_site_or_community
from gridkeel.errors import InputError


@app.command()
def plan(
    site: SiteOrCommunity,
    at: At = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    csv: CsvFile = None,
    html: HtmlFile = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Say what each asset should do over the horizon."""
    from gridkeel.report import feeders, plans
    from gridkeel.site.site import Site
    from gridkeel.studies import single_plan

    loaded = open_site_or_community(site, overrides, csv, html)
    made: Any
    if isinstance(loaded, Site):
        if cluster is not None:
            raise InputError("--cluster: one site is planned here. Use it with a community, a sweep or a fleet.")
        made = whole = single_plan.plan(loaded, at)
        summary, page = plans.summary, plans.page
    else:
        from gridkeel.report import communities
        from gridkeel.studies.community.plan import plan_community

        made = plan_community(loaded, at, workers=workers, cluster=cluster)
        whole, summary, page = made.plan, communities.plan_summary, communities.plan_page  # type: ignore[assignment]
    deliver(
        as_json,
        made.to_json,
        lambda: [*summary(made), *feeders.summary(whole)],
        csv=(csv, lambda: {"time": whole.span.iso(), **made.columns()}),
        html=(html, lambda: feeders.added_to(page(made), whole)),
    )
