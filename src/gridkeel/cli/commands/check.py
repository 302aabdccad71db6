from gridkeel.cli.app import app
from gridkeel.cli.options import AsJson, Offline, Overrides, SiteOrCommunity
from gridkeel.cli.output import deliver, open_subject


@app.command()
def check(
    site: SiteOrCommunity, overrides: Overrides = None, offline: Offline = False, as_json: AsJson = False
) -> None:
    """Report every error in a site file, or else its data and how it will be controlled."""
    from gridkeel.report import inventories
    from gridkeel.studies import check as study

    found = study.check(open_subject(site, overrides))
    deliver(as_json, lambda: found, lambda: inventories.summary(found))
