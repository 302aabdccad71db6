from gridkeel.cli.app import app
from gridkeel.cli.options import AsJson, At, CsvFile, From, HtmlFile, Offline, Overrides, SiteFile, To
from gridkeel.cli.output import deliver, open_site
from gridkeel.errors import InputError


@app.command()
def forecast(
    site: SiteFile,
    at: At = None,
    start: From = None,
    end: To = None,
    overrides: Overrides = None,
    offline: Offline = False,
    as_json: AsJson = False,
    csv: CsvFile = None,
    html: HtmlFile = None,
) -> None:
    """Show the forecast at a time, or score forecasts over a period."""
    from gridkeel.report import forecasts as report
    from gridkeel.report.terminal import progress_bar
    from gridkeel.studies import forecasts

    if at and (start or end):
        raise InputError("--at shows one forecast, and --from and --to score a period. Give one or the other.")
    loaded = open_site(site, overrides, csv, html)
    if start or end:
        with progress_bar("Scoring") as progress:
            found = forecasts.score(loaded, start, end, progress)
        summary, columns, page = report.score_summary, report.score_columns, lambda: report.score_page(loaded, found)
    else:
        scenario_set = forecasts.scenarios_at(loaded, at)
        found = forecasts.forecast_range(loaded, scenario_set)
        summary, columns, page = (
            report.range_summary,
            report.range_columns,
            lambda: report.range_page(loaded, scenario_set),
        )
    deliver(as_json, lambda: found, lambda: summary(found), csv=(csv, lambda: columns(found)), html=(html, page))
