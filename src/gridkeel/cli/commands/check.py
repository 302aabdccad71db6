from __future__ import annotations

from gridkeel.cli.app import AsJson, Overrides, SiteFile, app
from gridkeel.cli.output import deliver, open_site


@app.command()
def check(site: SiteFile, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Report every error in a site file, or else the data that it holds."""
    from gridkeel.report import inventories
    from gridkeel.site.inventory import inventory

    found = inventory(open_site(site, overrides))
    deliver(as_json, lambda: found, lambda: inventories.summary(found))
