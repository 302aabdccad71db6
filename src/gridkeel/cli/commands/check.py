from __future__ import annotations

from gridkeel.cli.app import AsJson, Overrides, app
from gridkeel.cli.output import deliver
from gridkeel.cli.subjects import SiteOrCommunity, open_site_or_community


@app.command()
def check(site: SiteOrCommunity, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Report every error in a site file, or else the data that it holds."""
    from gridkeel.report import inventories
    from gridkeel.site.inventory import inventory
    from gridkeel.site.site import Site

    loaded = open_site_or_community(site, overrides)
    if not isinstance(loaded, Site):
        from gridkeel.studies.community.whole import whole_site

        loaded = whole_site(loaded)
    found = inventory(loaded)
    deliver(as_json, lambda: found, lambda: inventories.summary(found))
