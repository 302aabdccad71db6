from __future__ import annotations

from gridkeel.cli.app import app
from gridkeel.cli.options import AsJson, Overrides, SiteOrCommunity
from gridkeel.cli.output import deliver, open_subject


@app.command()
def check(site: SiteOrCommunity, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Report every error in a site file, or else its data."""
    from gridkeel.report import inventories
    from gridkeel.site.inventory import inventory

    found = inventory(open_subject(site, overrides).site)
    deliver(as_json, lambda: found, lambda: inventories.summary(found))
